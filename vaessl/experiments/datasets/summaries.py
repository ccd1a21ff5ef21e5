"""What the checks hear of labelled recordings, straight from their audio."""

import itertools
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from vaessl.checks.summary import RecordingSummary, summarise
from vaessl.checks.tuning import MonitorTuning
from vaessl.core.array import Array
from vaessl.core.resources import threads_each
from vaessl.engine.buffers import Queue
from vaessl.engine.spectra.front_end import FrontEnd
from vaessl.experiments.datasets.stretches import CHECKED_FRAMES, Stretch
from vaessl.io.audio.band import WHOLE_BAND, Band
from vaessl.io.audio.recordings import Selection, open_recording

# A fault of the array or of the labels' convention shows in so many, and more would take long.
_CHECKED_FILES = 40


def spread_over(files: list[Path]) -> list[Path]:
    """Those of a large set that are checked."""
    return files[:: -(-len(files) // _CHECKED_FILES) or 1]


def summaries_of(
    files: list[Path], stretches: list[Stretch], selection: Selection, array: Array | None
) -> list[RecordingSummary]:
    with ThreadPoolExecutor(threads_each(1)) as threads:
        heard = threads.map(lambda file: summarise(open_recording(file, selection), array), files)
        of_files = dict(zip(files, heard, strict=True))
    own = [stretch for stretch in stretches if stretch.file in of_files]
    return labelled_summaries(of_files, own, selection, array)


def labelled_summaries(
    of_files: Mapping[Path, RecordingSummary],
    stretches: list[Stretch],
    selection: Selection,
    array: Array | None,
    band: Band = WHOLE_BAND,
) -> list[RecordingSummary]:
    """One for each stretch with a still source, and then those `of_files` that have none."""
    stretches = [stretch for stretch in stretches if not stretch.moves]
    stretches.sort(key=lambda stretch: (stretch.file, stretch.start))
    summaries = []
    for file, own in itertools.groupby(stretches, lambda s: s.file):
        recording, frames = open_recording(file, selection, band), Queue()
        blocks, passed = FrontEnd(recording).stft(MonitorTuning.SEGMENT_FRAMES), 0
        for stretch in own:
            if not stretch.start and stretch.stop >= of_files[file].frames:
                summary = of_files[file]
                summary.azimuth_deg = stretch.azimuth_deg
                summary.elevation_deg = stretch.elevation_deg
            else:
                summary = stretch.new_summary(recording, array)
                count = min(len(stretch), CHECKED_FRAMES)
                for _ in _next_frames(blocks, frames, stretch.start - passed):
                    pass
                summary.add_stretch(_next_frames(blocks, frames, count), stretch.start)
                summary.levels, passed = of_files[file].levels, stretch.start + count
            summaries.append(summary)
    labelled = {stretch.file for stretch in stretches}
    return summaries + [summary for file, summary in of_files.items() if file not in labelled]


def _next_frames(blocks: Iterator[np.ndarray], left: Queue, count: int) -> Iterator[np.ndarray]:
    while count:
        if not left:
            left.put(next(blocks))
        (block,) = left.take(min(count, len(left)))
        count -= block.shape[1]
        yield block
