"""What a worker does, and what it tells the driver meanwhile. Only the driver writes."""

import math
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from vaessl.core.digests import digest
from vaessl.core.errors import inform
from vaessl.experiments.datasets.dataset import Dataset
from vaessl.experiments.runner.keeping import Uses, Work
from vaessl.experiments.scoring.cell import Cell
from vaessl.experiments.scoring.estimating import Estimated, Model, heard
from vaessl.experiments.scoring.steps import (
    ClipOf,
    clips_to_hear,
    fit,
    score,
    scored_cases,
    unzipped_models,
    zipped_models,
)
from vaessl.methods.base import CURVE_ACCURACY, Report
from vaessl.methods.plugins.naming import OwnMethod
from vaessl.methods.registry import by_content
from vaessl.tracking.records import FIT_SECONDS, FOLD_MODELS, CurvePoint, Outcome

PRUNING_RUNGS = 4
_MOST_SHARED_MICROPHONE_S = 1200
HEARING_TIMEOUT_S, FIT_TIMEOUT_S = 600, 6 * 3600
"""For each minute of audio; and from one report of a fit to the next, of which it may make none."""


class Allowance(NamedTuple):
    """From now on, it has hung if this long passes between two events."""

    seconds: float
    doing: str


class Said(NamedTuple):
    text: str
    is_warning: bool


class Stepped(NamedTuple):
    point: CurvePoint
    steps: int


class Heard(NamedTuple):
    case: str
    number: int
    estimated: Estimated
    other: int | None = None
    """Which of the task's `others` heard it, if not its own cell."""


class Failed(NamedTuple):
    cause: str
    traceback: str = ""
    is_bad_input: bool = False
    """Whether the input is at fault, and not the method."""
    is_lost: bool = False
    """Whether the process died, which may be no fault of the method's."""


Event = Allowance | Said | Uses | Stepped | Work | Heard | Outcome | Failed
"""`Work` is a checkpoint or a finished fit, and an `Outcome` holds the scores."""
Tell = Callable[[Event], None]


class _Pause(BaseException):
    """It passes through a user's `fit`, which may catch every `Exception`."""


def is_at_rung(step: int, before: int, steps: int) -> bool:
    """Whether training has passed a quarter since the report before."""
    return step * PRUNING_RUNGS // steps > before * PRUNING_RUNGS // steps


@dataclass(frozen=True)
class Task:
    cell: Cell
    work: Work
    device: str
    timeout_s: float | None

    @property
    def owner(self) -> str:
        """A user's method gets a process for each set of settings, which shows what it uses."""
        method, settings = self.cell.method, self.cell.settings
        if not isinstance(method, OwnMethod):
            return ""
        return digest(
            [method, method.code.key, str(method.code.root), settings | by_content(settings)]
        )

    def do(self, dataset: Dataset, tell: Tell) -> None:
        raise NotImplementedError


@dataclass(frozen=True)
class Fit(Task):
    checkpoint_s: float
    stops_at_rungs: bool
    stops_at_checkpoints: bool = False
    """For a worker whose events come only once its task has ended."""

    def do(self, dataset: Dataset, tell: Tell) -> None:
        started = saved = time.perf_counter()
        curve, folds = list(self.work.curve), list(self.work.folds)
        step = max((point.step for point in curve if CURVE_ACCURACY in point.metrics), default=0)

        def so_far(**reached: Any) -> Work:
            seconds = self.work.seconds + time.perf_counter() - started
            return Work(seconds=seconds, curve=curve, folds=folds, **reached)

        def on_report(reached: Report) -> None:
            nonlocal step, saved
            curve.append(CurvePoint(step=reached.step, metrics=reached.metrics))
            before, step = step, reached.step if CURVE_ACCURACY in reached.metrics else step
            is_due = time.perf_counter() - saved >= self.checkpoint_s
            stops = self.stops_at_rungs and is_at_rung(step, before, reached.steps)
            stops |= self.stops_at_checkpoints and is_due
            if reached.checkpoint and reached.can_pause and (is_due or stops):
                tell(so_far(checkpoint=reached.checkpoint(), steps=reached.steps))
                saved = time.perf_counter()
            tell(Stepped(curve[-1], reached.steps))
            if stops and reached.can_pause:
                raise _Pause

        tell(allowance := Allowance(self.timeout_s or FIT_TIMEOUT_S, "training, without a report"))
        for fold in dataset.folds[len(folds) :] if self.cell.is_trained else ():
            inform(f"{self.cell.name}: fold {len(folds) + 1} of {len(dataset.folds)}")
            tell(allowance)
            folds.append(fit(self.cell, fold, self.device, lambda _: tell(allowance)).model)
            tell(so_far())
            if self.stops_at_checkpoints:
                return
        before_s = so_far().seconds
        try:
            outcome = fit(self.cell, dataset, self.device, on_report, self.work.checkpoint)
        except _Pause:
            return
        outcome.metrics[FIT_SECONDS] += before_s
        outcome.artifacts |= {FOLD_MODELS: zipped_models(folds)} if folds else {}
        tell(so_far(outcome=outcome))


@dataclass(frozen=True)
class Hear(Task):
    clips: list[ClipOf]
    others: Sequence[tuple[Cell, Collection[ClipOf]]] = ()
    """Cells that need no fit, and the clips that they lack, of which they share the decoding."""

    def do(self, dataset: Dataset, tell: Tell) -> None:
        _hear(self, self.clips, dataset, tell, self.others)


@dataclass(frozen=True)
class Score(Task):
    heard: Mapping[ClipOf, Estimated]

    def do(self, dataset: Dataset, tell: Tell) -> None:
        def begin(case: str | None) -> None:
            seconds = sum(clip.seconds for clip in dataset.cases[case].clips) if case else math.inf
            tell(_allowance(self, seconds, f"the windows of {case}"))

        assert self.work.outcome is not None
        left = [clip for clip in clips_to_hear(self.cell, dataset) if clip not in self.heard]
        every = {**self.heard, **_hear(self, left, dataset, tell)}
        tell(score(self.cell, self.work.outcome, dataset, self.device, every, begin))


def _hear(
    task: Task,
    clips: Iterable[ClipOf],
    dataset: Dataset,
    tell: Tell,
    others: Sequence[tuple[Cell, Collection[ClipOf]]] = (),
) -> dict[ClipOf, Estimated]:
    def model_of(cell: Cell, files: dict[str, bytes]) -> Model:
        return cell.model(files, dataset.array, task.device)

    fitted = task.work.outcome
    assert fitted is not None
    own, cases, found = model_of(task.cell, fitted.model), scored_cases(task.cell, dataset), {}
    folds = [
        model_of(task.cell, each) for each in unzipped_models(fitted.artifacts.get(FOLD_MODELS))
    ]
    sharing = [(n, model_of(cell, {}), lacked) for n, (cell, lacked) in enumerate(others)]
    for name, number in clips:
        case, clip = cases[name], cases[name].clips[number]
        model = folds[case.fold_of[number]] if folds and case.fold_of else own
        tell(_allowance(task, clip.seconds, clip.name))
        also = [(n, model) for n, model, lacked in sharing if (name, number) in lacked]
        if (
            also
            and clip.audio
            and clip.seconds * dataset.array.microphones <= _MOST_SHARED_MICROPHONE_S
        ):
            clip = clip._replace(audio=clip.audio.in_memory())
        found[name, number] = heard(model, clip, case.sources_in(clip), case.is_live)
        tell(Heard(name, number, found[name, number]))
        for n, model in also:
            tell(Heard(name, number, heard(model, clip, case.sources_in(clip), case.is_live), n))
    return found


def _allowance(task: Task, audio_s: float, audio: str) -> Allowance:
    seconds = (task.timeout_s or HEARING_TIMEOUT_S) * max(audio_s / 60, 1)
    return Allowance(seconds, f"hearing {audio}")
