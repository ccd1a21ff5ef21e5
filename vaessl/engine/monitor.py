"""The channel monitor: what is wrong with the audio, and how much of the confidence that leaves."""

from collections.abc import Iterable, Iterator

from vaessl import tuning
from vaessl.diagnosis.examination import examine
from vaessl.diagnosis.findings import Finding
from vaessl.diagnosis.levels import LevelMeter
from vaessl.diagnosis.summary import RecordingSummary
from vaessl.engine.pipeline import Pipeline
from vaessl.errors import warn
from vaessl.features.spectra import Spectra


class Monitor:
    """A file is checked once it has ended. A stream is checked, and warned of, as it goes."""

    def __init__(self, meter: LevelMeter, pipeline: Pipeline, is_live: bool) -> None:
        self._meter, self._pipeline, self._is_live = meter, pipeline, is_live
        first = tuning.Monitor.FIRST_LIVE_FRAMES if is_live else tuning.Monitor.SEGMENT_FRAMES
        self.summary = RecordingSummary(meter.recording, first_frames=first)
        self.confidence_left, self._said = 1.0, set[str]()

    def passing(self, blocks: Iterable[Spectra]) -> Iterator[Spectra]:
        for block in blocks:
            yield block  # First, so that no window waits for a check.
            if self.summary.add(block) and self._is_live:
                del self.summary.segments[: -tuning.Monitor.LIVE_SEGMENTS]
                self._check()

    def finish(self) -> None:
        self.summary.end_segment()
        self._check()

    def _check(self) -> None:
        summary, localizer = self.summary, self._pipeline.localizer
        summary.levels, summary.remarks = self._meter.levels(), list(self._remarks())
        findings, left = examine([summary], localizer.array), dict(tuning.Monitor.CONFIDENCE_LEFT)
        if localizer.needs_labels:  # Training learns the true delays.
            del left["scale"]
        self.confidence_left = min([left.get(finding.kind, 1) for finding in findings], default=1)
        for finding in findings if self._is_live else ():
            if finding.kind not in self._said:
                self._said.add(finding.kind)
                warn(str(finding))

    def _remarks(self) -> Iterator[Finding]:
        gate, trained_on = self._pipeline.gate, self._pipeline.localizer.trained_on
        if gate.narrow_windows > gate.heard_windows / 2:
            problem = "the sound is a tone or a narrow band, which gives no sure direction"
            yield Finding("narrow", problem, "Use speech, noise or a clap")
        if trained_on and self.summary.gains_and_band and gate.heard_windows:
            yield from self.summary.gains_and_band.differences(trained_on, self.summary.channels)
