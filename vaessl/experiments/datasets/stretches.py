"""The frames of a recording that a label stands for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from vaessl.checks.summary import RecordingSummary
from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ, TIME_TOLERANCE_S
from vaessl.engine.spectra.stft import HOP, WINDOW_FRAMES, frame_count
from vaessl.io.audio.recordings import Recording
from vaessl.io.labels.label import Label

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
