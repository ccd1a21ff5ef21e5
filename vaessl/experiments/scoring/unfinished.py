"""How far a cell has come, as it is kept on disk until its run is logged."""

from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import Field

from vaessl.methods.saving import in_present_format
from vaessl.tracking.records import CurvePoint, Outcome, Storable


class Work(Storable):
    format: Literal[1] = 1
    seconds: float = 0
    curve: list[CurvePoint] = []  # noqa: RUF012 (pydantic copies defaults)
    checkpoint: bytes | None = None
    steps: int = 0
    """Of the whole training."""
    outcome: Outcome | None = None
    """Of the fit."""
    used: dict[str, str] = {}  # noqa: RUF012
    """The files of a user's method that all this rests on."""
    libraries: list[str] = []  # noqa: RUF012
    is_pruned: bool = Field(False, exclude=True)

    @staticmethod
    def load(*paths: Path) -> "Work":
        """From the first that can be read."""
        for path in paths:
            with suppress(FileNotFoundError, ValueError):
                work = Work.model_validate_json(path.read_bytes())
                if work.outcome and work.outcome.model:
                    work.outcome.model = in_present_format(work.outcome.model, str(path))
                return work
        return Work()
