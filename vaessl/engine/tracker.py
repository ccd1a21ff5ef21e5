"""Windows lend each other evidence, through a Markov chain over the source's azimuth.

The source stands still or moves, changes from one to the other now and then, and is seldom
replaced by one elsewhere.
"""

import functools
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from vaessl.geometry import angles
from vaessl.geometry.array import Array


class Motion(NamedTuple):
    """All are for one step, from a window to the next."""

    starts: float
    stops: float
    drift_deg: float
    jumps: float
    top_speed_deg: int = 0
    """A moving source keeps one of the whole speeds up to this, besides its drift."""


_IN_A_FILE = Motion(starts=2e-3, stops=2e-2, drift_deg=2.5, jumps=1e-4)
# With no later windows to go by, only a speed keeps the estimate from lagging. It costs more time.
_LIVE = Motion(starts=1.25e-3, stops=5e-3, drift_deg=0.6, jumps=1e-4, top_speed_deg=5)
_LIVE_KEENNESS, _ACCELERATION_DEG = 1.4, 0.9
# No single window may rule an azimuth out, since it may have heard something else.
_LEAST_LIKELIHOOD = 1e-4
# In a file, a window's posterior waits for at least this many later ones: 4 s.
LAG = 32


def smoothed(evidence: Iterable[np.ndarray], array: Array, lag: int) -> Iterator[np.ndarray]:
    """From lots of log-likelihoods to lots of posteriors, of the same windows in order."""
    belief = Tracker(array, np.ones(len(array.arc_deg)), _IN_A_FILE if lag else _LIVE)
    for lot in evidence:
        nats = (lot - lot.max(axis=1, keepdims=True)) * (1 if lag else _LIVE_KEENNESS)
        for likelihood in np.exp(nats) + _LEAST_LIKELIHOOD:
            belief.advance()
            belief.hear(likelihood)
        if len(belief) > 6 * lag:
            yield belief.posteriors(keep=lag)
    if len(belief):
        yield belief.posteriors(keep=0)


class Tracker:
    """Where one source is. Row 0 of a state is for a still source, and the rest for each speed."""

    def __init__(self, array: Array, start: np.ndarray, motion: Motion) -> None:
        self._speeds = np.arange(-motion.top_speed_deg, motion.top_speed_deg + 1)[:, None]
        kinds = len(self._speeds)
        turns = np.exp(-(((self._speeds - self._speeds.T) / _ACCELERATION_DEG) ** 2) / 2)
        self._changes = np.full((kinds + 1, kinds + 1), motion.stops, np.float32)
        self._changes[0] = [1 - motion.starts, *[motion.starts / kinds] * kinds]
        self._changes[1:, 1:] = (1 - motion.stops) * turns / turns.sum(axis=1, keepdims=True)
        self._drift, self._jumps = _drift(array, motion.drift_deg), motion.jumps
        self._ends: Literal["wrap", "clip"] = "wrap" if array.front_deg is None else "clip"
        shares = [1, *[motion.starts / motion.stops / kinds] * kinds]
        self._state = np.outer(shares, start).astype(np.float32)
        self._waiting: list[tuple[np.ndarray, np.ndarray]] = []

    def __len__(self) -> int:
        """The windows whose posteriors are still to be taken."""
        return len(self._waiting)

    def advance(self) -> np.ndarray:
        """Go to the next window, and return where the source is expected in it."""
        self._state = self._moved(self._changes.T @ self._state, 1)
        return self._state.sum(axis=0)

    def hear(self, likelihood: np.ndarray) -> np.ndarray:
        """Return where the source is, by this window and those before."""
        self._state = self._state * likelihood
        self._state /= self._state.sum()
        self._waiting.append((self._state, likelihood))
        return self._state.sum(axis=0)

    def posteriors(self, keep: int) -> np.ndarray:
        """Of all waiting windows but the last `keep`, in the light of all that has been heard."""
        message, posteriors = np.ones_like(self._state), [self._waiting[-1][0]]
        for (_, likelihood), (state, _) in pairwise(reversed(self._waiting)):
            message = self._changes @ self._moved(message * likelihood, -1)
            message /= message.sum()
            posteriors.append(state * message)
        taken = max(len(self) - keep, 0)
        del self._waiting[:taken]
        return np.sum(posteriors[::-1], axis=1)[:taken]

    def _moved(self, state: np.ndarray, way: int) -> np.ndarray:
        state[1:] = state[1:] @ self._drift
        if len(self._speeds) > 1:
            places = np.arange(state.shape[1])
            came_from = places.take(places - way * self._speeds, mode=self._ends)
            state[1:] = np.take_along_axis(state[1:], came_from, axis=1)
        return state + state.sum(axis=1, keepdims=True) * np.float32(self._jumps / state.shape[1])


@functools.lru_cache(maxsize=4)
def _drift(array: Array, drift_deg: float) -> np.ndarray:
    steps = angles.distance(array.arc_deg[:, None], array.arc_deg) / drift_deg
    drift = np.exp(-(steps**2) / 2) * (steps < 6)
    drift /= drift.sum(axis=1).max()
    # At the ends of a line's arc, what would drift off stays where it is.
    return (drift + np.diag(1 - drift.sum(axis=1))).astype(np.float32)
