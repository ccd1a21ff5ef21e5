"""From a probability for each degree of an array's arc to an azimuth and a confidence."""

import numpy as np

from vaessl.geometry import angles
from vaessl.geometry.array import Array

TOLERANCE_DEG = 5
_NEAR = np.arange(-3, 4)


def azimuths_of(posterior: np.ndarray, array: Array) -> np.ndarray:
    """The median, which minimises absolute error, refined to a part of a degree."""
    rows, count = np.arange(len(posterior))[:, None], posterior.shape[1]
    order = np.broadcast_to(np.arange(count), posterior.shape)
    if array.front_deg is None:  # The circle is cut opposite the peak.
        order = (order + posterior.argmax(axis=1, keepdims=True) - count // 2) % count
    mass = posterior[rows, order]
    below = mass.cumsum(axis=1)
    middle = (below < below[:, -1:] / 2).sum(axis=1, keepdims=True)
    broad = 0.5 - (below[rows, middle] - below[:, -1:] / 2) / mass[rows, middle]
    # A peak that is narrower than the grid is first widened, or it would stick to a whole degree.
    around = middle + _NEAR
    near = (mass[rows, around % count] * (around % count == around)) ** 0.2
    narrow = (near @ _NEAR / near.sum(axis=1))[:, None]
    part = np.where(mass[rows, middle] > 0.5 * below[:, -1:], narrow, broad)
    azimuth_deg = (array.arc_deg[order[rows, middle]] + part)[:, 0]
    if array.front_deg is not None:
        azimuth_deg = azimuth_deg.clip(array.arc_deg[0], array.arc_deg[-1])
    return angles.wrap(azimuth_deg)


def mass_near(posterior: np.ndarray, azimuth_deg: np.ndarray, array: Array) -> np.ndarray:
    """The probability that the source is within `TOLERANCE_DEG` of each azimuth."""
    centre = np.round(azimuth_deg - array.arc_deg[0]).astype(int)[:, None]
    index = (centre + np.arange(-TOLERANCE_DEG, TOLERANCE_DEG + 1)) % 360
    inside = index < posterior.shape[1]
    near = np.take_along_axis(posterior, index * inside, axis=1) * inside
    return (near.sum(axis=1) / posterior.sum(axis=1)).clip(0, 1)
