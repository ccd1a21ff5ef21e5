"""The one loop that hands cells to workers, and their results to the ledger."""

import queue
import threading
import time
import traceback
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from vaessl.core.errors import InputError, inform, listed, warn
from vaessl.experiments.datasets.cases import CaseData
from vaessl.experiments.datasets.dataset import Dataset
from vaessl.experiments.runner.keeping import Estimates, Kept, Uses, Work
from vaessl.experiments.runner.ledger import Ledger
from vaessl.experiments.runner.recording import logged_fit
from vaessl.experiments.runner.tasks import (
    Event,
    Failed,
    Fit,
    Hear,
    Heard,
    Said,
    Score,
    Stepped,
    Task,
)
from vaessl.experiments.runner.workers import Workers
from vaessl.experiments.scoring.cell import Cell, GivenCell
from vaessl.experiments.scoring.estimating import Estimated
from vaessl.experiments.scoring.steps import ClipOf, clips_to_hear, scored_cases
from vaessl.methods.plugins.dependencies import UNKNOWN, merged
from vaessl.methods.plugins.naming import OwnMethod
from vaessl.methods.saving import described, with_code
from vaessl.tracking.records import CurvePoint, Outcome, RunRecord, State

StageProgress = Callable[[str, int, int], None]
_TRIES_AFTER_LOST_WORKER = 2
_POLL_S = _FOLLOWING_S = 5


class Ended(NamedTuple):
    cell: Cell
    run: RunRecord
    failure: Failed | None = None


@dataclass(eq=False)
class _Job:
    cell: Cell
    kept: Kept
    work: Work
    curve: list[CurvePoint] = field(default_factory=list)
    """With the points since the last checkpoint."""
    followed_at: float = field(default_factory=time.monotonic)
    uses: dict[object, Uses] = field(default_factory=dict)
    """The latest of each task."""
    estimates: Estimates | None = None
    heard: dict[ClipOf, Estimated] = field(default_factory=dict)
    others: list[tuple[Cell, Collection[ClipOf]]] = field(default_factory=list)
    """As in `Hear`."""
    cases: dict[str, CaseData] = field(default_factory=dict)
    heard_in_case: Counter[str] = field(default_factory=Counter)
    scoring_s: float = 0
    scores: Outcome | None = None
    failure: Failed | None = None
    open_tasks: int = 0
    workers_lost: int = 0


@dataclass
class Runner:
    ledger: Ledger
    workers: Workers
    load: Callable[[], Dataset]
    """It is called only once a cell needs the data."""
    device: str
    checkpoint_s: float
    timeout_s: float | None = None
    say: Callable[[str], None] = inform
    progress: StageProgress = lambda stage, done, total: None
    is_hopeless: Callable[[Cell, Work], bool] | None = None
    """With it, a fit stops at each quarter, and goes on only if this allows it."""
    coming: Sequence[Cell] = ()
    """The cells, if all are known. Those that need no fit can then share the decoding of a clip."""

    def __post_init__(self) -> None:
        if self.timeout_s is not None and not self.timeout_s > 0:
            raise InputError(f"timeout = {self.timeout_s}: give a number of seconds above 0.")
        self._events = queue.SimpleQueue[tuple[_Job, object, Event | float]]()
        self._waiting, self._running = deque[tuple[_Job, Task]](), 0
        self._ended = deque[tuple[_Job, State]]()
        self._sharing = [cell for cell in self.coming if _shares_a_process(cell)]
        self._leader: _Job | None = None

    def run(self, cells: Iterator[Cell], looks_ahead: bool = True) -> Iterator[Ended]:
        """Each cell as it ends. With `looks_ahead`, the next ones start while it is logged."""
        hold_up = None
        self._fill(cells)
        while self._running or self._ended:
            if self._ended:
                yield self._logged(*self._ended.popleft())
            else:
                try:  # The timeout lets a cluster that has grown take more cells.
                    self._take(*self._events.get(timeout=_POLL_S))
                except queue.Empty:
                    if (now := self.workers.poll()) != hold_up and (hold_up := now):
                        self.say(hold_up)
            self._fill(cells if looks_ahead or not self._ended else iter(()))

    @cached_property
    def _dataset(self) -> Dataset:
        return self.load()

    def _fill(self, cells: Iterator[Cell]) -> None:
        while self._running < self.workers.capacity():
            if self._waiting:
                self._running += 1
                arguments = *self._waiting.popleft(), self._dataset
                threading.Thread(target=self._attend, args=arguments, daemon=True).start()
            elif not (self._leader and self._leader.others) and (cell := next(cells, None)):
                self._go_on(self._begun(cell))
            else:
                return

    def _attend(self, job: _Job, task: Task, dataset: Dataset) -> None:
        """In a thread of its own. A task ends with the seconds that it spent on scoring."""
        token, started = object(), time.perf_counter()
        try:
            for event in self.workers.events(task, dataset):
                self._events.put((job, token, event))
        except Exception as error:
            self._events.put((job, token, Failed(repr(error), traceback.format_exc())))
        self._events.put(
            (job, token, 0.0 if isinstance(task, Fit) else time.perf_counter() - started)
        )

    def _begun(self, cell: Cell) -> _Job:
        job = _Job(cell, kept := Kept(cell, self.device), kept.work())
        if cell.is_trained and not job.work.outcome and (run := self.ledger.earlier(cell)):
            try:
                job.work = logged_fit(self.ledger.store, run)
            except InputError as error:
                warn(f"{cell.name} must be trained again. {error}")
        job.uses[None] = Uses(job.work.used, job.work.libraries)
        if isinstance(cell, GivenCell):  # It needs no fit.
            job.work.outcome = Outcome(metrics={}, artifacts={})
            self._save(job)
        elif job.work.outcome and cell.is_trained:
            self.say(f"Scoring {cell.name}, which is trained already.")
        elif job.work.checkpoint:
            self.say(f"Resuming {cell.name} from step {job.work.curve[-1].step}.")
        if cell.is_trained:
            self.progress(cell.method, 0, 1)
        if _shares_a_process(cell) and self._sharing:
            self._sharing = [other for other in self._sharing if other is not cell]
            lacks = ((other, self._lacked_by(other)) for other in self._sharing)
            job.others, self._leader = [each for each in lacks if each[1]], job
        return job

    def _lacked_by(self, cell: Cell) -> set[ClipOf]:
        cases, file_of = scored_cases(cell, self._dataset), Estimates(cell).file_of
        clips = clips_to_hear(cell, self._dataset)
        return {(name, n) for name, n in clips if not file_of(cases[name], n).exists()}

    def _go_on(self, job: _Job) -> None:
        """Give it its next tasks, or end it."""
        cell, work, is_hopeless = job.cell, job.work, self.is_hopeless
        if job.failure and job.others:  # It may be the fault of any of them.
            job.failure, job.others = None, []
        if job.failure and job.failure.is_lost and job.workers_lost < _TRIES_AFTER_LOST_WORKER:
            self.say(f"A worker died; trying {cell.name} again.")
            job.failure, job.workers_lost = None, job.workers_lost + 1
        common = cell, work, self.device, self.timeout_s
        tasks: list[Task] = []
        if job.failure or job.scores:
            self._ended.append((job, "failed" if job.failure else "finished"))
        elif work.is_pruned or (work.checkpoint and is_hopeless and is_hopeless(cell, work)):
            self._ended.append((job, "pruned"))
        elif not work.outcome:
            job.curve = list(work.curve)
            tasks = [Fit(*common, self.checkpoint_s, stops_at_rungs=bool(is_hopeless))]
        else:
            heard = self._heard_so_far(job)
            left = [clip for clip in clips_to_hear(cell, self._dataset) if clip not in heard]
            # Other trainings keep the other workers busy.
            shares = 1 if cell.is_trained else min(self.workers.shares, len(left))
            job.others *= bool(left)
            if shares > 1 or job.others:
                tasks = [Hear(*common, left[n::shares], job.others) for n in range(shares)]
            tasks = tasks or [Score(*common, dict(heard))]
        job.open_tasks = len(tasks)
        self._waiting += ((job, task) for task in tasks)

    def _heard_so_far(self, job: _Job) -> dict[ClipOf, Estimated]:
        if not job.estimates:
            job.estimates = Estimates(job.cell, job.work.outcome if job.cell.is_trained else None)
            job.cases = scored_cases(job.cell, self._dataset)
            job.uses[Estimates] = job.estimates.uses
            self._save(job)
            clips = clips_to_hear(job.cell, self._dataset)
            kept = {(name, n): job.estimates.of(job.cases[name], n) for name, n in clips}
            job.heard = {clip: each for clip, each in kept.items() if each}
            job.heard_in_case.update(name for name, _ in job.heard)
            for name in dict.fromkeys(name for name, _ in kept):
                self._show_hearing(job, name)
        return job.heard

    def _show_hearing(self, job: _Job, case: str) -> None:
        total = len(job.cases[case].clips)
        self.progress(f"{job.cell.variant} on {case}", job.heard_in_case[case], total)

    def _take(self, job: _Job, token: object, event: Event | float) -> None:
        match event:
            case Said(text, is_warning):
                (warn if is_warning else inform)(text)
            case Uses():
                if job.uses.get(token) != event:
                    job.uses[token] = event
                    self._save(job)
            case Work():
                job.work = event
                self._save(job)
            case Stepped(point, steps):
                job.curve.append(point)
                self.progress(job.cell.method, point.step, steps + 1)  # Scoring is still to come.
                if time.monotonic() - job.followed_at >= _FOLLOWING_S:
                    self.ledger.follow(job.cell, job.curve, self._dataset, self.device)
                    job.followed_at = time.monotonic()
            case Heard(case, number, estimated, int(other)):
                Estimates(job.others[other][0]).save(job.cases[case], number, estimated)
            case Heard(case, number, estimated) if job.estimates:
                job.heard[case, number] = estimated
                job.estimates.save(job.cases[case], number, estimated)
                job.heard_in_case[case] += 1
                self._show_hearing(job, case)
            case Outcome():
                job.scores = event
            case Failed():
                job.failure = job.failure or event
            case float():
                self._running -= 1
                job.open_tasks, job.scoring_s = job.open_tasks - 1, job.scoring_s + event
                if not job.open_tasks:
                    self._go_on(job)

    def _save(self, job: _Job) -> None:
        job.work.used = merged(each.files for each in job.uses.values())
        job.work.libraries = sorted({name for each in job.uses.values() for name in each.libraries})
        job.kept.save(job.work)
        if job.estimates and isinstance(job.cell.method, OwnMethod):
            job.estimates.save_uses(Uses(job.work.used, job.work.libraries))

    def _logged(self, job: _Job, state: State) -> Ended:
        cell, failure = job.cell, job.failure
        seconds, curve = job.work.seconds + job.scoring_s, max(job.work.curve, job.curve, key=len)
        work = job.work.model_copy(update={"seconds": seconds, "curve": curve})
        error = failure.traceback + failure.cause if failure else ""
        outcome = None if failure else self._outcome(job)
        run = self.ledger.record(cell, work, outcome, state, error, self._dataset, self.device)
        if not failure:
            job.kept.forget()
        if cell.is_trained:
            self.progress(cell.method, 1, 1)
        return Ended(cell, run, failure)

    def _outcome(self, job: _Job) -> Outcome | None:
        cell, work = job.cell, job.work
        if not (work.outcome and job.scores):
            return None
        if changed := [name for name, checksum in work.used.items() if checksum == UNKNOWN]:
            warn(f"{cell.name}: {listed(changed)} changed while it ran. Run it again.")
        if (model := work.outcome.model) and isinstance(cell.method, OwnMethod):
            model = with_code(model, cell.method, work.used, work.libraries)
        if cell.is_trained:
            model = described(model, trained_on_audio=self.ledger.plan.heard_with(cell.labels))
        return Outcome(
            metrics=work.outcome.metrics | job.scores.metrics,
            artifacts=work.outcome.artifacts | job.scores.artifacts,
            model=model,
        )


def _shares_a_process(cell: Cell) -> bool:
    """A user's method has one of its own, and a file of estimates hears nothing."""
    return bool(cell.method) and not (cell.is_trained or isinstance(cell.method, OwnMethod))
