"""Windows lend each other evidence, through a Markov chain over the source's azimuth.

The source stands still or drifts, changes from one to the other now and then, and is seldom
replaced by one elsewhere.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.geometry import angles
from vaessl.geometry.array import Array

# All are for one step, from a window to the next.
_STARTS_MOVING, _STOPS, _JUMPS = 2e-3, 2e-2, 1e-4
_DRIFT_DEG = 2.5
# No single window may rule an azimuth out, since it may have heard something else.
_LEAST_LIKELIHOOD = 1e-4
# A window's posterior waits for at least this many later ones: 4 s.
_LAG = 32


def smoothed(evidence: Iterable[np.ndarray], array: Array) -> Iterator[np.ndarray]:
    """From lots of log-likelihoods to lots of posteriors, of the same windows in order."""
    chain, belief = _Chain(array), np.ones((2, len(array.arc_deg)), np.float32)
    belief[1] *= _STARTS_MOVING / _STOPS
    waiting: list[tuple[np.ndarray, np.ndarray]] = []
    for lot in evidence:
        for likelihood in np.exp(lot - lot.max(axis=1, keepdims=True)) + _LEAST_LIKELIHOOD:
            belief = chain.moved(chain.changes.T @ belief) * likelihood
            belief /= belief.sum()
            waiting.append((belief, likelihood))
        if len(waiting) > 6 * _LAG:
            yield chain.looking_back(waiting)[:-_LAG]
            del waiting[:-_LAG]
    yield chain.looking_back(waiting)


class _Chain:
    """Row 0 of a state is for a still source, and row 1 for one that drifts."""

    def __init__(self, array: Array) -> None:
        changes = [[1 - _STARTS_MOVING, _STARTS_MOVING], [_STOPS, 1 - _STOPS]]
        self.changes = np.array(changes, np.float32)
        steps = angles.distance(array.arc_deg[:, None], array.arc_deg) / _DRIFT_DEG
        drift = np.exp(-(steps**2) / 2) * (steps < 6)
        drift /= drift.sum(axis=1).max()
        # At the ends of a line's arc, what would drift off stays where it is.
        self._drift = (drift + np.diag(1 - drift.sum(axis=1))).astype(np.float32)

    def moved(self, state: np.ndarray) -> np.ndarray:
        state[1] = self._drift @ state[1]
        return state + state.sum(axis=1, keepdims=True) * np.float32(_JUMPS / state.shape[1])

    def looking_back(self, forward: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        message, posteriors = np.ones_like(forward[0][0]), []
        for belief, likelihood in reversed(forward):
            posteriors.append(belief * message)
            message = self.changes @ self.moved(message * likelihood)
            message /= message.sum()
        return np.sum(posteriors[::-1], axis=1)
