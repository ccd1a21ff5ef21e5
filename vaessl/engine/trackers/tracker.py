"""One source's azimuth, by a hidden Markov model on a grid of 1°.

The source stands still or moves at one of a few speeds, changes between them now and then, and is
seldom replaced by one elsewhere. With A for those transitions and L for a window's likelihood map:

    predict  p ← Aᵀ p        update  p ← p · L / Σ        smooth  p · β,  with  β ← A (L · β)

That is the forward-backward algorithm (Rabiner, 1989), with a fixed lag. A stream has none.
"""

import functools
from itertools import pairwise

import numpy as np

from vaessl.core.array import Array
from vaessl.core.tracks.table import Tracks
from vaessl.engine.buffers import Queue, nearby_sums
from vaessl.engine.steering.posterior import azimuths_of, mass_near, softmax
from vaessl.engine.trackers.sources import one_source
from vaessl.engine.tuning import Motion, Tracking

# Each pass smooths the look-ahead again, so a long pass wastes less.
LOOKAHEADS_A_PASS = 6


def motion_of_one(lookahead: int) -> Motion:
    return Tracking.MOTION_WITH_LOOKAHEAD if lookahead else Tracking.MOTION


class OneSource:
    """It takes log-likelihood maps, a row a window, and has the source of each some time later."""

    def __init__(self, array: Array, lookahead: int) -> None:
        self._tracker = Tracker(array, np.ones(len(array.arc_deg)), motion_of_one(lookahead))
        self._array, self._lookahead, self._paused_for = array, lookahead, 0
        self._nearby, self._found = nearby_sums(lookahead), Queue()

    def __len__(self) -> int:
        return len(self._found)

    def take(self, count: int) -> Tracks:
        return Tracks(*self._found.take(count))

    def add(self, maps: np.ndarray, *_: object) -> None:
        self._nearby.add(maps)
        nats = (maps - (peaks := maps.max(axis=1, keepdims=True))) * Tracking.SHARPENING
        clarity = np.maximum((peaks - maps.mean(axis=1, keepdims=True)) / Tracking.CLEAR_NATS, 1)
        for likelihood in np.exp(np.maximum(nats, -30)) + Tracking.LEAST_LIKELIHOOD / clarity**3:
            self._tracker.predict(replaced=Tracking.REPLACED_IN_A_PAUSE * (self._paused_for > 0))
            self._tracker.update(likelihood)
            self._paused_for = 0
            if len(self._tracker) > LOOKAHEADS_A_PASS * self._lookahead:
                self._locate(keep=self._lookahead)

    def pause(self, windows: int) -> None:
        self._paused_for += windows

    def finish(self) -> None:
        self._nearby.finish()
        if len(self._tracker):
            self._locate(keep=0)

    def _locate(self, keep: int) -> None:
        posterior = self._tracker.smooth(keep)
        azimuth_deg = azimuths_of(posterior, self._array)
        both = np.array([posterior, softmax(*self._nearby.take(len(posterior)))])
        confidence = np.minimum(*mass_near(both, azimuth_deg, self._array))
        self._found.put(*one_source(azimuth_deg, confidence))


class Tracker:
    """Row 0 of a state is for a still source, and the rest for each speed."""

    def __init__(self, array: Array, start: np.ndarray, motion: Motion) -> None:
        self._transitions = transitions(array, motion)
        self._state = np.outer(self._transitions.shares, start / start.sum()).astype(np.float32)
        self._waiting: list[tuple[np.ndarray, np.ndarray, float]] = []
        self._replaced = 0.0

    def __len__(self) -> int:
        """The windows that are still to be smoothed."""
        return len(self._waiting)

    @property
    def azimuths(self) -> np.ndarray:
        """The probability of each degree, at any speed."""
        return self._state.sum(axis=0)

    def predict(self, replaced: float = 0) -> None:
        """`replaced` is the chance that, since the last window, another source took its place."""
        self._state = _spread(self._transitions.forwards(self._state), replaced)
        self._replaced = replaced

    def update(self, likelihood: np.ndarray) -> None:
        self._state = self._state * likelihood
        self._state /= self._state.sum()
        self._waiting.append((self._state, likelihood, self._replaced))

    def smooth(self, keep: int) -> np.ndarray:
        """The posteriors of all waiting windows but the last `keep`, in the light of them all."""
        message = np.ones_like(self._state)
        posteriors = [self.azimuths]
        for (_, likelihood, replaced), (state, *_) in pairwise(reversed(self._waiting)):
            message = self._transitions.backwards(_spread(message * likelihood, replaced))
            message /= message.sum()
            posteriors.append(np.einsum("sa,sa->a", state, message))
        taken = max(len(self) - keep, 0)
        del self._waiting[:taken]
        kept = np.array(posteriors[::-1])[:taken]
        return kept / kept.sum(axis=1, keepdims=True)


def _spread(state: np.ndarray, share: float) -> np.ndarray:
    return (1 - share) * state + share * state.mean(axis=1, keepdims=True) if share else state


class _Transitions:
    """A, as a change of speed, a shift by that speed, a drift, and a jump."""

    def __init__(self, array: Array, motion: Motion) -> None:
        speeds = np.arange(-motion.top_speed_deg, motion.top_speed_deg + 1)[:, None]
        turns = np.exp(-(((speeds - speeds.T) / motion.acceleration_deg) ** 2) / 2)
        self.changes = np.full((len(speeds) + 1,) * 2, motion.stops, np.float32)
        self.changes[0] = [1 - motion.starts, *[motion.starts / len(speeds)] * len(speeds)]
        self.changes[1:, 1:] = (1 - motion.stops) * turns / turns.sum(axis=1, keepdims=True)
        odds = np.array([1, *[motion.starts / motion.stops / len(speeds)] * len(speeds)])
        self.shares = odds / odds.sum()
        """Of the sources that stand still, and that move at each speed."""
        count, self.reach = len(array.arc_deg), int(5 * motion.drift_deg)
        drift = np.exp(-((np.arange(-self.reach, self.reach + 1) / motion.drift_deg) ** 2) / 2)
        self.drift = (drift / drift.sum()).astype(np.float32)
        self._jumps = np.full((count, 1), motion.jumps / count, np.float32)
        # Round a circle the grid wraps. At the ends of a line's arc it is mirrored.
        ends = "wrap" if array.front_deg is None else "symmetric"
        padded = np.pad(np.arange(count), self.reach + motion.top_speed_deg, ends)  # type: ignore[call-overload]
        places = motion.top_speed_deg + np.arange(count + 2 * self.reach)
        rows = count * np.arange(1, len(speeds) + 1)[:, None]
        self._came_from, self._goes_to = (rows + padded[places + way * speeds] for way in (-1, 1))

    def forwards(self, state: np.ndarray) -> np.ndarray:
        return self._moved(self.changes.T @ state, self._came_from)

    def backwards(self, message: np.ndarray) -> np.ndarray:
        return self.changes @ self._moved(message, self._goes_to)

    def _moved(self, state: np.ndarray, sources: np.ndarray) -> np.ndarray:
        drifted = np.correlate(state.take(sources.ravel(), mode="wrap"), self.drift, "same")
        state[1:] = drifted.reshape(sources.shape)[:, self.reach : -self.reach]
        state += state @ self._jumps
        return state


transitions = functools.lru_cache(maxsize=4)(_Transitions)
