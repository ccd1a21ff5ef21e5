"""Unfinished work, which waits in the cache until its run is logged.

A cache that is read-only or full must not stop the work, so writes may fail.
"""

import io
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from vaessl.core.digests import digest
from vaessl.core.tracks.table import Tracks
from vaessl.experiments.datasets.cases import CaseData, Clip
from vaessl.experiments.scoring.cell import Cell
from vaessl.experiments.scoring.estimating import Estimated
from vaessl.experiments.store.cache import cache_folder
from vaessl.io.outputs import write_whole
from vaessl.methods.plugins.naming import OwnMethod
from vaessl.methods.saving import in_present_format
from vaessl.tracking.records import CurvePoint, Outcome, Storable, scored_by


class Work(Storable):
    """How far a cell has come."""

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


class Kept:
    """One cell's fit so far, and its estimates of the clips that it has heard."""

    def __init__(self, cell: Cell, device: str) -> None:
        self._cell, cache = cell, cache_folder()
        # Two projects may begin with the same file, and go on to use different ones.
        root = str(cell.method.code.root) if isinstance(cell.method, OwnMethod) else ""
        name = digest([cell.fit_key, root, scored_by(has_audio=True)])
        self._estimates = cache / "estimates" / name
        self._files = [cache / "unfinished" / f"{digest([cell.fit_key, root])}.json"]
        for key in (cell.fit_key, cell.key):  # Where earlier releases kept it.
            self._files.append(cache / "unfinished" / f"{digest([key, device])}.json")
            self._files += cache.glob(f"sweeps/*/{key}.json")

    def work(self) -> Work:
        """Only what still holds, now that a user's method may use other files."""
        work, method = Work.load(*self._files), self._cell.method
        folders = method.code.folders if isinstance(method, OwnMethod) else None
        if not work.outcome or (folders and not folders.are_as(work.used)):
            shutil.rmtree(self._estimates, ignore_errors=True)
        return Work() if folders and folders.changed(work.used) else work

    def save(self, work: Work) -> None:
        _write(self._files[0], work.model_dump_json().encode())

    def estimated(self, case: CaseData, clip: Clip) -> Estimated | None:
        with (
            suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
            np.load(self._file_of(case, clip)) as kept,
        ):
            return Estimated(Tracks(*(kept[name] for name in Tracks._fields)), str(kept["faults"]))
        return None

    def save_estimated(self, case: CaseData, clip: Clip, estimated: Estimated) -> None:
        np.savez(content := io.BytesIO(), faults=estimated.faults, **estimated.tracks._asdict())
        _write(self._file_of(case, clip), content.getvalue())

    def forget(self) -> None:
        shutil.rmtree(self._estimates, ignore_errors=True)
        for file in self._files:
            with suppress(OSError):
                file.unlink()

    def _file_of(self, case: CaseData, clip: Clip) -> Path:
        return self._estimates / f"{digest([clip.key, case.sources_in(clip), case.is_live])}.npz"


def _write(file: Path, content: bytes) -> None:
    with suppress(OSError):
        write_whole({file: content})
