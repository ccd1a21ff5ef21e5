"""All checks in one place, for `check`, `train` and `locate` alike."""

from collections.abc import Sequence
from dataclasses import replace

from vaessl.diagnosis.channels import channel_findings
from vaessl.diagnosis.directions import Heard, direction_findings
from vaessl.diagnosis.findings import Finding
from vaessl.diagnosis.takes import Take
from vaessl.errors import warn
from vaessl.geometry.array import Array

_SPOIL_THE_DELAYS = ("dead", "copied", "inverted", "order")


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
        # Steady noise has no onsets, so an echo may win. That is no reason to doubt its label.
        steady = {take.name for take in sound if all(g.is_steady for g in take.glimpses)}
        for finding in direction_findings(Heard.of(sound, array), sound[0].channels):
            if finding.kind != "mislabelled":
                findings.append(finding)
            elif names := tuple(name for name in finding.files if name not in steady):
                findings.append(replace(finding, files=names))
    return findings


def warn_of_faults(takes: Sequence[Take], array: Array | None, context: str = "") -> None:
    for finding in examine(takes, array):
        warn(f"{'' if finding.files else context}{finding}")
