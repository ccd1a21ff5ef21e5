"""Many clips heard by one model, on several processes, so that a stopped command can go on."""

import functools
import os
import pickle
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import suppress
from pathlib import Path

import numpy as np

from vaessl.datasets.cases import CaseData, Clip
from vaessl.features.digests import digest
from vaessl.features.store import cache_folder
from vaessl.scoring.estimating import Estimated, Model, heard
from vaessl.scoring.records import scored_by
from vaessl.tracks.table import Tracks


class KeptEstimates:
    """They wait in the cache until their run is logged."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._folder = cache_folder() / "estimates" / digest([model.key, scored_by(has_audio=True)])

    def of(
        self, case: CaseData, pool: Executor | None, progress: Callable[[int, int], None]
    ) -> Sequence[Estimated]:
        every = [(clip, case.sources_in(clip), case.is_live) for clip in case.clips]
        files = [self._folder / f"{digest([clip.key, *how])}.npz" for clip, *how in every]
        found = {n: kept for n, file in enumerate(files) if (kept := _loaded(file))}
        tasks = {n: task for n, task in enumerate(every) if n not in found}
        progress(len(found), len(files))
        for number, estimated in self._heard(tasks, pool):
            found[number] = estimated
            _save(estimated, files[number])
            progress(len(found), len(files))
        return [found[number] for number in range(len(files))]

    def _heard(
        self, tasks: dict[int, tuple[Clip, int, bool]], pool: Executor | None
    ) -> Iterator[tuple[int, Estimated]]:
        if not pool:
            yield from ((n, heard(self._model, *task)) for n, task in tasks.items())
            return
        # A network may be far larger than a recording, so each worker reads it once.
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "model")).write_bytes(pickle.dumps(self._model))
            numbers = {pool.submit(_heard_by, file, *task): n for n, task in tasks.items()}
            yield from ((numbers[future], future.result()) for future in as_completed(numbers))

    def forget(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)


@functools.lru_cache(maxsize=1)
def _model_in(file: Path) -> Model:
    return pickle.loads(file.read_bytes())


def _heard_by(file: Path, clip: Clip, sources: int, is_live: bool) -> Estimated:
    return heard(_model_in(file), clip, sources, is_live)


def _loaded(file: Path) -> Estimated | None:
    with (
        suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
        np.load(file) as kept,
    ):
        return Estimated(Tracks(*(kept[name] for name in Tracks._fields)), str(kept["faults"]))
    return None


def _save(estimated: Estimated, file: Path) -> None:
    with suppress(OSError):  # A cache that is read-only or full must not stop the work.
        file.parent.mkdir(parents=True, exist_ok=True)
        partial = file.with_suffix(f".{os.getpid()}.npz")
        np.savez(partial, faults=estimated.faults, **estimated.tracks._asdict())
        partial.replace(file)
