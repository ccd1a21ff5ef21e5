"""A command's record in MLflow: which cells are done or trained, and the runs of the rest."""

import functools
import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Self

from vaessl.core.digests import digest
from vaessl.core.errors import InputError
from vaessl.experiments.datasets.dataset import Dataset
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.runner.keeping import Work
from vaessl.experiments.runner.locks import LOCK_TAG, close_abandoned, lock_tags, locked
from vaessl.experiments.runner.recording import (
    cell_tags,
    data_params,
    log_outcome,
    log_scenario,
    plan_scored_by,
    scenario_tags,
)
from vaessl.experiments.scoring.cell import Cell
from vaessl.methods.plugins.naming import OwnMethod
from vaessl.methods.saving import changed_since
from vaessl.tracking.connection import TrackingError, release_interrupted_query
from vaessl.tracking.models import fetch_model
from vaessl.tracking.records import (
    DIRECTIONS_PARAM,
    LAST_USED_TAG,
    REPLACES_TAG,
    SWEEP_TAG,
    TRAINING_KEY_TAG,
    CurvePoint,
    Outcome,
    RunRecord,
    State,
)
from vaessl.tracking.runs import RunStore

_LOGGING_TRIES = 3


class Ledger:
    def __init__(
        self,
        plan: DatasetPlan,
        store: RunStore,
        kind: str,
        name: str,
        tags: dict[str, str],
        keeps_pruned: bool = False,
    ) -> None:
        """`kind` is the command. Its runs get the `tags`, and are found by the last of them."""
        self.plan, self.store, self._kind, self._name = plan, store, kind, name
        self.scope = digest([store.client.tracking_uri, store.experiment_id, name])
        self._query, self._tags = dict([*tags.items()][-1:]), tags | lock_tags(self.scope)
        self._done_states = ("finished", "pruned") if keeps_pruned else ("finished",)
        self.parent_id: str | None = None
        self._following: dict[str, tuple[str, int]] = {}
        """The run of each cell that is still training, and the last step that it has."""
        self._is_current = functools.cache(self._is_current)  # type: ignore[method-assign]
        self.suite: Collection[str] = ()
        """The keys of a suite's plans. Their runs may share a fit, but none replaces another."""
        self._refresh()

    @classmethod
    def of_a_sweep(cls, plan: DatasetPlan, store: RunStore, name: str, prunes: bool) -> Self:
        return cls(plan, store, "sweep", name, {"sweep": name, SWEEP_TAG: digest(name)}, prunes)

    @classmethod
    def of_a_training(cls, plan: DatasetPlan, store: RunStore, cells: Sequence[Cell]) -> Self:
        key = digest([plan.scenario.name, [cell.key for cell in cells]])
        return cls(plan, store, "train", key, {"vaessl.train_key": key})

    @classmethod
    def of_an_evaluation(cls, plan: DatasetPlan, store: RunStore, cells: Sequence[Cell]) -> Self:
        key = digest([[cell.key, cell.place_tags] for cell in cells])
        return cls(plan, store, "evaluate", key, {"vaessl.data_key": plan.key})

    def _refresh(self) -> None:
        runs = self.store.search(self._query)
        self.parents = [run for run in runs if run.tags["kind"] == self._kind]
        self.cells = [run for run in runs if run.tags["kind"] == "cell"]
        if self._kind == "evaluate":
            self.cells = [r for r in self.cells if r.tags["scenario"] == self.plan.scenario.name]
        elif self._kind == "train":  # Once it has ended, the same command trains afresh.
            self.parents = [run for run in self.parents[-1:] if run.state != "finished"]
            parent_ids = [run.run_id for run in self.parents]
            self.cells = [r for r in self.cells if r.tags.get("mlflow.parentRunId") in parent_ids]
        self.turn_to(self.plan)

    def turn_to(self, plan: DatasetPlan) -> None:
        self.plan = plan
        ended = (run for run in self.cells if run.state in self._done_states)
        self.fitted = [run for run in ended if self._trains_alike(run)]
        """The runs that need no more training, whatever they were scored on and by."""
        self._versions = {(run.tags["vaessl.data_key"], run.source_key) for run in self.fitted}
        self._by_key = defaultdict[str, list[RunRecord]](list)
        for run in self.fitted:
            self._by_key[run.tags["vaessl.cell_key"]].append(run)

    def _trains_alike(self, run: RunRecord) -> bool:
        if key := run.tags.get(TRAINING_KEY_TAG):
            return key == self.plan.training_key
        return self.plan.trains_like(run.cases, run.tags["vaessl.data_key"])

    def done(self, cell: Cell) -> RunRecord | None:
        for run in self._by_key[cell.key][::-1]:
            is_scored = run.state == "pruned" or run.scored_by == plan_scored_by(self.plan)
            if is_scored and self._is_current(cell.method, run, is_sure=True):
                return run
        return None

    def earlier(self, cell: Cell) -> RunRecord | None:
        """The latest run of the same fit, whatever it was scored on and by."""
        return next(reversed(self._same_fits(cell)), None)

    def _same_fits(self, cell: Cell) -> list[RunRecord]:
        runs = (run for version in self._versions for run in self._by_key[cell.key_on(*version)])
        current = (run for run in runs if self._is_current(cell.method, run, is_sure=False))
        return sorted(current, key=self.fitted.index)

    def _is_current(self, method: str, run: RunRecord, is_sure: bool) -> bool:
        """Whether nothing that a user's method used is known to have changed, or may have."""
        if not isinstance(method, OwnMethod):
            return True
        if (used := self.store.used_by(run)) is not None:
            folders = method.code.folders
            is_alike = run.source_key == method.code.key
            return is_alike and (folders.are_as(used) if is_sure else not folders.changed(used))
        # Earlier releases stored what a method imports in its model, which a pruned run lacks.
        alike = (r for r in self.fitted if r.source_key == run.source_key and "model_uri" in r.tags)
        with suppress(StopIteration, InputError):
            model = fetch_model(run.tags.get("model_uri") or next(alike).tags["model_uri"])
            return not (is_sure or changed_since(model, method))
        return False

    @contextmanager
    def open(self, parent_name: str | None = None, adopts: bool = True) -> Iterator[None]:
        """Take the command over. With `adopts`, a run that `mlflow run` made is the parent."""
        close_abandoned(self.store)
        command = f"the sweep '{self._name}'" if self._kind == "sweep" else "the same command"
        with locked(self.scope, command), ExitStack() as stack:
            self._close_stale()
            if parent_name:
                last_id = self.parents[-1].run_id if self.parents else None
                tags = scenario_tags(self.plan) | self._tags | {"kind": self._kind}
                reopen_id = (adopts and self.store.launcher_run_id) or last_id
                self.parent_id = stack.enter_context(
                    self.store.run(parent_name, tags, reopen_id=reopen_id)
                )
                if len(self.suite) < 2:
                    log_scenario(self.store, self.parent_id, self.plan)
                for run in self.cells:
                    self.store.move_under(self.parent_id, run)
            try:
                yield
            finally:
                release_interrupted_query()
                with suppress(TrackingError):
                    self._close_stale()

    def _close_stale(self) -> None:
        """End the runs that a killed driver, or a request sent twice, has left running."""
        for run in self.store.search(self._query, are_running=True):
            is_ours = self._kind == "sweep" or run.tags.get(LOCK_TAG) == self.scope
            if is_ours and run.run_id != self.parent_id:
                self.store.end(run.run_id, "interrupted")
        self._refresh()

    def reused(self, cell: Cell, run: RunRecord) -> RunRecord:
        """Of runs that contradict each other, a report shows the one that was last asked for."""
        tags = cell.place_tags | {LAST_USED_TAG: str(time.time())}
        replaced = [each for each in self.fitted if each.run_id == run.tags.get(REPLACES_TAG)]
        if any(map(self._is_of_another_set, replaced)):  # A set may come back into a suite.
            tags[REPLACES_TAG] = ""
        return self.store.tagged(run, tags)

    def _is_of_another_set(self, run: RunRecord) -> bool:
        return self.plan.key != run.tags["vaessl.data_key"] in self.suite

    def follow(
        self, cell: Cell, curve: Sequence[CurvePoint], dataset: Dataset, device: str
    ) -> None:
        """Log a learning curve while it grows. What is lost here is logged when the cell ends."""
        with suppress(TrackingError):
            if cell.key not in self._following:
                run_id = self.store.start(cell.name, self._tags_of(cell), self.parent_id)
                self._following[cell.key] = run_id, -1
                self.store.log(run_id, params=self._params_of(cell, dataset, device))
            run_id, last = self._following[cell.key]
            self.store.log(run_id, points=[point for point in curve if point.step > last])
            self._following[cell.key] = run_id, max(last, curve[-1].step)

    def record(
        self,
        cell: Cell,
        work: Work,
        outcome: Outcome | None,
        state: State,
        error: str,
        dataset: Dataset,
        device: str,
    ) -> RunRecord:
        """Make the run of a cell that has ended."""
        store, tags = self.store, self._tags_of(cell)
        # MLflow's client waits for a server that is down, but gives up on a request that was cut.
        for tries_left in reversed(range(_LOGGING_TRIES)):
            run_id, last = self._following.pop(cell.key, (None, -1))
            try:
                run_id = run_id or store.start(cell.name, tags, self.parent_id, work.seconds)
                with store.run(cell.name, tags, reopen_id=run_id):
                    points = [point for point in work.curve if point.step > last]
                    store.log(run_id, params=self._params_of(cell, dataset, device), points=points)
                    if isinstance(cell.method, OwnMethod):
                        store.log_used(run_id, work.used)
                    if not self.parent_id:
                        log_scenario(store, run_id, self.plan)
                    if outcome:
                        log_outcome(store, run_id, outcome, work.seconds, dataset)
                    store.end(run_id, state, error)
                self.cells.append(logged := store.get(run_id))
                return logged
            except (TrackingError, OSError):
                if not tries_left:
                    raise
                self._close_stale()
                if run := self.done(cell):
                    return run
        raise AssertionError

    def _tags_of(self, cell: Cell) -> dict[str, Any]:
        runs = [run for run in self._same_fits(cell) if not self._is_of_another_set(run)]
        replaced = {REPLACES_TAG: runs[-1].run_id} if runs else {}
        return cell_tags(cell, self.plan) | self._tags | replaced

    def _params_of(self, cell: Cell, dataset: Dataset, device: str) -> dict[str, Any]:
        count = len(dataset.grid_deg)
        is_fewer = cell.is_trained and dataset.labels_are_directions and (cell.labels or 0) > count
        is_fewer &= cell.label_choice == "balanced"
        fewer = {DIRECTIONS_PARAM: count} if is_fewer else {}
        return cell.params | data_params(self.plan, dataset, device) | fewer
