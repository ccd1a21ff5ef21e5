"""Each source's elevation, once the tracker has found its azimuth.

The source's masked sums are steered along the elevation at that azimuth. Its profiles from nearby
windows are then added up, which gives the posterior of its elevation.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.detection.record import Heard, with_nearby
from vaessl.methods.steered.elevation import ElevationSteering


def with_elevations(
    blocks: Iterable[Heard], steering: ElevationSteering, lookahead: int
) -> Iterator[Heard]:
    def profiles(heard: Heard, is_there: np.ndarray) -> np.ndarray:
        return steering.profiles(heard.sums[is_there], heard.found.azimuth_deg[is_there])

    for heard, is_there, _, totals in with_nearby(blocks, profiles, lookahead):
        if is_there.any():
            azimuth_deg = heard.found.azimuth_deg[is_there]
            heard.found.elevation_deg[is_there] = steering.elevations_of(totals, azimuth_deg)
        yield heard
