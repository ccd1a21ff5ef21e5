"""What a worker does: advance one cell to its next checkpoint, or to its end.

A worker is sent all that it needs and sends back all that it makes. Only the driver writes.
"""

import time
from typing import Any

from vaessl.datasets.dataset import Dataset
from vaessl.methods.base import Report
from vaessl.scoring.cell import Cell, compute
from vaessl.scoring.records import FIT_SECONDS, CurvePoint
from vaessl.scoring.unfinished import Work

PRUNING_RUNGS = 4
DATASETS: dict[str, Dataset] = {}
"""The features that this worker has been given, by the name that the driver gave them."""


class MissingFeatures(Exception):
    """The worker is a new one, in place of that which was given the features."""


class _Pause(Exception):
    pass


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
    started, curve = time.perf_counter(), list(work.curve)

    def on_report(reached: Report) -> None:
        before = curve[-1].step if curve else 0
        curve.append(CurvePoint(step=reached.step, metrics=reached.metrics))
        due = time.perf_counter() - started >= checkpoint_s
        due |= prune and is_at_rung(reached.step, before, reached.steps)
        if due and reached.step < reached.steps:
            raise _Pause(reached.checkpoint())

    outcome = checkpoint = None
    try:
        outcome = compute(cell, DATASETS[data_name], device, on_report, work.checkpoint)
        outcome.metrics[FIT_SECONDS] += work.seconds
    except _Pause as pause:
        checkpoint = pause.args[0]
    seconds = work.seconds + time.perf_counter() - started
    return Work(seconds=seconds, curve=curve, checkpoint=checkpoint, outcome=outcome)
