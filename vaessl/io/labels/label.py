"""A stretch of audio with one direction, as training needs it, and those that tracks hold."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vaessl.core import angles
from vaessl.core.conventions import LABEL_STEP_DEG
from vaessl.core.tracks.sampling import sampled
from vaessl.core.tracks.table import Tracks

_STEP_S = 0.01
_WINDOW_S, _SHORTEST_S = 0.264, 0.29
# A source that stays this near its start is still.
_STILL_DEG = 5


@dataclass(frozen=True)
class Label:
    where: str
    file: Path
    azimuth_deg: float
    start_s: float = 0.0
    end_s: float | None = None
    elevation_deg: float = math.nan
    is_of_a_track: bool = False
    """Then nobody chose the stretch, so it is no fault if it is silent or brief."""
    moves: bool = False
    """Then it overlaps its neighbours, and the azimuth is that in the middle of each window."""


def labels_in(tracks: Tracks, file: Path, where: str) -> Iterator[Label]:
    """Wherever a source sounds alone for long enough to fill a window."""
    end_s = (tracks.time_s + tracks.duration_s / 2).max()
    frames = sampled(tracks, np.arange(_STEP_S / 2, end_s, _STEP_S))
    is_alone = (~np.isnan(frames.azimuth_deg)).sum(axis=1) == 1
    for run in _runs(np.where(is_alone, frames.source[:, 0], -1)):
        if not is_alone[run[0]]:
            continue
        own = frames.rows((run, 0))
        turns_deg = angles.turn(own.azimuth_deg[0], own.azimuth_deg)
        moves = bool(abs(turns_deg).max() > _STILL_DEG)
        still_deg = own.azimuth_deg[0] + statistics.median_low(turns_deg)
        places_deg = LABEL_STEP_DEG * np.rint(own.azimuth_deg / LABEL_STEP_DEG)
        places_deg = angles.wrap(places_deg if moves else np.full(len(run), still_deg)).round(6)
        for visit in _runs(places_deg):
            around_s = own.time_s[visit[[0, -1]]] + np.array([-1, 1]) * (_WINDOW_S + _STEP_S) / 2
            start_s, stop_s = (
                around_s.clip(run[0] * _STEP_S, (run[-1] + 1) * _STEP_S).round(6).tolist()
            )
            if stop_s - start_s >= _SHORTEST_S:
                up_deg = float(statistics.median_low(own.elevation_deg[visit]))
                yield Label(
                    where, file, float(places_deg[visit[0]]), start_s, stop_s, up_deg, True, moves
                )


def _runs(values: np.ndarray) -> list[np.ndarray]:
    """The indices of each run of equal values."""
    return np.split(np.arange(len(values)), np.flatnonzero(np.diff(values)) + 1) * bool(len(values))
