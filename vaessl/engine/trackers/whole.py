"""One direction for a whole recording."""

import numpy as np

from vaessl.core import angles
from vaessl.core.tracks.table import DECIMALS, Tracks
from vaessl.engine.tuning import Tracking

_SUREST = 0.99


def combine(windows: Tracks) -> tuple[float, float, float | None]:
    """One azimuth, confidence and elevation for many windows.

    The azimuth is their confidence-weighted median or, where that lies between sources, the median
    of the surest sector. The confidence is their mean confidence, counting as zero
    the windows that point elsewhere. Those also have no say in the median elevation.
    """
    # The weights are rounded as they are printed, so that a table of the windows gives the same.
    found_deg = windows.azimuth_deg
    weights = np.nan_to_num(windows.confidence, nan=1).round(DECIMALS) + 1e-9
    reach = Tracking.SECTOR_REACH_DEG
    # The sector wins whose windows are least likely all to be wrong. So a few sure onsets outvote
    # the echo that outlasts them.
    nats = -np.log1p(-np.minimum(weights, _SUREST))
    by_degree = np.bincount(angles.whole_degrees(found_deg), nats, 360)
    by_sector = np.convolve(np.pad(by_degree, reach, "wrap"), np.bartlett(2 * reach + 1), "valid")
    in_sector = angles.distance(found_deg, by_sector.argmax()) <= reach
    median, of_sector = (angles.median(found_deg[own], weights[own]) for own in (..., in_sector))
    if angles.distance(median, of_sector) > Tracking.TOLERANCE_DEG:
        median = of_sector
    agrees = angles.distance(found_deg, median) <= Tracking.TOLERANCE_DEG
    elevation_deg = None
    if np.isfinite(windows.elevation_deg).all():
        elevation_deg = angles.median(windows.elevation_deg[agrees], weights[agrees])
    return median, float(np.mean(windows.confidence * agrees)), elevation_deg
