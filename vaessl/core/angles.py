"""Arithmetic on azimuths: degrees, anticlockwise from +x as seen from above, in (−180, 180]."""

import numpy as np
from numpy.typing import ArrayLike


def wrap(degrees: ArrayLike) -> np.ndarray:
    """The same direction in (−180, 180]. An angle already there keeps every digit."""
    degrees = np.asarray(degrees, dtype=float)
    return degrees - 360 * np.ceil((degrees - 180) / 360) + 0.0  # Adding zero turns −0 into 0.


def turn(start_deg: ArrayLike, end_deg: ArrayLike) -> np.ndarray:
    """The shorter way from start to end, positive if it is anticlockwise."""
    return wrap(np.subtract(end_deg, start_deg))


def distance(first_deg: ArrayLike, second_deg: ArrayLike) -> np.ndarray:
    return np.abs(turn(first_deg, second_deg))


def chord(first_deg: ArrayLike, second_deg: ArrayLike) -> np.ndarray:
    """The straight distance, in degrees of arc, as kernels on a whole circle need it."""
    return 2 * np.degrees(np.sin(np.radians(distance(first_deg, second_deg)) / 2))


def whole_degrees(degrees: ArrayLike) -> np.ndarray:
    """The nearest of 0 to 359, as an index. NaN would become an arbitrary one."""
    if not np.isfinite(degrees).all():
        raise FloatingPointError("the method's azimuth is not a number. Check the audio and model.")
    return np.rint(degrees).astype(int) % 360


def mean(degrees: np.ndarray, weights: ArrayLike = 1) -> float:
    return float(np.angle(np.sum(np.exp(1j * np.radians(degrees)) * weights), deg=True))


def median(degrees: np.ndarray, weights: np.ndarray) -> float:
    """The weighted median, with the circle cut opposite the mean. It is one of the angles."""
    unrolled = turn(mean(degrees, weights), degrees)
    # Of an even number of equal weights, just half lie below. Rounding must not decide that tie.
    middle = np.quantile(unrolled, 0.5 - 1e-6, weights=weights, method="inverted_cdf")
    return float(degrees[np.argmax(unrolled == middle)])


def nearest(degrees: np.ndarray, grid_deg: np.ndarray) -> np.ndarray:
    """The index of the nearest angle of an ascending grid. A tie goes clockwise."""
    ring = np.concatenate([grid_deg[-1:] - 360, grid_deg, grid_deg[:1] + 360])
    return (np.searchsorted((ring[1:] + ring[:-1]) / 2, wrap(degrees)) - 1) % len(grid_deg)


def unroll(grid_deg: np.ndarray) -> np.ndarray:
    """An ascending grid, with 360 added to those before its widest gap, so that it has no seam."""
    gaps = np.diff(grid_deg, prepend=grid_deg[-1] - 360)
    return grid_deg + 360 * (np.arange(len(grid_deg)) < gaps.round(6).argmax())


def direction(azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0) -> np.ndarray:
    """Unit vectors, along a new last axis."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    flat = np.cos(elevation)
    return np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], axis=-1)


def between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The angle between unit vectors, along a great circle."""
    apart, together = (np.linalg.norm(first + sign * second, axis=-1) for sign in (-1, 1))
    return 2 * np.degrees(np.arctan2(apart, together))


def azimuth_of(vectors: np.ndarray) -> np.ndarray:
    """In degrees, of vectors (x, y, z) along the last axis."""
    return wrap(np.degrees(np.arctan2(vectors[..., 1], vectors[..., 0])))


def elevation_of(vectors: np.ndarray) -> np.ndarray:
    """In degrees, of vectors (x, y, z) along the last axis."""
    return np.degrees(np.arctan2(vectors[..., 2], np.hypot(vectors[..., 0], vectors[..., 1])))


def rotate(vectors: ArrayLike, degrees: ArrayLike) -> np.ndarray:
    """Points turned anticlockwise about the z axis."""
    x, y, z = np.moveaxis(np.asarray(vectors, dtype=float), -1, 0)
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.stack(np.broadcast_arrays(cos * x - sin * y, sin * x + cos * y, z), axis=-1)
