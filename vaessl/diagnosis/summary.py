"""A recording, as the checks see it: its levels, and the delays heard in a few segments of it."""

import math
from collections.abc import Iterable

import numpy as np

from vaessl.diagnosis.findings import Finding
from vaessl.diagnosis.gains_and_band import GainsAndBand
from vaessl.diagnosis.levels import LevelMeter, Levels
from vaessl.diagnosis.segments import Segment, segment_of
from vaessl.features.buffers import Queue
from vaessl.features.frames import Frames
from vaessl.features.spectra import Spectra
from vaessl.files.audio.recordings import Recording
from vaessl.tuning import Delays, Monitor


class RecordingSummary:
    def __init__(
        self,
        recording: Recording,
        azimuth_deg: float = math.nan,
        first_frames: int = Monitor.SEGMENT_FRAMES,
    ) -> None:
        self.name, self.channels, self.codec = recording.name, recording.channels, recording.codec
        self.azimuth_deg = azimuth_deg
        self.levels: Levels | None = None
        self.segments: list[Segment] = []
        self.gains_and_band: GainsAndBand | None = None
        """Of its first segment that holds a sound."""
        self.remarks: list[Finding] = []
        """What a method found doubtful in it."""
        self.frames = 0
        self._pending, self._first, self._stop = Queue(), 0, first_frames

    def add(self, spectra: Spectra) -> bool:
        """Take the next frames. Returns whether they complete a segment."""
        start, self.frames, count = self.frames, self.frames + len(spectra), len(self.segments)
        while self._first < self.frames:
            within = slice(max(self._first - start, 0), self._stop - start)
            self._pending.put(spectra.magnitude[:, within], spectra.phasors[:, within])
            if self._stop > self.frames:
                break
            self.end_segment()
        return len(self.segments) > count

    def end_segment(self) -> None:
        if self._pending:
            spectra = Spectra(*self._pending.take(len(self._pending)))
            self.segments.append(segment_of(spectra))
            if not self.gains_and_band and self.segments[-1].peak.max() > Delays.SIGNIFICANT:
                self.gains_and_band = GainsAndBand.of(20 * np.log10(spectra.magnitude))
        is_late = self._stop >= Monitor.ADJACENT_SEGMENTS * Monitor.SEGMENT_FRAMES
        self._first = self._stop + is_late * Monitor.SKIPPED_SEGMENTS * Monitor.SEGMENT_FRAMES
        self._stop = self._first + Monitor.SEGMENT_FRAMES

    def add_stretch(self, blocks: Iterable[np.ndarray | Frames]) -> None:
        """The STFT of a stretch that does not go on from the last."""
        self.frames, self._first, self._stop = 0, 0, Monitor.SEGMENT_FRAMES
        for block in blocks:
            self.add(Spectra.of(block))
        self.end_segment()

    def strongest_correlations(self) -> np.ndarray:
        """For each channel, that with any other, of either sign."""
        return np.max([(each.peak, each.trough) for each in self.segments], axis=(0, 1, 2))

    def range_differences_m(self) -> list[np.ndarray]:
        """One row for each clear segment; of a labelled recording, only the most typical."""
        rows = [row for each in self.segments if (row := each.range_differences_m) is not None]
        if math.isnan(self.azimuth_deg) or not rows:
            return rows
        return [min(rows, key=lambda row: np.abs(row - np.median(rows, axis=0)).sum())]


def summarise(recording: Recording, azimuth_deg: float = math.nan) -> RecordingSummary:
    """A hop of silence goes first, or the taper would hide a click at the very start."""
    meter, summary = LevelMeter(recording), RecordingSummary(recording, azimuth_deg)
    summary.add_stretch(meter.stft(Monitor.SEGMENT_FRAMES, lead_in_frames=1))
    summary.levels, summary.frames = meter.levels(), summary.frames - 1
    return summary
