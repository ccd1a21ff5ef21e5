"""A cell computed so that another process can go on where this one stopped."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from vaessl.datasets.dataset import Dataset
from vaessl.errors import inform
from vaessl.features.digests import digest
from vaessl.features.store import cache_folder
from vaessl.methods.base import Report
from vaessl.scoring.cell import Cell
from vaessl.scoring.records import FIT_SECONDS, CurvePoint
from vaessl.scoring.steps import fit, score
from vaessl.scoring.unfinished import Work

CHECKPOINT_S = 20


def resume(
    work: Work,
    cell: Cell,
    dataset: Dataset,
    device: str,
    on_report: Callable[[Report, Callable[[], Work]], None],
) -> Work:
    """To the end of the fit. Each report comes with a function that gives the work so far."""
    started, curve = time.perf_counter(), list(work.curve)

    def so_far(**reached: Any) -> Work:
        return Work(seconds=work.seconds + time.perf_counter() - started, curve=curve, **reached)

    def record(reached: Report) -> None:
        curve.append(CurvePoint(step=reached.step, metrics=reached.metrics))
        state = reached.checkpoint
        on_report(reached, lambda: so_far(checkpoint=state and state(), steps=reached.steps))

    outcome = fit(cell, dataset, device, record, work.checkpoint)
    outcome.metrics[FIT_SECONDS] += work.seconds
    return so_far(outcome=outcome)


def with_scores(work: Work, cell: Cell, dataset: Dataset, device: str) -> Work:
    assert work.outcome is not None
    started, scores = time.perf_counter(), score(cell, work.outcome, dataset, device)
    seconds = work.seconds + time.perf_counter() - started
    return work.model_copy(update={"scores": scores, "seconds": seconds})


class Resumable:
    def __init__(self, cell: Cell, device: str) -> None:
        self.cell, self.device = cell, device
        # Earlier releases named it by all of the data.
        names = (f"{digest([key, device])}.json" for key in (cell.fit_key, cell.key))
        self._files = [cache_folder() / "unfinished" / name for name in names]

    def finish(
        self,
        dataset: Dataset,
        on_points: Callable[[list[CurvePoint]], None],
        on_step: Callable[[int, int], None],
    ) -> Work:
        """`on_points` is given the whole learning curve, a part at a time."""
        work = Work.load(*self._files)
        on_points(work.curve)
        if work.outcome:
            inform(f"{self.cell.name} had finished before the last command stopped.")
            return with_scores(work, self.cell, dataset, self.device)
        if work.checkpoint:
            inform(f"Resuming {self.cell.name} from step {work.curve[-1].step}.")
        saved = time.perf_counter()

        def on_report(reached: Report, so_far: Callable[[], Work]) -> None:
            nonlocal saved
            if time.perf_counter() - saved >= CHECKPOINT_S and reached.can_pause:
                self._save(so_far())
                saved = time.perf_counter()
            on_points([CurvePoint(step=reached.step, metrics=reached.metrics)])
            on_step(reached.step, reached.steps)

        self._save(done := resume(work, self.cell, dataset, self.device, on_report))
        return with_scores(done, self.cell, dataset, self.device)

    def forget(self) -> None:
        for file in self._files:
            with suppress(OSError):
                file.unlink()

    def _save(self, work: Work) -> None:
        with suppress(OSError):  # A cache that is read-only or full must not stop the training.
            self._files[0].parent.mkdir(exist_ok=True)
            work.save(self._files[0])
