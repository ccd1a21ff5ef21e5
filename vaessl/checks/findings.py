"""What a check reports."""

from collections.abc import Sequence
from dataclasses import dataclass

from vaessl.checks.tuning import Geometry, MonitorTuning
from vaessl.core.errors import listed

_OR_LEARN_IT = (
    ", or let vae-ssl-circular learn the array's response (`vaessl train --unlabelled`). "
    "On a head, that needs labels for all but its size and shape"
)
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
    is_learnable: bool = False
    """Whether a response of the array can account for it."""

    def __str__(self) -> str:
        return self.sentence(is_training=False)

    def remedies(self, is_training: bool = False) -> str:
        """One who is training needs no advice to train."""
        return self.remedy + (_OR_RELY_ON_IT if is_training else _OR_LEARN_IT) * self.is_learnable

    def sentence(self, is_training: bool) -> str:
        subject = f"{listed(self.files)}: " if self.files else ""
        until = "" if self.end_s is None else f" to {self.end_s:.0f} s"
        since = "" if self.start_s is None else f"from about {self.start_s:.0f} s{until}, "
        return f"{subject}{since}{self.problem}. {self.remedies(is_training)}."


def of_the_wiring(findings: Sequence[Finding], recordings: int) -> list[Finding]:
    """Those that spoil the delays in a way that no response of the array would.

    One recording among several may be a freak, and training gives it little weight. Beside a wall,
    an echo makes one of a pair seem late from some directions. A late channel is so from all.
    """
    found = [f for f in findings if f.kind in MonitorTuning.SPOIL_THE_DELAYS and not f.is_learnable]

    def is_common(kind: str) -> bool:
        files = {file for each in found if each.kind == kind for file in each.files}
        if kind == "late":
            return len(files) > Geometry.LATE_SHARE * recordings
        return len(files) != 1 or recordings <= 2

    return [each for each in found if is_common(each.kind)]
