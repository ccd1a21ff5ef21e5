"""Who spoke when, in the RTTM format of NIST's diarization tasks."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import quote

import numpy as np

from vaessl.engine.spectra.stft import STRIDE_S
from vaessl.engine.trackers.sources import SourceIds, one_source
from vaessl.methods.locating.offline import Track

# Windows this far apart belong to one turn. A gap of under 0.3 s is no pause.
_JOINED = 3.5


def rttm_lines(tracks: Sequence[Track]) -> Iterator[str]:
    for name, track in zip(_names(tracks), tracks, strict=True):
        steps_s = np.diff(track.time_s)
        stride_s = np.median(steps_s) if len(steps_s) else STRIDE_S
        turns = [
            (max(turn[0] - stride_s / 2, 0), np.ptp(turn) + stride_s, source_id)
            for source_id, windows in _windows_of_each(track).items()
            for at_s in [track.time_s[windows]]
            for turn in np.split(at_s, np.flatnonzero(np.diff(at_s) > _JOINED * stride_s) + 1)
        ]
        for start_s, length_s, source_id in sorted(turns):
            times = f"{start_s:.3f} {length_s:.3f}"
            yield f"SPEAKER {name} 1 {times} <NA> <NA> source{source_id} <NA> <NA>\n"


def _windows_of_each(track: Track) -> dict[int, list[int]]:
    """A steady source has turns only where it is alone."""
    by_window = [[source.id for source in there] for there in track.window_sources]
    is_behind = track.window_steady & (not track.steady)
    if not by_window:
        azimuth_deg = np.where(is_behind, np.nan, track.window_azimuth_deg)
        ids = SourceIds().given_to(one_source(azimuth_deg, track.window_confidence)).source
        by_window = [row[row > 0].astype(int).tolist() for row in ids]
    windows_of: dict[int, list[int]] = {}
    for window in np.flatnonzero(~is_behind).tolist():
        for source_id in by_window[window]:
            windows_of.setdefault(source_id, []).append(window)
    return windows_of


def _names(tracks: Sequence[Track]) -> list[str]:
    """Each file's stem, with its folders and suffix where two are alike. Spaces divide fields."""
    paths = [Path(track.file).absolute() for track in tracks]
    names = [re.sub(r"\s", "_", path.stem) for path in paths]
    if len(set(names)) == len(names):
        return names
    shared = os.path.commonpath([path.parent for path in paths])
    return [quote(path.relative_to(shared).as_posix()) for path in paths]
