"""The steered response along the elevation, at an azimuth that is already known.

The likelihood map sums a few elevations out, which is enough to find the azimuth. A fine scan of
that one azimuth then costs a small part of what a scan of the whole sphere would.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.engine.spectra.spectra import unit_rows
from vaessl.engine.spectra.stft import FREQUENCIES_HZ
from vaessl.engine.steering.grid import beamwidth_deg
from vaessl.engine.steering.posterior import softmax
from vaessl.engine.tuning import Elevations

_FINE_DEG, _CACHED_BYTES = 0.2, 4e6


class ElevationSteering:
    def __init__(self, array: Array, pair_phase: Callable[[np.ndarray], np.ndarray]) -> None:
        """`pair_phase` takes rows of an azimuth and an elevation to (rows, pairs, bins)."""
        self._pair_phase = pair_phase
        self.upwards = array.upwards * (array.dimensions == 2 and not array.is_level)
        """The normal of a flat array that is tilted. Sources are seldom on its other side."""
        steps = max(round(90 * Elevations.STEPS_A_BEAMWIDTH / beamwidth_deg(array)), 18)
        lowest_deg = 0 if array.is_level else -90
        self.grid_deg = np.linspace(lowest_deg, 90, steps * (90 - lowest_deg) // 90 + 1)
        self.fine_deg = np.arange(lowest_deg + _FINE_DEG / 2, 90, _FINE_DEG).round(6)
        self.to_fine = _cubic_weights((self.fine_deg - lowest_deg) * steps / 90)
        size = 8 * len(self.grid_deg) * len(array.pairs) * len(FREQUENCIES_HZ)
        self._vectors = functools.lru_cache(max(int(_CACHED_BYTES / size), 8))(self._vectors_at)

    def profiles(self, sums: np.ndarray, azimuth_deg: np.ndarray) -> np.ndarray:
        """From (sources, row) to (sources, elevations). They are 0 at a NaN azimuth."""
        nats = np.zeros((len(azimuth_deg), len(self.grid_deg)), np.float32)
        by_degree = dict[int, list]()
        for row, deg in enumerate(azimuth_deg.tolist()):
            if not math.isnan(deg):
                by_degree.setdefault(round(deg), []).append(row)
        for degree, rows in by_degree.items():
            own = rows if len(rows) > 1 else rows[0]  # A single row need not be copied.
            nats[own] = sums[own] @ self._vectors(degree)
        return nats

    def elevations_of(self, profiles: np.ndarray, azimuth_deg: np.ndarray) -> np.ndarray:
        """The median of each row's posterior."""
        nats = Elevations.TEMPERING * profiles @ self.to_fine
        nats -= np.abs(self.fine_deg) / Elevations.DEG_A_NAT
        if self.upwards.any():
            ways = angles.direction(azimuth_deg[..., None], self.fine_deg)
            nats -= Elevations.MIRROR_IMAGE_NATS * (ways @ self.upwards < 0)
        return self.fine_deg[(softmax(nats).cumsum(axis=-1) < 0.5).sum(axis=-1)]

    def _vectors_at(self, azimuth_deg: float) -> np.ndarray:
        directions_deg = np.column_stack([np.full(len(self.grid_deg), azimuth_deg), self.grid_deg])
        return unit_rows(self._pair_phase(directions_deg).astype(np.float32)).T


def _cubic_weights(places: np.ndarray) -> np.ndarray:
    """Cubic convolution (Keys, 1981): a column for each place, with the grid's ends mirrored."""
    last = int(np.ceil(places[-1]))
    away = np.abs(np.arange(-1, last + 2)[:, None] - places).clip(max=2)
    near, far = (1.5 * away - 2.5) * away**2 + 1, -0.5 * (away - 1) * (away - 2) ** 2
    weights = np.where(away < 1, near, far).astype(np.float32)
    weights[[2, -3]] += weights[[0, -1]]
    return weights[1:-1]
