"""The truth of a recording, from its labelled stretches or from its tracks."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import numpy as np

from vaessl.core.array import Array
from vaessl.core.conventions import MAX_SOURCES
from vaessl.core.errors import noted_in
from vaessl.core.tracks.table import NO_TRACKS, Tracks
from vaessl.core.tracks.truth import GRACE_S, Truth, still_rows, truth_of
from vaessl.engine.spectra.stft import STRIDE, STRIDE_S, WINDOW_FRAMES, centre_s
from vaessl.experiments.datasets.audio import Audio
from vaessl.experiments.datasets.cases import Clip
from vaessl.experiments.datasets.stretches import FRAMES_PER_S, Stretch
from vaessl.io.labels.reading import LabelFile


def lone_stretches(stretches: list[Stretch]) -> list[Stretch]:
    """Those of one recording that overlap no other. They are in the order of their starts."""
    ends = np.maximum.accumulate([0, *(stretch.stop for stretch in stretches)])
    starts = [*(stretch.start for stretch in stretches[1:]), np.inf]
    around = zip(ends, stretches, starts, strict=False)
    return [own for end, own, start in around if end <= own.start and own.stop <= start]


def still_truth(stretches: list[Stretch]) -> Truth:
    rows = [(each.azimuth_deg, each.elevation_deg, *each.times_s) for each in stretches]
    return Truth(still_rows(*np.transpose(rows)) if rows else NO_TRACKS)


def overlapping_truth(stretches: list[Stretch], is_sounding: Callable[[], np.ndarray]) -> Truth:
    """A source must be found in its rows' windows, unless they are silent. No others are scored.

    `is_sounding` gives a value for the window at every frame.
    """
    sounds, places = is_sounding()[::STRIDE], sorted({row.azimuth_deg for row in stretches})
    starts = STRIDE * np.arange(len(sounds))
    is_there, is_inside = np.zeros((2, len(starts), len(places)), bool)
    elevation_deg = np.full(is_there.shape, np.nan)
    for row in stretches:
        outside = np.maximum(row.start - starts, starts + WINDOW_FRAMES - row.stop)
        place = places.index(row.azimuth_deg)
        is_there[outside <= GRACE_S * FRAMES_PER_S + STRIDE, place] = True
        is_inside[outside <= 0, place], elevation_deg[outside <= 0, place] = True, row.elevation_deg
    frames = Tracks.of(
        np.where(is_there, places, np.nan),
        1.0 * (is_inside & sounds[:, None]),
        elevation_deg=elevation_deg,
        source=np.arange(len(places), dtype=float),
        time_s=centre_s(starts)[:, None],
        duration_s=STRIDE_S,
    )
    return Truth(still_truth(lone_stretches(stretches)).still, frames.rows(is_inside.any(axis=1)))


def tracked_truths(
    table: LabelFile, whole_files: Mapping[Path, Stretch], array: Array | None
) -> dict[Path, tuple[Tracks, Truth]]:
    """Of the recordings that have tracks. Those that do not fit join the table's faults."""
    truths = {}
    for file in (file for file in table.tracks if file in whole_files):
        named, length_s = table.tracks[file], whole_files[file].times_s[1]
        with noted_in(table.faults):
            tracks = named.checked(array, length_s)
            truths[file] = tracks, truth_of(tracks, length_s, named.frames_s)
    return truths


def tracks_digest(tracks: Tracks) -> str:
    return hashlib.sha256(np.nan_to_num(np.array(tracks, float), nan=-999).tobytes()).hexdigest()


def by_file(stretches: Iterable[Stretch], files: Iterable[Path]) -> dict[Path, list[Stretch]]:
    found: dict[Path, list[Stretch]] = {file: [] for file in files}
    for stretch in stretches:
        found[stretch.file].append(stretch)
    return found


def clips_from(
    whole_files: Mapping[Path, Stretch], truths: Mapping[Path, Truth], audios: Mapping[Path, Audio]
) -> tuple[Clip, ...]:
    return tuple(
        Clip(str(file), own.key, truths[file], audios[file], own.times_s[1], None, own.samples_key)
        for file, own in whole_files.items()
        if file in truths
    )


def most_sources(clips: Iterable[Clip]) -> int:
    return min(max(clip.truth.most_at_once for clip in clips), MAX_SOURCES)
