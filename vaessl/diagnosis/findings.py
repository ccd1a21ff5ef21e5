"""What a check reports."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from vaessl.diagnosis.tuning import Geometry, MonitorTuning
from vaessl.errors import listed

OR_LEARN_IT = ", or let vae-ssl-circular learn the array's response (`vaessl train --unlabelled`)"
_OR_RELY_ON_IT = ", or rely on vae-ssl-circular, which learns the array's response"


@dataclass(frozen=True)
class Finding:
    kind: str
    problem: str
    remedy: str
    files: tuple[str, ...] = ()
    """Empty if it concerns the recordings as a whole."""
    start_s: float | None = None
    end_s: float | None = None
    """Of a fault in only a part of a recording. With no end, it lasts."""

    def for_training(self) -> "Finding":
        """Without the advice to train, which is being followed."""
        return replace(self, remedy=self.remedy.replace(OR_LEARN_IT, _OR_RELY_ON_IT))

    def __str__(self) -> str:
        subject = f"{listed(self.files)}: " if self.files else ""
        until = "" if self.end_s is None else f" to {self.end_s:.0f} s"
        since = "" if self.start_s is None else f"from about {self.start_s:.0f} s{until}, "
        return f"{subject}{since}{self.problem}. {self.remedy}."


def of_the_wiring(findings: Sequence[Finding], recordings: int) -> list[Finding]:
    """Those that spoil the delays in a way that no response of the array would.

    Beside a wall, an echo makes one of a pair seem late from some directions. A channel that is
    late is so from all.
    """
    found = [
        each
        for each in findings
        if each.kind in MonitorTuning.SPOIL_THE_DELAYS and OR_LEARN_IT not in each.remedy
    ]
    late = {file for each in found if each.kind == "late" for file in each.files}
    is_late = len(late) > Geometry.LATE_SHARE * recordings
    return [each for each in found if is_late or each.kind != "late"]
