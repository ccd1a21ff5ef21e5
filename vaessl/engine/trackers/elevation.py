"""Each source's elevation, once the tracker has found its azimuth.

The source's masked sums are steered along the elevation at that azimuth. Its profiles from nearby
windows are then added up, which gives the posterior of its elevation.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.engine.kernels.calling import Kernels, kernels_of, memory
from vaessl.engine.record import Heard, delayed, with_nearby
from vaessl.engine.steering.elevation import ElevationSteering
from vaessl.engine.tuning import Tracking


def with_elevations(
    blocks: Iterable[Heard], steering: ElevationSteering, most: int, lookahead: int
) -> Iterator[Heard]:
    def profiles(heard: Heard, is_there: np.ndarray) -> np.ndarray:
        return steering.profiles(heard.sums[is_there], heard.found.azimuth_deg[is_there])

    if kernels := kernels_of("elevation.c"):
        yield from _compiled(kernels, blocks, steering, most, lookahead)
        return
    for heard, is_there, _, totals in with_nearby(blocks, profiles, lookahead):
        if is_there.any():
            azimuth_deg = heard.found.azimuth_deg[is_there]
            heard.found.elevation_deg[is_there] = steering.elevations_of(totals, azimuth_deg)
        yield heard


def _compiled(
    kernels: Kernels,
    blocks: Iterable[Heard],
    steering: ElevationSteering,
    most: int,
    lookahead: int,
) -> Iterator[Heard]:
    def add(heard: Heard) -> list[np.ndarray]:
        found, rows = heard.found, np.empty((len(heard) or Tracking.REACH_WINDOWS, most))
        sums = heard.sums.reshape(-1, heard.sums.shape[-1] or 1)
        azimuth_deg, steady = found.azimuth_deg.ravel(), found.steady.ravel()
        given = azimuth_deg, steady, steering.profiles(sums, azimuth_deg)
        return [rows[: kernels.add(len(heard), len(steering.fine_deg), *kept, *given, rows)]]

    sizes = most, len(steering.grid_deg)
    kernels.start(state := memory(kernels.memory_bytes(*sizes), 0), *sizes, lookahead)
    kept = state, steering.to_fine, steering.fine_deg, steering.upwards
    for heard, (elevation_deg,) in delayed(blocks, add):
        heard.found.elevation_deg[:] = elevation_deg
        yield heard
