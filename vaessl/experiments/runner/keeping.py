"""What waits in the cache: unfinished fits, and what each model has made of each clip.

A cache that is read-only or full must not stop the work, so writes may fail.
"""

import io
import json
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from vaessl.core.digests import digest, file_stamp, sha256
from vaessl.core.tracks.table import Tracks
from vaessl.engine import weights
from vaessl.engine.tuning import ENGINE_REVISION
from vaessl.experiments.datasets.cases import CaseData
from vaessl.experiments.scoring.cell import Cell
from vaessl.experiments.scoring.estimating import Estimated
from vaessl.experiments.store.cache import ESTIMATES, cache_folder
from vaessl.io.outputs import write_whole
from vaessl.methods.plugins.dependencies import Used
from vaessl.methods.plugins.naming import OwnMethod
from vaessl.methods.saving import WEIGHTS, in_present_format
from vaessl.tracking.records import FOLD_MODELS, CurvePoint, Outcome, Storable


class Work(Storable):
    """How far a cell has come."""

    format: Literal[1] = 1
    seconds: float = 0
    curve: list[CurvePoint] = []  # noqa: RUF012 (pydantic copies defaults)
    checkpoint: bytes | None = None
    folds: list[dict[str, bytes]] = []  # noqa: RUF012
    """The model of each fold that is fitted."""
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


class Uses(NamedTuple):
    """All that a user's method has used so far. It comes before the result that rests on it."""

    files: Used
    libraries: list[str]


class Kept:
    """One cell's fit so far."""

    def __init__(self, cell: Cell, device: str) -> None:
        self._cell, cache = cell, cache_folder()
        self._files = [cache / "unfinished" / f"{digest([cell.fit_key, _root_of(cell)])}.json"]
        for key in (cell.fit_key, cell.key):  # Where earlier releases kept it.
            self._files.append(cache / "unfinished" / f"{digest([key, device])}.json")
            self._files += cache.glob(f"sweeps/*/{key}.json")

    def work(self) -> Work:
        """Only what still holds, now that a user's method may use other files."""
        work, method = Work.load(*self._files), self._cell.method
        has_changed = isinstance(method, OwnMethod) and method.code.folders.changed(work.used)
        return Work() if has_changed else work

    def save(self, work: Work) -> None:
        _write(self._files[0], work.model_dump_json().encode())

    def forget(self) -> None:
        for file in self._files:
            with suppress(OSError):
                file.unlink()


class Estimates:
    """One model's. They outlast its run, so that scoring them in another way runs no model."""

    def __init__(self, cell: Cell, fitted: Outcome | None = None) -> None:
        learned = [fitted.model[WEIGHTS], fitted.artifacts.get(FOLD_MODELS, b"")] if fitted else []
        engine = ENGINE_REVISION, file_stamp(weights.WEIGHTS)
        name = digest([cell.fit_key, _root_of(cell), *engine, *map(sha256, learned)])
        self._folder, self.uses = cache_folder() / ESTIMATES / name, Uses({}, [])
        if isinstance(cell.method, OwnMethod):
            with suppress(OSError, ValueError, TypeError):
                uses = Uses(*json.loads((self._folder / "uses.json").read_bytes()))
                if cell.method.code.folders.are_as(uses.files):
                    self.uses = uses
                    return
            shutil.rmtree(self._folder, ignore_errors=True)

    def of(self, case: CaseData, number: int) -> Estimated | None:
        with (
            suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
            np.load(self.file_of(case, number)) as kept,
        ):
            return Estimated(Tracks(*kept["tracks"]), str(kept["faults"]), float(kept["seconds"]))
        return None

    def save(self, case: CaseData, number: int, estimated: Estimated) -> None:
        tracks, faults, seconds, _ = estimated
        np.savez_compressed(content := io.BytesIO(), tracks=tracks, faults=faults, seconds=seconds)
        _write(self.file_of(case, number), content.getvalue())

    def save_uses(self, uses: Uses) -> None:
        _write(self._folder / "uses.json", json.dumps(uses).encode())

    def file_of(self, case: CaseData, number: int) -> Path:
        clip = case.clips[number]
        return self._folder / f"{digest([clip.key, case.sources_in(clip), case.is_live])}.npz"


def _root_of(cell: Cell) -> str:
    """Two projects may begin with the same file, and go on to use different ones."""
    return str(cell.method.code.root) if isinstance(cell.method, OwnMethod) else ""


def _write(file: Path, content: bytes) -> None:
    with suppress(OSError):
        write_whole({file: content})
