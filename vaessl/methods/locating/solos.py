"""The stretches of a recording in which one still source sounds alone."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vaessl.core import angles
from vaessl.core.resources import prefetched
from vaessl.core.tracks.table import Tracks
from vaessl.engine.pipeline import Pipeline
from vaessl.engine.spectra.front_end import FrontEnd
from vaessl.engine.spectra.stft import STRIDE_S
from vaessl.engine.trackers.sources import combine
from vaessl.engine.tuning import Files
from vaessl.io.audio.band import Band
from vaessl.io.audio.recordings import Recording
from vaessl.methods.base import Localizer
from vaessl.methods.locating.offline import time_of

_SHORTEST_S, _LONGEST_S, _LONGEST_PAUSE_S = 1, 4, 0.8
_STILL_DEG = 10


class Solo(NamedTuple):
    start_s: float
    end_s: float
    azimuth_deg: float
    elevation_deg: float = 0
    """0 where the array cannot tell."""
    confidence: float = 0
    heard_s: float = 0
    is_steady: bool = False

    @property
    def clarity(self) -> float:
        return self.confidence * self.heard_s


def solos_in(localizer: Localizer, recording: Recording, band: Band) -> Iterator[Solo]:
    """It keeps nothing of what it has heard, so a recording may have any length."""
    front_end = FrontEnd(replace(recording, band=band))
    blocks = front_end.spectra(Files.BLOCK_STRIDES, prefetched(front_end.resampled(), 1))
    found = Pipeline(localizer, 2, Files.LOOKAHEAD_WINDOWS, band).run(blocks)
    for run in _runs(found):
        if len(run) * STRIDE_S >= _SHORTEST_S:
            own = Tracks(*np.transpose(run))
            azimuth_deg, confidence, elevation_deg = combine(own)
            start_s, end_s = time_of(own.time_s[[0, -1]] + [-0.5, 0.5], band).round(2).tolist()
            how = confidence, len(run) * STRIDE_S, bool(own.steady[0])
            yield Solo(start_s, end_s, azimuth_deg, elevation_deg or 0, *how)


def _runs(blocks: Iterable[Tracks]) -> Iterator[list[Tracks]]:
    """Of windows with one source at one place. Their `time_s` is the window's number."""
    run = list[Tracks]()
    rows = (row for block in blocks for row in np.array(block).transpose(1, 2, 0).tolist())
    for number, sources in enumerate(rows):
        heard = [Tracks(*each) for each in sources if not math.isnan(each[0])]
        heard = [each for each in heard if not each.steady] or heard
        is_a_pause = run and (number - run[-1].time_s) * STRIDE_S < _LONGEST_PAUSE_S
        if not heard or (is_a_pause and heard[0].steady and not run[0].steady):
            continue
        if run and (len(heard) > 1 or not _continues(run, heard[0], number)):
            yield run
            run = []
        if len(heard) == 1:
            run.append(heard[0]._replace(time_s=np.array(number)))
    yield run


def _continues(run: list[Tracks], source: Tracks, number: int) -> bool:
    return bool(
        (number - run[0].time_s) * STRIDE_S < _LONGEST_S
        and (number - run[-1].time_s) * STRIDE_S < _LONGEST_PAUSE_S
        and source.steady == run[0].steady
        and angles.distance(source.azimuth_deg, run[0].azimuth_deg) < _STILL_DEG
    )
