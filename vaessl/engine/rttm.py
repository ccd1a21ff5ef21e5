"""Who spoke when, in the RTTM format of NIST's diarization tasks."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import quote

import numpy as np

from vaessl.engine.sources import SourceIds, WindowSources
from vaessl.engine.track import Track, sources_by_window
from vaessl.features.stft import STRIDE_S


def rttm_lines(tracks: Sequence[Track]) -> Iterator[str]:
    for name, track in zip(_names(tracks), tracks, strict=True):
        alone = WindowSources.one(track.window_azimuth_deg, track.window_confidence)
        by_window = track.window_sources or sources_by_window(SourceIds().given_to(alone))
        windows_of: dict[int, list[int]] = {}
        for window, sources in enumerate(by_window):
            for source in sources:
                windows_of.setdefault(source.id, []).append(window)
        turns = [
            (track.time_s[turn[0]] - STRIDE_S / 2, len(turn) * STRIDE_S, source_id)
            for source_id, windows in windows_of.items()
            for turn in np.split(np.array(windows), np.flatnonzero(np.diff(windows) > 1) + 1)
        ]
        for start_s, length_s, source_id in sorted(turns):
            times = f"{start_s:.3f} {length_s:.3f}"
            yield f"SPEAKER {name} 1 {times} <NA> <NA> source{source_id} <NA> <NA>\n"


def _names(tracks: Sequence[Track]) -> list[str]:
    """Each file's stem, with its folders and suffix where two are alike. Spaces divide fields."""
    paths = [Path(track.file).absolute() for track in tracks]
    names = [re.sub(r"\s", "_", path.stem) for path in paths]
    if len(set(names)) == len(names):
        return names
    shared = os.path.commonpath([path.parent for path in paths])
    return [quote(path.relative_to(shared).as_posix()) for path in paths]
