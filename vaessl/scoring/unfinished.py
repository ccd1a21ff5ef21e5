"""How far a cell has come, as it is kept on disk until its run is logged."""

import os
from pathlib import Path
from typing import Literal

from vaessl.files.text.reading import decodings
from vaessl.scoring.records import CurvePoint, Outcome, Storable


class Work(Storable):
    format: Literal[1] = 1
    seconds: float = 0
    curve: list[CurvePoint] = []  # noqa: RUF012 (pydantic copies defaults)
    checkpoint: bytes | None = None
    outcome: Outcome | None = None

    def save(self, path: Path) -> None:
        partial = path.with_suffix(f".{os.getpid()}.partial")  # Two may train the same cell.
        try:
            partial.write_bytes(self.model_dump_json().encode())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    @staticmethod
    def load(path: Path) -> "Work":
        try:
            # The first release wrote in the locale's encoding.
            return Work.model_validate_json(decodings(path.read_bytes(), path)[0])
        except (FileNotFoundError, ValueError):
            return Work()
