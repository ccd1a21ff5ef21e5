"""A wall or a table close to the array. It belongs to the room, but can pass for a housing.

Its echo is the source's mirror image. For a plane wave from u, and a microphone that stands h from
a surface with the normal n, that multiplies the spectrum by

    1 + g · exp(−i · k · 2h · n·u).
"""

from typing import NamedTuple

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.methods.circular.calibration.tuning import Surfaces

_STEP_DEG, _STEP_M = 15, 0.025


class Surface(NamedTuple):
    azimuth_deg: float
    elevation_deg: float
    """Of its nearest point, as seen from the array's centre."""
    distance_m: float

    @property
    def normal(self) -> np.ndarray:
        return -angles.direction(self.azimuth_deg, self.elevation_deg)

    def heights_m(self, points_m: np.ndarray) -> np.ndarray:
        return self.distance_m + points_m @ self.normal

    def phase(self, points_m: np.ndarray, ways: np.ndarray, wavenumbers: np.ndarray) -> np.ndarray:
        """What it adds, of shape (ways, points, wavenumbers). A source behind it has no image."""
        further_m = 2 * np.outer(np.maximum(ways @ self.normal, 0), self.heights_m(points_m))
        later = further_m.astype(np.float32)[..., None] * wavenumbers.astype(np.float32)
        return np.arctan(-np.sin(later) / (np.cos(later) + np.float32(1 / Surfaces.REFLECTION)))


def surfaces_round(array: Array) -> list[Surface]:
    """A coarse grid. A level array hears a table's echo just as it hears the source."""
    ways = [(azimuth_deg, 0) for azimuth_deg in range(180, -180, -_STEP_DEG)]
    ways += [(0, -90)] * (not array.is_level)
    touching_m = [-Surface(*way, 0).heights_m(array.centred_m).min() for way in ways]
    gaps_m = np.arange(_STEP_M / 2, Surfaces.FURTHEST_M, _STEP_M)
    return [
        Surface(*w, m + gap_m) for w, m in zip(ways, touching_m, strict=True) for gap_m in gaps_m
    ]


def surfaces_near(surface: Surface, step: float, array: Array) -> list[Surface]:
    """Itself, and those that are turned or moved by a share of the coarse grid's step."""
    moves = step * np.diag([_STEP_DEG, 0, _STEP_M])
    moved = (Surface(*each) for each in np.add(surface, [*moves, *-moves[::2]]).tolist())
    return [each for each in moved if each.heights_m(array.centred_m).min() > 0]
