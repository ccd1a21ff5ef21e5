"""A recording, as the checks see it: its levels, its band, and the delays in a few segments."""

import copy
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from vaessl.checks.findings import Finding
from vaessl.checks.gains import GainsAndBand
from vaessl.checks.segments import Segment, segment_of
from vaessl.checks.tuning import Delays, MonitorTuning
from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.errors import listed
from vaessl.engine.spectra.frames import Frames
from vaessl.engine.spectra.front_end import FrontEnd, Levels, Outside
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import BINS, HOP
from vaessl.io.audio.recordings import Recording


class RecordingSummary:
    def __init__(
        self,
        recording: Recording,
        array: Array | None,
        azimuth_deg: float = math.nan,
        elevation_deg: float = math.nan,
        *,
        first_frames: int = MonitorTuning.SEGMENT_FRAMES,
    ) -> None:
        """The angles are those of its label, if it has one."""
        self.name, self.channels, self.codec = recording.name, recording.channels, recording.codec
        self.array, self.azimuth_deg, self.elevation_deg = array, azimuth_deg, elevation_deg
        self.time_scale = recording.band.time_scale
        self.levels: Levels | None = None
        self.segments: list[Segment] = []
        self.gains_and_band: GainsAndBand | None = None
        """Of its first segment that holds a sound."""
        self.remarks: list[Finding] = []
        """What is doubtful about its sound, and no fault of the array."""
        self.outside: Outside | None = None
        self.frames = self._start_frame = 0
        self._kept, self._first, self._stop = 0, 0, first_frames

    def add(self, spectra: Spectra) -> bool:
        """Take the next frames. Returns whether they complete a segment."""
        start, self.frames, count = self.frames, self.frames + len(spectra), len(self.segments)
        while self._first < self.frames:
            within = slice(max(self._first - start, 0), self._stop - start)
            self._keep(spectra[within])
            if self._stop > self.frames:
                break
            self.end_segment()
        return len(self.segments) > count

    def _keep(self, new: Spectra) -> None:
        """In one array from the start, since joining the parts would take twice the memory."""
        if not self._kept:
            shape = len(new.magnitude), self._stop - self._first, BINS
            self._room = Spectra(np.empty(shape, np.float32), np.empty(shape, np.complex64))
        place = self._room[self._kept : self._kept + len(new)]
        place.magnitude[:], place.phasors[:] = new.magnitude, new.phasors
        self._kept += len(new)

    def end_segment(self) -> None:
        if self._kept:
            spectra, self._kept = self._room[: self._kept], 0
            del self._room
            frames = self._start_frame + self._first + np.array([0, len(spectra)])
            span_s = frames * HOP / SAMPLE_RATE_HZ / self.time_scale
            self.segments.append(segment_of(spectra, self.array, *span_s.tolist()))
            if not self.gains_and_band and self.segments[-1].peak.max() > Delays.SIGNIFICANT:
                self.gains_and_band = GainsAndBand.of(20 * np.log10(spectra.magnitude))
        is_late = self._stop >= MonitorTuning.ADJACENT_SEGMENTS * MonitorTuning.SEGMENT_FRAMES
        self._first = self._stop + is_late * (
            MonitorTuning.SEGMENT_FRAMES - MonitorTuning.LATE_SEGMENT_FRAMES
        )
        self._stop += MonitorTuning.SEGMENT_FRAMES

    def add_stretch(self, blocks: Iterable[np.ndarray | Frames], start_frame: int = 0) -> None:
        """The STFT of a stretch that does not go on from the last."""
        self._start_frame = start_frame
        self.frames, self._first, self._stop = 0, 0, MonitorTuning.SEGMENT_FRAMES
        for block in blocks:
            self.add(Spectra.of(block))
        self.end_segment()

    def strongest_correlations(self) -> np.ndarray:
        """For each channel, that with any other, of either sign."""
        return np.max([(each.peak, each.trough) for each in self.segments], axis=(0, 1, 2))

    def clear_segments(self) -> list[Segment]:
        """Those that give delays; of a labelled recording, only the most typical."""
        clear = [each for each in self.segments if each.range_differences_m is not None]
        if math.isnan(self.azimuth_deg) or not clear:
            return clear
        clear = [each for each in clear if not each.is_steady] or clear  # Not a fan's, in a pause.
        rows = np.array([each.range_differences_m for each in clear])
        return [clear[np.abs(rows - np.median(rows, axis=0)).sum(axis=1).argmin()]]

    def subject(self, which: np.ndarray) -> str:
        """Of a sentence about some of its channels."""
        numbers = np.array(self.channels)[which].tolist()
        return (
            f"channel {numbers[0]} is" if len(numbers) == 1 else f"channels {listed(numbers)} are"
        )

    def only(self, segments: list[Segment]) -> "RecordingSummary":
        """As if the recording held just these."""
        assert self.levels is not None
        part, covariance = copy.copy(self), np.sum([each.covariance for each in segments], axis=0)
        part.segments, part.levels = segments, replace(self.levels, covariance=covariance.tolist())
        return part


def summarise(
    recording: Recording,
    array: Array | None,
    azimuth_deg: float = math.nan,
    elevation_deg: float = math.nan,
) -> RecordingSummary:
    """A hop of silence goes first, or the taper would hide a click at the very start."""
    front_end = FrontEnd(recording)
    summary = RecordingSummary(recording, array, azimuth_deg, elevation_deg)
    summary.add_stretch(front_end.stft(MonitorTuning.SEGMENT_FRAMES, lead_in_frames=1))
    summary.levels, summary.frames = front_end.levels(), summary.frames - 1
    summary.outside = front_end.energy.outside()
    return summary
