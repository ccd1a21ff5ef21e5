"""What a worker does: take one cell to its next checkpoint, end its fit, or score it.

A worker is sent all that it needs and sends back all that it makes. Only the driver writes.
"""

import time
from collections.abc import Callable
from typing import Any

from vaessl.datasets.dataset import Dataset
from vaessl.methods.base import CURVE_ACCURACY, Report
from vaessl.scoring.cell import Cell
from vaessl.scoring.resuming import resume, with_scores
from vaessl.scoring.unfinished import Work

PRUNING_RUNGS = 4
DATASETS: dict[str, Dataset] = {}
"""The features that this worker has been given, by the name that the driver gave them."""


class MissingFeatures(Exception):
    """The worker is a new one, in place of that which was given the features."""


class _Pause(BaseException):
    """It passes through a user's `fit`, which may catch every `Exception`."""


def is_at_rung(step: int, before: int, steps: int) -> bool:
    """Whether training has passed a quarter since the report before."""
    return step * PRUNING_RUNGS // steps > before * PRUNING_RUNGS // steps


def advance_with(dataset: Dataset, data_name: str, *arguments: Any) -> Work:
    DATASETS[data_name] = dataset
    return advance(data_name, *arguments)


def advance(
    data_name: str, cell: Cell, work: Work, device: str, checkpoint_s: float, prune: bool
) -> Work:
    if data_name not in DATASETS:
        raise MissingFeatures
    if work.outcome:
        return with_scores(work, cell, DATASETS[data_name], device)
    started = time.perf_counter()
    step = max((point.step for point in work.curve if CURVE_ACCURACY in point.metrics), default=0)

    def on_report(reached: Report, so_far: Callable[[], Work]) -> None:
        nonlocal step
        before, step = step, reached.step if CURVE_ACCURACY in reached.metrics else step
        due = time.perf_counter() - started >= checkpoint_s
        if (due or (prune and is_at_rung(step, before, reached.steps))) and reached.can_pause:
            raise _Pause(so_far())

    try:
        return resume(work, cell, DATASETS[data_name], device, on_report)
    except _Pause as pause:
        return pause.args[0]
