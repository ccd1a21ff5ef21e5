"""What is left of a confidence, where a finding means that the azimuth may be far off."""

from collections.abc import Iterable

from vaessl.diagnosis.findings import Finding
from vaessl.methods.base import Localizer

_TRUST_DESPITE = dict.fromkeys(["dead", "copied", "inverted", "order", "shape", "swapped"], 0.25)
_TRUST_IN_A_WRONG_SCALE, _TRUST_IN_A_NARROWER_BAND = 0.5, 0.7


def trust_despite(findings: Iterable[Finding], localizer: Localizer) -> float:
    trust = _TRUST_DESPITE | {"band": _TRUST_IN_A_NARROWER_BAND}
    if not localizer.needs_labels:  # Training learns the true delays.
        trust["scale"] = _TRUST_IN_A_WRONG_SCALE
    return min([trust.get(finding.kind, 1) for finding in findings], default=1)
