"""A cell computed in this process, so that a later one can go on where it stopped."""

import time
from collections.abc import Callable
from contextlib import suppress

from vaessl.datasets.dataset import Dataset
from vaessl.errors import inform
from vaessl.features.digests import digest
from vaessl.features.store import cache_folder
from vaessl.methods.base import Report
from vaessl.scoring.cell import Cell, compute
from vaessl.scoring.records import FIT_SECONDS, CurvePoint
from vaessl.scoring.unfinished import Work

CHECKPOINT_S = 20


class Resumable:
    def __init__(self, cell: Cell, device: str) -> None:
        self.cell, self.device = cell, device
        self._file = cache_folder() / "unfinished" / f"{digest([cell.key, device])}.json"

    def finish(
        self,
        dataset: Dataset,
        on_points: Callable[[list[CurvePoint]], None],
        on_step: Callable[[int, int], None],
    ) -> Work:
        """`on_points` is given the whole learning curve, a part at a time."""
        work = Work.load(self._file)
        on_points(work.curve)
        if work.outcome:
            inform(f"{self.cell.name} had finished before the last command stopped.")
            return work
        if work.checkpoint:
            inform(f"Resuming {self.cell.name} from step {work.curve[-1].step}.")
        started = saved = time.perf_counter()
        curve = list(work.curve)

        def so_far_s() -> float:
            return work.seconds + time.perf_counter() - started

        def on_report(reached: Report) -> None:
            nonlocal saved
            curve.append(CurvePoint(step=reached.step, metrics=reached.metrics))
            if time.perf_counter() - saved >= CHECKPOINT_S and reached.step < reached.steps:
                self._save(Work(seconds=so_far_s(), curve=curve, checkpoint=reached.checkpoint()))
                saved = time.perf_counter()
            on_points(curve[-1:])
            on_step(reached.step, reached.steps)

        outcome = compute(self.cell, dataset, self.device, on_report, work.checkpoint)
        outcome.metrics[FIT_SECONDS] += work.seconds
        self._save(done := Work(seconds=so_far_s(), curve=curve, outcome=outcome))
        return done

    def forget(self) -> None:
        with suppress(OSError):
            self._file.unlink()

    def _save(self, work: Work) -> None:
        with suppress(OSError):  # A cache that is read-only or full must not stop the training.
            self._file.parent.mkdir(exist_ok=True)
            work.save(self._file)
