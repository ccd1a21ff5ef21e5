"""Running a sweep: plan, finish what is missing, report."""

import gc
import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from vaessl.core.digests import digest
from vaessl.core.errors import InputError, listed, raise_faults, storage_faults_explained, unknown
from vaessl.core.resources import MAX_WORKERS
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.runner.ledger import Ledger
from vaessl.experiments.runner.workers import LocalWorkers, Workers
from vaessl.experiments.scoring.cell import Cell, needs_of
from vaessl.experiments.scoring.estimating import note_streams
from vaessl.experiments.scoring.steps import check_device
from vaessl.methods.plugins.naming import GivenMethod
from vaessl.methods.registry import methods_named
from vaessl.reports.choice import Choice, is_of
from vaessl.reports.comparison import Comparison, Entry
from vaessl.reports.searches import searches
from vaessl.search.scheduling import Scheduler
from vaessl.search.spec import Sweep, sweep_files
from vaessl.search.studies import Group, Study, has_finished, open_storage, plan_groups
from vaessl.simulation.scenarios.loading import load_scenario
from vaessl.tracking.embedded import sqlite_uri
from vaessl.tracking.records import SWEEP_FILE, RunRecord, written_count
from vaessl.tracking.runs import RunStore
from vaessl.workflows.report import build_report
from vaessl.workflows.running import LeftOut


@dataclass(frozen=True)
class SweepResult:
    parent_run_id: str | None
    """None after a dry run."""
    _runs: list[RunRecord] = field(repr=False)
    _methods: Mapping[GivenMethod, str] = field(repr=False)
    _is_a_suite: bool = field(default=False, repr=False)

    @property
    def failed(self) -> list[str]:
        """The names of the cells that failed."""
        failed = (run for run in self._runs if run.state == "failed")
        return [run.name + f" on {run.tags['scenario']}" * self._is_a_suite for run in failed]

    def best(
        self, method: GivenMethod, labels: int | None, scenario: str | None = None
    ) -> dict[str, Any] | None:
        """The settings that did best on the J validation labels, if any ran.

        They are alpha, the learning rate, and whatever else the sweep varied. The highest accuracy
        wins, then the lowest MAE, then the smallest value. A suite needs the `scenario`'s name.
        """
        known = sorted({run.tags["scenario"] for run in self._runs})
        if scenario not in known and (scenario or self._is_a_suite):
            raise InputError(unknown("scenario", str(scenario), known))
        runs = [run for run in self._runs if scenario in (None, run.tags["scenario"])]
        name = self._methods.get(method) or Path(str(method)).name
        alike = [
            entry
            for entry in (Comparison(runs).candidates if runs else [])
            if (entry.first.tags["method"], entry.labels) == (name, str(written_count(labels)))
        ]
        return min(alike, key=Entry.rank).tuned if alike else None


def runs_of(*results: SweepResult) -> list[RunRecord]:
    return [run for result in results for run in result._runs]


@storage_faults_explained()
def run_sweep(
    sweep: Sweep,
    *,
    workers: int = 1,
    scheduler: str | None = None,
    storage: str | None = None,
    device: str = "cpu",
    dry_run: bool = False,
    builds_on: Sequence[SweepResult] = (),
    adopt_run: bool = True,
    say: Callable[[str], None] = print,
) -> SweepResult:
    """Run the cells that this sweep has not yet finished, and log its report.

    `storage` is Optuna's database URL. The runs of `builds_on` join the report. Under
    `mlflow run`, `adopt_run` makes that run the sweep's parent.
    """
    if not 1 <= workers <= MAX_WORKERS or (scheduler and workers > 1):
        raise InputError(f"workers = {workers}: use 1 to {MAX_WORKERS}, or else a scheduler alone.")
    if not scheduler:
        check_device(device)
    methods = methods_named(name for block in sweep.blocks() for name in block.methods)
    groups, files = _planned(sweep, methods), sweep_files(sweep, methods)
    ledger = Ledger.of_a_sweep(next(iter(groups)), RunStore(), sweep.name, sweep.prune)
    ledger.suite = [plan.key for plan in groups]
    uri = storage or os.environ.get("VAESSL_OPTUNA_STORAGE") or sqlite_uri(Path("optuna.db"))
    # A grid's plan needs nothing from Optuna, so a dry run of one leaves no study behind.
    database = open_storage(None if dry_run and sweep.sampler == "grid" else uri)
    is_whole = has_finished(files[SWEEP_FILE], ledger)
    studies, waiting, cells = {}, list[str](), 0
    for plan, own in groups.items():
        ledger.turn_to(plan)
        studies[plan] = [Study(group, sweep, ledger, database, is_whole) for group in own]
        missing, count = _announce(sweep, studies[plan], ledger, None if scheduler else device, say)
        waiting, cells = waiting + missing, cells + count
    if is_a_suite := len(groups) > 1:
        say(f"In all, {cells} cells: {cells - len(waiting)} done, {len(waiting)} to run.")
    runs = list[RunRecord]()
    if dry_run:
        for plan in studies:
            ledger.turn_to(plan)
            runs += _runs(studies[plan], ledger, {}, writes=False)
        return SweepResult(None, runs, methods, is_a_suite)

    # Finished cells count too, so that a resumed cell keeps its number of threads.
    with (
        closing(_workers(min(workers, cells), scheduler, ledger.scope)) as pool,
        ledger.open(sweep.name, adopt_run),
    ):
        store, parent_id = ledger.store, str(ledger.parent_id)
        store.log_files(parent_id, files)
        work = Scheduler(sweep, ledger, pool, waiting, say)
        for plan in studies:
            ledger.turn_to(plan)
            work.run(studies[plan], device)
            gc.collect()  # A plan holds cycles, which keep its windows.
            runs += (ended := _runs(studies[plan], ledger, work.ended, writes=True))
            for search in searches(Comparison(ended)) if ended else ():
                say("\n".join(search.winner() + search.doubts()))
        result = SweepResult(parent_id, runs, methods, is_a_suite)
        _log_report(store, parent_id, runs_of(*builds_on, result), sweep.report)
        if result.failed:
            store.end(parent_id, "failed")
    return result


def _planned(sweep: Sweep, methods: Mapping[GivenMethod, str]) -> dict[DatasetPlan, list[Group]]:
    """Every scenario and every cell is checked before the first one runs."""
    strangers = [
        name for name in sweep.report.methods if not any(is_of(name, m) for m in methods.values())
    ]
    raise_faults([f"report: {unknown('method', name, methods.values())}" for name in strangers])
    scenarios = [load_scenario(s, speech=sweep.speech, array=sweep.array) for s in sweep.scenarios]
    names = [scenario.name for scenario in scenarios]
    if doubled := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"two scenarios are called {listed(doubled)}. Give each its own name.")
    needs = needs_of(methods.values(), [j for block in sweep.blocks() for j in block.labels])
    groups, left_out = dict[DatasetPlan, list[Group]](), LeftOut(len(scenarios))
    for scenario in scenarios:
        plan = DatasetPlan(scenario, needs=needs)
        plan.is_in_a_suite = len(scenarios) > 1
        if twin := next((each for each in groups if each.key == plan.key), None):
            raise InputError(
                f"{twin.scenario.name} and {scenario.name} are the same data. Keep one."
            )
        note_streams(dict.fromkeys(methods.values()), plan.cases)
        groups[plan] = plan_groups(sweep, plan, methods, left_out)
        if plan.is_in_a_suite:
            plan.release()
    left_out.conclude()
    return groups


def _announce(
    sweep: Sweep,
    studies: list[Study],
    ledger: Ledger,
    device: str | None,
    say: Callable[[str], None],
) -> tuple[list[str], int]:
    """Print the plan, for `device` if it runs here.

    Returns the method of each cell still to run, and the number of all cells.
    """
    say(f"Sweep '{sweep.name}' on the scenario '{ledger.plan.scenario.name}', by {sweep.sampler}:")
    waiting = []
    seen: set[str] = set()
    total = trained = 0
    for study in studies:
        cells = {cell.key: cell for cell in study.cells() if cell.key not in seen}
        seen |= cells.keys()
        open_cells = [cell for cell in cells.values() if not ledger.done(cell)]
        missing = len(open_cells) + study.undrawn()
        count = len(cells) + study.undrawn()
        say(f"  {study.group.describe()}: {missing} of {count} to run")
        untrained = [cell for cell in open_cells if not (cell.is_trained and ledger.earlier(cell))]
        trained += len(open_cells) - len(untrained)
        if device and untrained and (cost := untrained[0].cost(ledger.plan, device)):
            say(f"    Each cell of {cost}")
        waiting += [study.group.method] * missing
        total += count
    say(f"{total} cells: {total - len(waiting)} done, {len(waiting)} to run.")
    if trained:
        say(f"Of those to run, {trained} are trained already, and are only scored.")
    return waiting, total


def _workers(count: int, scheduler: str | None, scope: str) -> Workers:
    if not scheduler:
        return LocalWorkers(count)
    try:
        from vaessl.search.cluster import ClusterWorkers
    except ModuleNotFoundError:
        raise InputError("--scheduler needs Dask. Install it: pip install distributed") from None
    return ClusterWorkers(scheduler, scope)


def _runs(
    studies: list[Study], ledger: Ledger, ended: dict[str, RunRecord], writes: bool
) -> list[RunRecord]:
    """A cell that ran before its grid was widened joins the search."""
    cells, tags = dict[str, Cell](), defaultdict[str, dict[str, str]](dict)
    for study in studies:
        for cell in study.cells():
            cells[cell.key] = cell
            tags[cell.key] |= study.group.tags
    runs = []
    for key, cell in cells.items():
        if not (run := ended.get(key) or ledger.done(cell) or ledger.earlier(cell)):
            continue
        if writes:
            runs.append(
                ledger.store.tagged(run if key in ended else ledger.reused(cell, run), tags[key])
            )
        else:
            runs.append(replace(run, tags=run.tags | tags[key]))
    return runs


def _log_report(store: RunStore, parent_id: str, runs: list[RunRecord], choice: Choice) -> None:
    shown = [(run.run_id, run.searched) for run in runs]
    contents = {"vaessl.report_of": digest([shown, choice.model_dump_json()])}
    if not contents.items() <= store.get(parent_id).tags.items():
        store.log_files(parent_id, build_report(store, runs, choice), below="report")
        store.log(parent_id, tags=contents)
