"""One source's azimuth, by a hidden Markov model on a grid of 1°.

The source stands still or moves at one of a few speeds, changes between them now and then, and is
seldom replaced by one elsewhere. With A for those transitions and L for a window's likelihood map:

    predict  p ← Aᵀ p        update  p ← p · L / Σ        smooth  p · β,  with  β ← A (L · β)

That is the forward-backward algorithm (Rabiner, 1989), with a fixed lag. A stream has none.
"""

import functools
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from vaessl.engine.sources import WindowSources
from vaessl.features.buffers import Sliding
from vaessl.geometry.array import Array
from vaessl.methods.steered.posterior import azimuths_of, mass_near, softmax
from vaessl.tuning import Motion, Tracking

# The look-ahead is smoothed over again each time, so this many times as much is done at once.
_LOOKAHEADS_A_PASS = 6


def track_one(maps: Iterable[np.ndarray], array: Array, lookahead: int) -> Iterator[WindowSources]:
    """From blocks of log-likelihood maps, a row a window."""
    motion = Tracking.MOTION_WITH_LOOKAHEAD if lookahead else Tracking.MOTION
    tracker = Tracker(array, np.ones(len(array.arc_deg)), motion)
    nearby = Sliding(np.add, Tracking.NEARBY_WINDOWS, min(lookahead, Tracking.NEARBY_WINDOWS // 2))

    def located(keep: int) -> WindowSources:
        posterior = tracker.smooth(keep)
        azimuth_deg, local = azimuths_of(posterior, array), softmax(*nearby.take(len(posterior)))
        confidence = np.minimum(*mass_near(np.array([posterior, local]), azimuth_deg, array))
        return WindowSources.one(azimuth_deg, confidence)

    for block in maps:
        nearby.add(block)
        nats = (block - block.max(axis=1, keepdims=True)) * Tracking.SHARPENING
        for likelihood in np.exp(np.maximum(nats, -30)) + Tracking.LEAST_LIKELIHOOD:
            tracker.predict()
            tracker.update(likelihood)
            if len(tracker) > _LOOKAHEADS_A_PASS * lookahead:
                yield located(keep=lookahead)
    nearby.finish()
    if len(tracker):
        yield located(keep=0)


class Tracker:
    """Row 0 of a state is for a still source, and the rest for each speed."""

    def __init__(self, array: Array, start: np.ndarray, motion: Motion) -> None:
        self._transitions = _transitions(array, motion)
        speeds = 2 * motion.top_speed_deg + 1
        shares = [1, *[motion.starts / motion.stops / speeds] * speeds]
        self._state = (np.outer(shares, start) / sum(shares) / start.sum()).astype(np.float32)
        self._waiting: list[tuple[np.ndarray, np.ndarray]] = []

    def __len__(self) -> int:
        """The windows that are still to be smoothed."""
        return len(self._waiting)

    @property
    def azimuths(self) -> np.ndarray:
        """The probability of each degree, at any speed."""
        return self._state.sum(axis=0)

    def predict(self) -> None:
        self._state = self._transitions.forwards(self._state)

    def update(self, likelihood: np.ndarray) -> None:
        self._state = self._state * likelihood
        self._state /= self._state.sum()
        self._waiting.append((self._state, likelihood))

    def smooth(self, keep: int) -> np.ndarray:
        """The posteriors of all waiting windows but the last `keep`, in the light of them all."""
        message = np.ones_like(self._state)
        posteriors = [self.azimuths]
        for (_, likelihood), (state, _) in pairwise(reversed(self._waiting)):
            message = self._transitions.backwards(message * likelihood)
            message /= message.sum()
            posteriors.append(np.einsum("sa,sa->a", state, message))
        taken = max(len(self) - keep, 0)
        del self._waiting[:taken]
        kept = np.array(posteriors[::-1])[:taken]
        return kept / kept.sum(axis=1, keepdims=True)


class _Transitions:
    """A, as a change of speed, a shift by that speed, a drift, and a jump."""

    def __init__(self, array: Array, motion: Motion) -> None:
        speeds = np.arange(-motion.top_speed_deg, motion.top_speed_deg + 1)[:, None]
        turns = np.exp(-(((speeds - speeds.T) / motion.acceleration_deg) ** 2) / 2)
        self._changes = np.full((len(speeds) + 1,) * 2, motion.stops, np.float32)
        self._changes[0] = [1 - motion.starts, *[motion.starts / len(speeds)] * len(speeds)]
        self._changes[1:, 1:] = (1 - motion.stops) * turns / turns.sum(axis=1, keepdims=True)
        count, self._reach = len(array.arc_deg), int(5 * motion.drift_deg)
        drift = np.exp(-((np.arange(-self._reach, self._reach + 1) / motion.drift_deg) ** 2) / 2)
        self._drift = (drift / drift.sum()).astype(np.float32)
        self._jumps = np.full((count, 1), motion.jumps / count, np.float32)
        # Round a circle the grid wraps. At the ends of a line's arc it is mirrored.
        ends = "wrap" if array.front_deg is None else "symmetric"
        padded = np.pad(np.arange(count), self._reach + motion.top_speed_deg, ends)  # type: ignore[call-overload]
        places = motion.top_speed_deg + np.arange(count + 2 * self._reach)
        rows = count * np.arange(1, len(speeds) + 1)[:, None]
        self._came_from, self._goes_to = (rows + padded[places + way * speeds] for way in (-1, 1))

    def forwards(self, state: np.ndarray) -> np.ndarray:
        return self._moved(self._changes.T @ state, self._came_from)

    def backwards(self, message: np.ndarray) -> np.ndarray:
        return self._changes @ self._moved(message, self._goes_to)

    def _moved(self, state: np.ndarray, sources: np.ndarray) -> np.ndarray:
        drifted = np.correlate(state.take(sources.ravel(), mode="wrap"), self._drift, "same")
        state[1:] = drifted.reshape(sources.shape)[:, self._reach : -self._reach]
        state += state @ self._jumps
        return state


_transitions = functools.lru_cache(maxsize=4)(_Transitions)
