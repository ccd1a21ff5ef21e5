"""The frames of a recording that a label stands for, and the truth that they make."""

import hashlib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vaessl.checks.summary import RecordingSummary
from vaessl.core.array import Array
from vaessl.core.conventions import MAX_SOURCES, SAMPLE_RATE_HZ, TIME_TOLERANCE_S
from vaessl.core.errors import noted_in
from vaessl.core.tracks.table import NO_TRACKS, Tracks
from vaessl.core.tracks.truth import GRACE_S, Truth, still_rows, truth_of
from vaessl.engine.spectra.stft import HOP, STRIDE, STRIDE_S, WINDOW_FRAMES, centre_s, frame_count
from vaessl.experiments.datasets.cases import Audio, Clip
from vaessl.io.audio.recordings import Recording
from vaessl.io.labels.label import Label
from vaessl.io.labels.reading import LabelFile

FRAMES_PER_S = SAMPLE_RATE_HZ / HOP
CHECKED_FRAMES = 4096
"""Of a longer stretch, the checks hear only the start."""


@dataclass(frozen=True)
class Stretch:
    file: Path
    key: str
    """The same for the same audio, whatever its name."""
    start: int
    stop: int
    azimuth_deg: float = math.nan
    where: str = ""
    elevation_deg: float = math.nan
    is_of_a_track: bool = False
    moves: bool = False
    samples_key: str = ""

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def key_parts(self) -> tuple[object, ...]:
        """What stands for it in a case's key."""
        elevation = () if math.isnan(self.elevation_deg) else (self.elevation_deg,)
        return self.key, self.start, self.stop, self.azimuth_deg, *elevation

    @property
    def span(self) -> tuple[str, int, int]:
        return self.key, self.start, self.stop

    @property
    def times_s(self) -> tuple[float, float]:
        """Its start and its end. The last frame reaches one hop further than the next begins."""
        return self.start / FRAMES_PER_S, (self.stop + 1) / FRAMES_PER_S

    def new_summary(self, recording: Recording, array: Array | None) -> RecordingSummary:
        summary = RecordingSummary(recording, array, self.azimuth_deg, self.elevation_deg)
        start_s = self.start / FRAMES_PER_S / recording.band.time_scale
        since = f" from {start_s:.1f} s" if self.start and self.where else ""
        summary.name = f"{self.file}{since}"
        return summary


def labelled_stretches(
    labels: list[Label],
    whole_files: Mapping[Path, Stretch],
    faults: list[str],
    may_overlap: bool = False,
) -> list[Stretch]:
    """`whole_files` holds all of each file that could be read."""
    stretches: dict[tuple[str, int, int, float], Stretch] = {}
    for label in labels:
        if not (whole := whole_files.get(label.file)):
            continue
        length_s = (whole.stop + 1) / FRAMES_PER_S
        end_s = length_s if label.end_s is None else label.end_s
        start = math.ceil(label.start_s * FRAMES_PER_S)
        stop = min(frame_count(round(end_s * SAMPLE_RATE_HZ)), whole.stop)
        if max(label.start_s, end_s - TIME_TOLERANCE_S) > length_s:
            faults.append(
                f"{label.where}: {label.file.name} ends at {length_s:.2f} s. Fix the times."
            )
        elif stop - start < WINDOW_FRAMES:
            if not label.is_of_a_track:
                faults.append(f"{label.where}: the stretch is too short. Label at least 0.28 s.")
        else:
            stretch = Stretch(
                label.file,
                whole.key,
                start,
                stop,
                label.azimuth_deg,
                label.where,
                label.elevation_deg,
                label.is_of_a_track,
                label.moves,
            )
            stretches[whole.key, start, stop, label.azimuth_deg] = stretch
    # Sorted by content, so that neither the order of rows nor a repeated row changes the result.
    ordered = [stretches[key] for key in sorted(stretches)]
    latest: dict[tuple[str, float | None], Stretch] = {}
    for later in (stretch for stretch in ordered if not stretch.moves):
        kind = later.key, later.azimuth_deg if may_overlap else None
        if (earlier := latest.get(kind)) and later.start < earlier.stop:
            remedy = "" if may_overlap else "; only test labels may name two sources at once"
            faults.append(
                f"{later.where}: labels the same audio as {earlier.where}. Keep one{remedy}."
            )
        latest[kind] = later
    return ordered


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
