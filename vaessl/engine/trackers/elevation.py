"""Each source's elevation, once the tracker has found its azimuth.

The source's masked sums are steered along the elevation at that azimuth. Its profiles from nearby
windows are then added up, which gives the posterior of its elevation.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.engine.kernels.calling import Kernels, fastest, memory
from vaessl.engine.record import Tracked, delayed, with_nearby
from vaessl.engine.steering.elevation import ElevationSteering
from vaessl.engine.tuning import Tracking


def with_elevations(
    blocks: Iterable[Tracked], steering: ElevationSteering, most: int, lookahead: int
) -> Iterator[Tracked]:
    return fastest("elevation.c", _in_c, _in_numpy)(blocks, steering, most, lookahead)


def _in_numpy(
    blocks: Iterable[Tracked], steering: ElevationSteering, most: int, lookahead: int
) -> Iterator[Tracked]:
    def profiles(heard: Tracked, is_there: np.ndarray) -> np.ndarray:
        return steering.profiles(heard.sums[is_there], heard.found.azimuth_deg[is_there])

    for heard, is_there, _, totals in with_nearby(blocks, profiles, lookahead):
        if is_there.any():
            azimuth_deg = heard.found.azimuth_deg[is_there]
            heard.found.elevation_deg[is_there] = steering.elevations_of(totals, azimuth_deg)
        yield heard


def _in_c(
    kernels: Kernels,
    blocks: Iterable[Tracked],
    steering: ElevationSteering,
    most: int,
    lookahead: int,
) -> Iterator[Tracked]:
    def add(heard: Tracked) -> list[np.ndarray]:
        found, rows = heard.found, np.empty((len(heard) or Tracking.REACH_WINDOWS, most))
        sums = heard.sums.reshape(-1, heard.sums.shape[-1])
        azimuth_deg = found.azimuth_deg.ravel()
        done = kernels.add(
            count=len(heard),
            most=most,
            grid=grid,
            fine=len(steering.fine_deg),
            past=past,
            to_fine=steering.to_fine,
            fine_deg=steering.fine_deg,
            upwards=steering.upwards,
            azimuth_deg=azimuth_deg,
            steady=found.steady.ravel(),
            profiles=steering.profiles(sums, azimuth_deg),
            elevation_deg=rows,
        )
        return [rows[:done]]

    past = memory(kernels.memory_bytes(most=most, width=(grid := len(steering.grid_deg))), 0)
    kernels.start(past=past, most=most, width=grid, lookahead=lookahead)
    for heard, (elevation_deg,) in delayed(blocks, add):
        heard.found.elevation_deg[:] = elevation_deg
        yield heard
