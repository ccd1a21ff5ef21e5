"""Whether another program counts its azimuth the other way round, or from another zero."""

from collections.abc import Mapping

import numpy as np

from vaessl.core import angles
from vaessl.core.tracks.table import Tracks
from vaessl.experiments.datasets.dataset import Dataset
from vaessl.experiments.scoring.matching import Pairs, paired
from vaessl.io.labels.tracks import NamedTracks
from vaessl.simulation.scenarios.schema import WITHIN_DEG

_WAYS = {
    (-1, 0): "mirrored, as −azimuth",
    (1, -90): "turned by a right angle, as azimuth − 90",
    (1, 90): "turned by a right angle, as azimuth + 90",
    (1, 180): "turned round, as azimuth + 180",
    (-1, 90): "mirrored and turned by a right angle, as 90 − azimuth",
    (-1, -90): "mirrored and turned by a right angle, as −90 − azimuth",
    (-1, 180): "mirrored, as 180 − azimuth",
}
_MOST_CLIPS = 40
_LEAST_GAIN_DEG = 10


def better_convention(estimates: Mapping[str, NamedTracks], dataset: Dataset) -> str:
    """The way that would at least halve their error, if any would.

    They are turned as written, since a line's back is mirrored to its front afterwards.
    """
    clips = [clip for clip in dataset.clips if clip.name in estimates]

    def pairs_with(sign: int, turn_deg: int) -> Pairs:
        parts = []
        for clip in clips[:: 1 + len(clips) // _MOST_CLIPS]:
            own = estimates[clip.name]
            turned = own.tracks._replace(azimuth_deg=sign * own.tracks.azimuth_deg + turn_deg)
            tracks = own._replace(tracks=turned).checked(dataset.array, clip.seconds)
            parts.append(paired(tracks, clip.truth, WITHIN_DEG).windows)
        return Pairs.join(parts).reported()

    written = pairs_with(1, 0)
    if not len(true_deg := written.true.azimuth_deg):
        return ""
    # A method that always gives one answer would otherwise fit some way by chance.
    spread_deg = angles.distance(true_deg, angles.median(true_deg, np.ones(len(true_deg)))).mean()
    error_deg = written.errors_deg.mean()
    if (limit_deg := min(error_deg / 2, spread_deg / 2, error_deg - _LEAST_GAIN_DEG)) <= 0:
        return ""
    azimuth_deg = Tracks.join(estimates[clip.name].tracks for clip in clips).sounding().azimuth_deg

    def misfit(sign: int, turn_deg: int) -> tuple[float, float]:
        """Two ways fit a line alike, and the right one puts the sources in front of it."""
        is_behind = dataset.array.is_behind(sign * azimuth_deg + turn_deg)
        return pairs_with(sign, turn_deg).errors_deg.mean().round(3), is_behind.mean()

    (best_deg, _), way = min((misfit(*way), text) for way, text in _WAYS.items())
    return way if best_deg < limit_deg else ""
