"""From a probability for each degree of an array's arc to an azimuth and a confidence."""

import functools

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.engine.tuning import Tracking


def softmax(nats: np.ndarray) -> np.ndarray:
    """Along the last axis. It stops short of underflow, which is slow."""
    shares = np.exp(np.maximum(nats - nats.max(axis=-1, keepdims=True), -70))
    return shares / shares.sum(axis=-1, keepdims=True)


def azimuths_of(posterior: np.ndarray, array: Array) -> np.ndarray:
    """The median, which minimises absolute error, refined to a part of a degree."""
    places = [_median_place(row, array.front_deg is None) for row in posterior]
    return angles.wrap(np.add(places, array.arc_deg[0]))


def mass_near(posterior: np.ndarray, azimuth_deg: np.ndarray, array: Array) -> np.ndarray:
    """The probability of being within the tolerance of each azimuth. Each row sums to 1."""
    centres = angles.whole_degrees(azimuth_deg - array.arc_deg[0])
    is_near = _within_tolerance(posterior.shape[-1]).take(centres, axis=0)
    return np.minimum(np.vecdot(posterior, is_near), 1)


def _median_place(mass: np.ndarray, is_circle: bool) -> float:
    """In Python's own floats, which for one window are several times faster than NumPy."""
    count, first = len(mass), 0
    if is_circle:  # It is cut opposite the peak.
        first = int(mass.argmax()) - count // 2
        mass = np.concatenate([mass[first:], mass[:first]])
    below = mass.cumsum()
    middle = int(below.searchsorted(half := below.item(-1) / 2))
    if (own := mass.item(middle)) > half:
        # A peak that is narrower than the grid is first widened, or it would stick to a degree.
        start = max(middle - 3, 0)
        near = [share**0.2 for share in mass[start : middle + 4].tolist()]
        place = sum(share * at for at, share in enumerate(near, start)) / sum(near)
    else:
        place = middle + 0.5 - (below.item(middle) - half) / own
    return first + min(max(place, 0), count - 1)


@functools.cache
def _within_tolerance(count: int) -> np.ndarray:
    """A row for each of 360 degrees from the start of the arc."""
    steps = (np.arange(360)[:, None] - np.arange(count) + Tracking.TOLERANCE_DEG) % 360
    return (steps <= 2 * Tracking.TOLERANCE_DEG).astype(np.float32)
