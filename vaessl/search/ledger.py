"""A sweep's record: its tracked runs, and its unfinished work on the driver's disk."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from vaessl.datasets.dataset import Dataset
from vaessl.datasets.plan import DatasetPlan
from vaessl.errors import InputError, warn
from vaessl.features.digests import digest
from vaessl.features.store import cache_folder
from vaessl.scoring.cell import Cell
from vaessl.scoring.records import REPLACES_TAG, TRAINING_KEY_TAG, RunRecord, State
from vaessl.scoring.unfinished import Work
from vaessl.search.spec import Sweep
from vaessl.tracking.cells import (
    cell_tags,
    data_params,
    log_outcome,
    logged_fit,
    plan_scored_by,
    scenario_tags,
)
from vaessl.tracking.connection import TrackingError
from vaessl.tracking.runs import RunStore

SWEEP_FILE = "sweep.json"
_LOGGING_TRIES = 3
_DONE = ("finished", "pruned")


class Ledger:
    def __init__(self, name: str, plan: DatasetPlan, store: RunStore, prune: bool) -> None:
        self.name, self.plan, self.store = name, plan, store
        self._done_states = _DONE if prune else ("finished",)
        self._key, self._scored_by = digest(name), plan_scored_by(plan)
        self.scope = digest([store.client.tracking_uri, store.experiment_id, name])
        self._folder = cache_folder() / "sweeps" / self.scope
        self._tags = {"sweep": name, "vaessl.sweep_key": self._key}
        self.refresh()

    def refresh(self) -> None:
        self._runs = self.store.search({"vaessl.sweep_key": self._key})
        cells = [run for run in self._runs if run.tags["kind"] == "cell"]
        ended = (run for run in cells if run.state in self._done_states)
        self.fitted = {run.tags["vaessl.cell_key"]: run for run in ended if self._trains_alike(run)}
        """The runs that need no more training, whatever they were scored on and by."""
        self._data_keys = {run.tags["vaessl.data_key"] for run in self.fitted.values()}
        # The latest run of each cell, unless an earlier one is done.
        self.latest = {run.tags["vaessl.cell_key"]: run for run in sorted(cells, key=self._is_done)}

    def _trains_alike(self, run: RunRecord) -> bool:
        if key := run.tags.get(TRAINING_KEY_TAG):
            return key == self.plan.training_key
        return self.plan.trains_like(run.cases, run.tags["vaessl.data_key"])

    def _is_done(self, run: RunRecord) -> bool:
        is_current = run.state == "pruned" or run.scored_by == self._scored_by
        return run.state in self._done_states and is_current

    def done(self, cell: Cell) -> RunRecord | None:
        run = self.latest.get(cell.key)
        return run if run and self._is_done(run) else None

    def _earlier(self, cell: Cell) -> RunRecord | None:
        runs = filter(None, (self.fitted.get(cell.key_on(key)) for key in self._data_keys))
        return max(runs, key=self._runs.index, default=None)

    def earlier_fit(self, cell: Cell) -> RunRecord | None:
        return self._earlier(cell) if cell.is_trained else None

    def work_file(self, cell: Cell) -> Path:
        return self._folder / f"{cell.fit_key}.json"

    def saved_work(self, cell: Cell) -> Work:
        """From the run that trained the cell, or else from its last checkpoint."""
        if run := self.earlier_fit(cell):
            try:
                return logged_fit(self.store, run)
            except InputError as error:
                warn(f"{cell.name} must be trained again. {error}")
        # Earlier releases named it by all of the data. A store that has moved had another scope.
        names = self.work_file(cell).name, f"{cell.key}.json"
        folders = [self._folder, *(sorted(self._folder.parent.glob("*")) if self._runs else ())]
        return Work.load(*(folder / name for folder in folders for name in names))

    def has_finished(self, sweep: Sweep) -> bool:
        """Whether a sweep with just these cells and trials has run to its end."""
        parents = [run for run in self._runs if run.tags["kind"] == "sweep"]
        if not (parents and parents[-1].state == "finished"):
            return False
        then, now = (
            self.store.read_json(parents[-1].run_id, SWEEP_FILE),
            sweep.model_dump(mode="json"),
        )
        keys = "methods", "labels", "seeds", "settings", "sampler", "trials", "prune", "also"
        return bool(then) and all(then[key] == now[key] for key in keys)

    @contextmanager
    def open(self, adopt: bool) -> Iterator[str]:
        """Take the sweep over, and give its parent run's ID."""
        self._folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(self._folder / "driver.lock").acquire(timeout=1)
        except Timeout:
            raise InputError(f"the sweep '{self.name}' is already running. Wait for it.") from None
        with lock:
            self.close_stale(spare=None)
            with self._parent(adopt) as self.parent_id:
                for run in self._runs:
                    if run.tags["kind"] == "cell":
                        self.store.move_under(self.parent_id, run)
                yield self.parent_id

    def close_stale(self, spare: str | None) -> None:
        """End the runs that a killed driver, or a request sent twice, has left running."""
        self.refresh()
        for run in self._runs:
            if run.state == "running" and run.run_id != spare:
                self.store.end(run.run_id, "interrupted")

    def record(
        self, cell: Cell, work: Work, state: State, error: str, dataset: Dataset, device: str
    ) -> RunRecord:
        """Make the run of a cell that has ended."""
        params = cell.params | data_params(self.plan, dataset, device)
        # MLflow's client waits for a server that is down, but gives up on a request that was cut.
        for tries_left in reversed(range(_LOGGING_TRIES)):
            try:
                self.latest[cell.key] = self._log(cell, params, work, state, error, dataset)
                break
            except (TrackingError, OSError):
                if not tries_left:
                    raise
                self.close_stale(spare=self.parent_id)
                if self.done(cell):
                    break
        if state in _DONE:
            for key in (cell.fit_key, cell.key):
                (self._folder / f"{key}.json").unlink(missing_ok=True)
        return self.latest[cell.key]

    def _log(
        self,
        cell: Cell,
        params: dict[str, Any],
        work: Work,
        state: State,
        error: str,
        dataset: Dataset,
    ) -> RunRecord:
        store, tags = self.store, cell_tags(cell, self.plan) | self._tags
        if earlier := self._earlier(cell):
            tags[REPLACES_TAG] = earlier.run_id
        with store.run(
            cell.name, tags, parent_id=self.parent_id, seconds_ago=work.seconds
        ) as run_id:
            store.log(run_id, params=params, points=work.curve)
            if work.scores:
                log_outcome(store, run_id, work.whole_outcome, work.seconds, dataset)
            store.end(run_id, state, error)
        return store.get(run_id)

    def _parent(self, adopt: bool) -> AbstractContextManager[str]:
        earlier = [run.run_id for run in self._runs if run.tags["kind"] == "sweep"]
        reopen_id = (adopt and self.store.launcher_run_id) or (earlier[-1] if earlier else None)
        tags = scenario_tags(self.plan) | self._tags | {"kind": "sweep"}
        return self.store.run(self.name, tags, reopen_id=reopen_id)
