"""What a check reports."""

from dataclasses import dataclass

from vaessl.errors import listed


@dataclass(frozen=True)
class Finding:
    kind: str
    problem: str
    remedy: str
    files: tuple[str, ...] = ()
    """Empty if it concerns the recordings as a whole."""

    def __str__(self) -> str:
        subject = f"{listed(self.files)}: " if self.files else ""
        return f"{subject}{self.problem}. {self.remedy}."
