"""All checks in one place, for `check`, `train` and `locate` alike."""

from collections.abc import Sequence
from dataclasses import replace

from vaessl.diagnosis.channels import channel_findings
from vaessl.diagnosis.directions import MeasuredDelays, direction_findings
from vaessl.diagnosis.findings import Finding
from vaessl.diagnosis.summary import RecordingSummary
from vaessl.errors import warn
from vaessl.geometry.array import Array

_SPOIL_THE_DELAYS = ("dead", "copied", "inverted", "order")


def examine(summaries: Sequence[RecordingSummary], array: Array | None) -> list[Finding]:
    """Each fault once, with all the recordings that have it."""
    files: dict[Finding, dict[str, None]] = {}
    sound = []
    for summary in summaries:
        found = [*channel_findings(summary, array), *summary.remarks]
        for finding in found:
            files.setdefault(replace(finding, files=()), {})[summary.name] = None
        if not any(finding.kind in _SPOIL_THE_DELAYS for finding in found):
            sound.append(summary)
    findings = [replace(finding, files=tuple(names)) for finding, names in files.items()]
    if array and sound:
        findings += direction_findings(MeasuredDelays.of(sound, array), sound[0].channels)
    return findings


def warn_of_faults(
    summaries: Sequence[RecordingSummary], array: Array | None, context: str = ""
) -> None:
    for finding in examine(summaries, array):
        warn(f"{'' if finding.files else context}{finding}")
