"""A plane wave on a rigid sphere, by Rayleigh's series (Duda and Martens, 1998).

    p(ka, θ) = Σ_n iⁿ⁻¹ (2n + 1) P_n(cos θ) / ((ka)² h_n'(ka))

ka is the wavenumber times the radius, θ the angle between a point and the source, and h_n the
spherical Hankel function of the second kind.
"""

import functools

import numpy as np
from numpy.polynomial.legendre import legvander

MAX_RADIUS_M = 0.25
STEP_KA, STEP_RAD = 0.1, np.pi / 360
_MAX_KA = 50
_ROUNDNESS = 0.15


def pressure(ka: np.ndarray, cosines: np.ndarray) -> np.ndarray:
    """Against the free field at the centre, with a last axis for `ka`."""
    weights = modes(ka)
    return legvander(cosines, len(weights) - 1) @ weights


def modes(ka: np.ndarray) -> np.ndarray:
    """What multiplies each P_n(cos θ): a row for each order that counts."""
    ka, orders = np.maximum(ka, 1e-3), int(np.max(ka)) + 15
    # Of h_n₋₁ / h_n and of 1 / h_n, neither overflows.
    ratio, inverse, rows = -1j + 0 * ka, -1j * ka * np.exp(1j * ka), []
    for order in range(orders):
        slope = ratio - (order + 1) / ka
        rows.append(1j ** (order - 1) * (2 * order + 1) * inverse / (ka**2 * slope))
        ratio = 1 / ((2 * order + 1) / ka - ratio)
        inverse = inverse * ratio
    return np.array(rows)


@functools.cache
def _scattered() -> np.ndarray:
    """Against free air. It has a row for each `STEP_RAD` of θ, and a column for each `STEP_KA`."""
    ka, cosines = np.arange(0, _MAX_KA, STEP_KA), np.cos(np.arange(0, np.pi + 1e-6, STEP_RAD))
    return pressure(ka, cosines) * np.exp(-1j * np.outer(cosines, ka))


@functools.cache
def scattered_phase() -> np.ndarray:
    """What the sphere adds to the phase of free air, unwrapped."""
    return np.unwrap(np.angle(_scattered()))


@functools.cache
def log_magnitude() -> np.ndarray:
    return np.log(np.abs(_scattered()))


def centre_of(points_m: np.ndarray) -> np.ndarray | None:
    """Of the smallest sphere that these points lie on, if there is one of a device's size."""
    mean_m = points_m.mean(axis=0)
    squares = np.square(points_m - mean_m).sum(axis=1)
    centre_m = mean_m + np.linalg.lstsq(2 * (points_m - mean_m), squares - squares.mean(), 0.05)[0]
    radii_m = np.linalg.norm(points_m - centre_m, axis=1)
    is_round = np.ptp(radii_m) < _ROUNDNESS * radii_m.mean()
    return centre_m if is_round and radii_m.mean() <= MAX_RADIUS_M else None


def is_a_head(points_m: np.ndarray) -> bool:
    """Whether these points about the centre lie at two opposite sides, as ears do."""
    ways = points_m / np.linalg.norm(points_m, axis=1, keepdims=True)
    return bool((cosines := ways @ ways[0]).min() < 0 and np.abs(cosines).min() > 0.7)
