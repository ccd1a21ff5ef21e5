"""The channel monitor: what is wrong with the audio, and how much of the confidence that leaves."""

from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.checks.examination import examine, vote
from vaessl.checks.findings import Finding
from vaessl.checks.summary import RecordingSummary
from vaessl.checks.tuning import MonitorTuning
from vaessl.core.errors import warn
from vaessl.core.tracks.table import Tracks
from vaessl.engine.pipeline import Pipeline
from vaessl.engine.spectra.front_end import FrontEnd
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import FREQUENCIES_HZ
from vaessl.methods.base import Localizer

_CONFIDENCE_FACTORS = dict.fromkeys(MonitorTuning.SPOIL_THE_DELAYS, MonitorTuning.FACTOR_OF_A_FAULT)
_CONFIDENCE_FACTORS["band"] = MonitorTuning.FACTOR_OF_A_NARROWER_BAND


class Monitor:
    """A file is checked once it has ended. A stream is checked, and warned of, as it goes."""

    def __init__(
        self, localizer: Localizer, front_end: FrontEnd, pipeline: Pipeline, is_live: bool
    ) -> None:
        self._front_end, self._pipeline, self._is_live = front_end, pipeline, is_live
        (array, late_s), self._trained_on = localizer.in_free_air, localizer.trained_on
        turns = np.exp(2j * np.pi * late_s[:, None, None] * FREQUENCIES_HZ).astype(np.complex64)
        self._array, self._in_time = array, turns if late_s.any() else None
        first = MonitorTuning.FIRST_LIVE_FRAMES if is_live else MonitorTuning.SEGMENT_FRAMES
        self.summary = RecordingSummary(front_end.recording, array, first_frames=first)
        self._faults, self._said = list[Finding](), set[str]()
        self._is_suspect = self._has_ended = False
        self.findings: list[Finding] = []

    def passing(self, blocks: Iterable[Spectra]) -> Iterator[Spectra]:
        for block in blocks:
            yield block  # First, so that no window waits for a check.
            if self._in_time is not None:  # A delay that the model has learned is no fault.
                block = Spectra(block.magnitude, block.phasors * self._in_time)
            if self.summary.add(block) and self._is_live:
                segments, kept = self.summary.segments, MonitorTuning.LIVE_SEGMENTS
                segments[:-kept] = [each for each in segments[:-kept] if each.onsets][-kept:]
                self._check()

    def finish(self) -> None:
        self._has_ended = True
        self.summary.end_segment()
        self._check()

    def applied_to(self, found: Tracks, time_s: np.ndarray | float) -> Tracks:
        """With the confidence lowered during each fault."""
        if not (self._faults or self._is_suspect):
            return found
        factor = np.full_like(
            found.confidence, MonitorTuning.FACTOR_OF_A_FAULT if self._is_suspect else 1
        )
        for fault in self._faults:
            is_during = (time_s >= (fault.start_s or 0)) & (time_s <= (fault.end_s or np.inf))
            factor = np.minimum(factor, np.where(is_during, _CONFIDENCE_FACTORS[fault.kind], 1))
        return found.scaled(factor)

    def _check(self) -> None:
        summary = self.summary
        summary.levels, summary.remarks = self._front_end.levels(), list(self._remarks())
        # The sound that a band was chosen for may not have begun yet.
        is_early = summary.frames < MonitorTuning.ADJACENT_SEGMENTS * MonitorTuning.SEGMENT_FRAMES
        if self._has_ended or not (is_early and self._front_end.recording.band.is_chosen):
            summary.outside = self._front_end.energy.outside()
        summary = summary.only(summary.segments) if self._is_live else summary
        findings = self.findings = examine([summary], self._array)
        self._faults = [finding for finding in findings if finding.kind in _CONFIDENCE_FACTORS]
        # A stream cannot take an answer back, so its confidence falls before a fault is certain.
        self._is_suspect = self._is_live and vote(summary, summary.segments[-1], self._array) > 0
        for finding in findings if self._is_live else ():
            if finding.kind not in self._said:
                self._said.add(finding.kind)
                warn(str(finding))

    def _remarks(self) -> Iterator[Finding]:
        pipeline, trained_on = self._pipeline, self._trained_on
        if pipeline.narrow_windows > pipeline.heard_windows / 2:
            problem = "the sound is a tone or a narrow band, which gives no sure direction"
            yield Finding("narrow", problem, "Use speech, noise or a clap")
        if trained_on and self.summary.gains_and_band and pipeline.heard_windows:
            yield from self.summary.gains_and_band.differences(trained_on, self.summary.channels)
