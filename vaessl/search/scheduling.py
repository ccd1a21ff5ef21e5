"""The loop that hands cells to workers, and their results to MLflow and Optuna."""

import statistics
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any, Protocol

import optuna

from vaessl.datasets.dataset import Dataset
from vaessl.errors import redact
from vaessl.methods.base import CURVE_ACCURACY
from vaessl.scoring.cell import Cell
from vaessl.scoring.records import SELECTION_ACCURACY, RunRecord, State
from vaessl.scoring.unfinished import Work
from vaessl.search.ledger import Ledger
from vaessl.search.spec import Sweep
from vaessl.search.studies import Study, tell
from vaessl.search.work import MissingFeatures, is_at_rung

_TRIES_AFTER_LOST_WORKER = 2
_POLL_S = 5


class Workers(Protocol):
    lost: tuple[type[BaseException], ...]
    """The errors that mean a worker died, and not that the cell is bad."""

    def share(self, dataset: Dataset) -> None: ...
    def capacity(self) -> int: ...
    def submit(self, *arguments: Any, with_features: bool) -> Future[Work]: ...
    def poll(self) -> str | None:
        """Look after workers that have sent nothing lately, and say what holds them up."""

    def close(self) -> None: ...


@dataclass
class _Job:
    cell: Cell
    trials: list[optuna.Trial]
    work: Work
    tags: dict[str, str]
    workers_lost: int = 0


def _is_hopeless(job: _Job) -> bool:
    """Judged at the quarters alone, since other checkpoints fall where the clock puts them."""
    trial, curve = job.trials[0], [p for p in job.work.curve if CURVE_ACCURACY in p.metrics]
    befores = [0, *(point.step for point in curve)]
    rungs = [
        point
        for point, before in zip(curve, befores, strict=False)
        if is_at_rung(point.step, before, job.work.steps)
    ]
    known = trial.study.trials[trial.number].intermediate_values
    for point in rungs:
        if point.step not in known:
            trial.report(point.metrics[CURVE_ACCURACY], point.step)
    return job.work.curve[-1] in rungs and trial.should_prune()


class Scheduler:
    def __init__(
        self,
        sweep: Sweep,
        ledger: Ledger,
        workers: Workers,
        device: str,
        say: Callable[[str], None],
    ) -> None:
        self._sweep, self._ledger, self._workers = sweep, ledger, workers
        self._device, self._say = device, say
        self._dataset: Dataset | None = None
        self._running: dict[Future[Work], _Job] = {}
        self._open: dict[str, _Job] = {}
        self._ended: dict[str, RunRecord] = {}

    def run(self, studies: list[Study], waiting: list[str]) -> None:
        """`waiting` names the method of each cell still to run, for the estimate of time left."""
        self._waiting = list(waiting)
        jobs = self._jobs(studies)
        self._fill(jobs)
        hold_up = None
        while self._running:
            # The timeout lets a cluster that has grown take more cells.
            futures = wait(self._running, _POLL_S, FIRST_COMPLETED).done
            if not futures and (now := self._workers.poll()) != hold_up and (hold_up := now):
                self._say(hold_up)
            ended = [end for future in futures if (end := self._collect(future))]
            if self._sweep.sampler == "grid":
                self._fill(jobs)  # Workers need not wait for the logging; TPE needs the result.
            for end in ended:
                self._end(*end)
            self._fill(jobs)

    def _jobs(self, studies: list[Study]) -> Iterator[_Job]:
        for study in studies:
            for trial, cell in study.ask(lambda cell: bool(self._ledger.done(cell))):
                if run := self._ledger.done(cell) or self._ended.get(cell.key):
                    self._tell(trial, run)
                elif cell.key in self._open:
                    self._open[cell.key].trials.append(trial)
                else:
                    work = self._ledger.saved_work(cell)
                    self._open[cell.key] = _Job(cell, [trial], work, study.group.tags)
                    yield self._open[cell.key]

    def _fill(self, jobs: Iterator[_Job]) -> None:
        while len(self._running) < self._workers.capacity() and (job := next(jobs, None)):
            if self._dataset is None:
                self._say("Loading the features, and building those that are new.")
                self._dataset = self._ledger.plan.load()
                self._workers.share(self._dataset)
            if job.work.is_pruned:
                self._end(job, "pruned", "")
                continue
            if job.work.outcome and job.cell.is_trained:
                self._say(f"Scoring {job.cell.name}, which is trained already.")
            if job.work.checkpoint:
                self._say(f"Resuming {job.cell.name} from step {job.work.curve[-1].step}.")
            self._submit(job)

    def _submit(self, job: _Job, with_features: bool = False) -> None:
        arguments = job.cell, job.work, self._device, self._sweep.checkpoint_s, self._sweep.prune
        self._running[self._workers.submit(*arguments, with_features=with_features)] = job

    def _collect(self, future: Future[Work]) -> tuple[_Job, State, str] | None:
        """Save what came back, and either send the cell on or say how it has ended."""
        job = self._running.pop(future)
        try:
            job.work = future.result()
        except MissingFeatures:
            self._submit(job, with_features=True)
            return None
        except Exception as error:
            job.workers_lost += 1
            if (
                not isinstance(error, self._workers.lost)
                or job.workers_lost > _TRIES_AFTER_LOST_WORKER
            ):
                return job, "failed", "".join(traceback.format_exception(error))
            self._say(f"A worker died; trying {job.cell.name} again.")
        else:
            if job.work.scores:
                return job, "finished", ""
            job.work.save(self._ledger.work_file(job.cell))
            if self._sweep.prune and not job.work.outcome and _is_hopeless(job):
                return job, "pruned", ""
        self._submit(job)
        return None

    def _end(self, job: _Job, state: State, error: str) -> None:
        assert self._dataset is not None
        run = self._ledger.record(job.cell, job.work, state, error, self._dataset, self._device)
        self._ended[job.cell.key] = run = self._ledger.store.tagged(run, job.tags)
        for trial in self._open.pop(job.cell.key).trials:
            self._tell(trial, run)
        self._waiting.remove(job.cell.method)
        detail = f": {redact(error).strip().splitlines()[-1]}" if error else ""
        if SELECTION_ACCURACY in run.metrics:
            detail = f", {run.metrics[SELECTION_ACCURACY]:.1f} % on the validation labels"
        count = f"[{len(self._ended)}/{len(self._ended) + len(self._waiting)}]"
        self._say(f"{count} {run.name}: {state}{detail}{self._time_left()}")

    def _tell(self, trial: optuna.Trial, run: RunRecord) -> None:
        if self._sweep.prune:  # Later cells are pruned against this curve.
            known = trial.study.trials[trial.number].intermediate_values
            for step, accuracy in self._ledger.store.history(run.run_id, CURVE_ACCURACY).items():
                if step not in known:
                    trial.report(accuracy, step)
        # A method without training is never ranked, but Optuna needs a value.
        tell(trial, run.state, run.run_id, run.metrics.get(SELECTION_ACCURACY, 0.0))

    def _time_left(self) -> str:
        timed = [run for run in self._ledger.latest.values() if "seconds" in run.metrics]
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
