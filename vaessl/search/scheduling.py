"""A sweep's side of the runner: Optuna asks for cells, prunes them, and is told their results."""

import statistics
from collections.abc import Callable, Iterator

import optuna

from vaessl.core.errors import redact
from vaessl.experiments.datasets.dataset import Dataset
from vaessl.experiments.runner.driver import Ended, Runner
from vaessl.experiments.runner.keeping import Work
from vaessl.experiments.runner.ledger import Ledger
from vaessl.experiments.runner.tasks import is_at_rung
from vaessl.experiments.runner.workers import Workers
from vaessl.experiments.scoring.cell import Cell
from vaessl.methods.base import CURVE_ACCURACY
from vaessl.search.spec import Sweep
from vaessl.search.studies import Study, tell
from vaessl.tracking.records import SELECTION_ACCURACY, RunRecord


class Scheduler:
    def __init__(
        self,
        sweep: Sweep,
        ledger: Ledger,
        workers: Workers,
        waiting: list[str],
        say: Callable[[str], None],
    ) -> None:
        """`waiting` names the method of each cell still to run, for the estimate of time left."""
        self._sweep, self._ledger, self._workers, self._say = sweep, ledger, workers, say
        self._waiting = list(waiting)
        self._trials: dict[str, list[optuna.Trial]] = {}
        """Of each cell that is running."""
        self.ended: dict[str, RunRecord] = {}

    def run(self, studies: list[Study], device: str) -> None:
        """Those of the ledger's plan. Its data is let go of afterwards."""
        sweep, is_hopeless = self._sweep, self._is_hopeless if self._sweep.prune else None
        how = device, sweep.checkpoint_s, sweep.timeout_s, self._say
        runner = Runner(self._ledger, self._workers, self._load, *how, is_hopeless=is_hopeless)
        try:
            # TPE needs each result before it draws the next cell.
            for ended in runner.run(self._cells(studies), sweep.sampler == "grid"):
                self._end(ended)
        finally:
            for study in studies:
                study.fail_running()

    def _load(self) -> Dataset:
        name = self._ledger.plan.scenario.name
        self._say(f"Loading the features of '{name}', and building those that are new.")
        return self._ledger.plan.load()

    def _cells(self, studies: list[Study]) -> Iterator[Cell]:
        for study in studies:
            for trial, cell in study.ask(lambda cell: bool(self._ledger.done(cell))):
                if run := self.ended.get(cell.key) or self._ledger.done(cell):
                    self._tell(trial, run)
                elif cell.key in self._trials:
                    self._trials[cell.key].append(trial)
                else:
                    self._trials[cell.key] = [trial]
                    yield cell

    def _is_hopeless(self, cell: Cell, work: Work) -> bool:
        """Judged at the quarters alone, since other checkpoints fall where the clock puts them."""
        trial = self._trials[cell.key][0]
        curve = [p for p in work.curve if CURVE_ACCURACY in p.metrics]
        befores = [0, *(point.step for point in curve)]
        rungs = [
            point
            for point, before in zip(curve, befores, strict=False)
            if is_at_rung(point.step, before, work.steps)
        ]
        _report(trial, {point.step: point.metrics[CURVE_ACCURACY] for point in rungs})
        return work.curve[-1] in rungs and trial.should_prune()

    def _end(self, ended: Ended) -> None:
        cell, run, failure = ended
        self.ended[cell.key] = run
        for trial in self._trials.pop(cell.key):
            self._tell(trial, run)
        self._waiting.remove(cell.method)
        detail = f": {redact(failure.cause)}" if failure else ""
        if SELECTION_ACCURACY in run.metrics:
            detail = f", {run.metrics[SELECTION_ACCURACY]:.1f} % on the validation labels"
        count = f"[{len(self.ended)}/{len(self.ended) + len(self._waiting)}]"
        self._say(f"{count} {run.name}: {run.state}{detail}{self._time_left()}")

    def _tell(self, trial: optuna.Trial, run: RunRecord) -> None:
        if self._sweep.prune:  # Later cells are pruned against this curve.
            _report(trial, self._ledger.store.history(run.run_id, CURVE_ACCURACY))
        # A method without training is never ranked, but Optuna needs a value.
        tell(trial, run.state, run.run_id, run.metrics.get(SELECTION_ACCURACY, 0.0))

    def _time_left(self) -> str:
        runs = [*self._ledger.fitted, *self.ended.values()]
        timed = [run for run in runs if "seconds" in run.metrics]
        if not (self._waiting and timed):
            return ""

        def typical_s(method: str) -> float:
            alike = [run for run in timed if run.tags["method"] == method] or timed
            return statistics.fmean(run.metrics["seconds"] for run in alike)

        total_s = sum(
            typical_s(method) * self._waiting.count(method) for method in set(self._waiting)
        )
        left_s = total_s / min(self._workers.capacity(), len(self._waiting))
        return (
            f" (about {left_s / 60:.0f} min left)"
            if left_s > 90
            else f" (about {left_s:.0f} s left)"
        )


def _report(trial: optuna.Trial, accuracies: dict[int, float]) -> None:
    known = trial.study.trials[trial.number].intermediate_values
    for step in sorted(accuracies.keys() - known.keys()):
        trial.report(accuracies[step], step)
