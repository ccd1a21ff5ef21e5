"""How far a cell has come, as it is kept on disk until its run is logged."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import Field

from vaessl.files.text.reading import decodings
from vaessl.scoring.records import CurvePoint, Outcome, Storable


class Work(Storable):
    format: Literal[1] = 1
    seconds: float = 0
    curve: list[CurvePoint] = []  # noqa: RUF012 (pydantic copies defaults)
    checkpoint: bytes | None = None
    steps: int = 0
    """Of the whole training."""
    outcome: Outcome | None = None
    """Of the fit."""
    scores: Outcome | None = Field(None, exclude=True)
    """They are not kept, since the code that made them may change."""
    is_pruned: bool = Field(False, exclude=True)

    @property
    def whole_outcome(self) -> Outcome:
        assert self.outcome is not None
        assert self.scores is not None
        return Outcome(
            metrics=self.outcome.metrics | self.scores.metrics,
            artifacts=self.outcome.artifacts | self.scores.artifacts,
            model=self.outcome.model,
        )

    def save(self, path: Path) -> None:
        partial = path.with_suffix(f".{os.getpid()}.partial")  # Two may train the same cell.
        try:
            partial.write_bytes(self.model_dump_json().encode())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    @staticmethod
    def load(*paths: Path) -> "Work":
        """From the first that can be read."""
        for path in paths:
            with suppress(FileNotFoundError, ValueError):
                # The first release wrote in the locale's encoding.
                return Work.model_validate_json(decodings(path.read_bytes(), path)[0])
        return Work()
