"""All checks in one place, for `check`, `train` and `locate` alike."""

from collections.abc import Sequence
from dataclasses import replace

from vaessl.diagnosis.channels import channel_findings
from vaessl.diagnosis.directions import Heard, direction_findings
from vaessl.diagnosis.findings import Finding
from vaessl.diagnosis.takes import Take
from vaessl.errors import warn
from vaessl.geometry.array import Array

_SPOIL_THE_DELAYS = ("dead", "copied", "inverted")


def examine(takes: Sequence[Take], array: Array | None) -> list[Finding]:
    """Each fault once, with all the takes that have it."""
    files: dict[Finding, dict[str, None]] = {}
    sound = []
    for take in takes:
        found = [*channel_findings(take, array), *take.remarks]
        for finding in found:
            files.setdefault(replace(finding, files=()), {})[take.name] = None
        if not any(finding.kind in _SPOIL_THE_DELAYS for finding in found):
            sound.append(take)
    findings = [replace(finding, files=tuple(names)) for finding, names in files.items()]
    if array and sound:
        findings += direction_findings(Heard.of(sound, array), sound[0].channels)
    return findings


def warn_of_faults(takes: Sequence[Take], array: Array | None, context: str = "") -> None:
    for finding in examine(takes, array):
        warn(f"{'' if finding.files else context}{finding}")
