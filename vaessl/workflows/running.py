"""What `train` and `evaluate` share: a few cells, run as a sweep's are, and their results."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass

from vaessl.core.errors import InputError, MethodError, inform, noted_in, raise_faults, redact, warn
from vaessl.experiments.datasets.dataset import Dataset
from vaessl.experiments.runner.driver import Ended, Runner, StageProgress
from vaessl.experiments.runner.ledger import Ledger
from vaessl.experiments.runner.workers import Workers
from vaessl.experiments.scoring.cell import Cell
from vaessl.tracking.records import RESPONSE_TEXT
from vaessl.tracking.runs import RunStore

CHECKPOINT_S = 20


@dataclass(frozen=True)
class RunResult:
    method: str
    run_id: str
    model_uri: str
    seconds: float
    metrics: dict[str, float]
    labels: int | None
    """J, or None where all labels were used."""
    baseline: "RunResult | None" = None
    """Of a method trained on recordings, or at J = 0: the run of `pretrained`."""
    response: tuple[str, ...] = ()
    """What it found of the array's response, in sentences."""
    scenario: str = ""


class LeftOut:
    """What cannot run on one of several data sets is left out there. It must run on some."""

    def __init__(self, sets: int) -> None:
        self._is_a_suite = sets > 1
        self._faults, self._has_run = defaultdict[object, list[str]](list), set[object]()

    @contextmanager
    def trying(self, entrant: object, data: str) -> Iterator[None]:
        with noted_in(self._faults[entrant], f"{data}: ") if self._is_a_suite else nullcontext():
            yield
            self._has_run.add(entrant)

    def conclude(self) -> None:
        raise_faults([f for e, own in self._faults.items() if e not in self._has_run for f in own])
        for fault in dict.fromkeys(fault for own in self._faults.values() for fault in own):
            warn(f"left out of {fault}")


def run_cells(
    cells: Sequence[Cell],
    ledger: Ledger,
    workers: Workers,
    load: Callable[[], Dataset],
    device: str,
    timeout_s: float | None,
    progress: StageProgress,
) -> list[Ended]:
    """In their order. Those that the ledger has are not run again."""
    ended, distinct = {}, {cell.key: cell for cell in cells}
    for cell in distinct.values():
        if run := ledger.done(cell):
            inform(f"{cell.name} was scored on this data before, in the run {run.run_id}.")
            ended[cell.key] = Ended(cell, ledger.reused(cell, run))
    missing = [cell for key, cell in distinct.items() if key not in ended]
    limits = CHECKPOINT_S, timeout_s
    runner = Runner(ledger, workers, load, device, *limits, progress=progress, coming=missing)
    ended |= {each.cell.key: each for each in runner.run(iter(missing))}
    return [ended[cell.key] for cell in cells]


def results_of(ended: Sequence[Ended], store: RunStore, of_a_training: bool) -> list[RunResult]:
    """Raises if any has failed."""
    results = [_result(each, store, of_a_training) for each in ended if not each.failure]
    is_a_suite = len({each.run.tags["scenario"] for each in ended}) > 1
    failures = {
        cell.name + f" on {run.tags['scenario']}" * is_a_suite: failure
        for cell, run, failure in ended
        if failure
    }
    if not failures:
        return results
    if all(failure.is_bad_input for failure in failures.values()):
        raise InputError(*dict.fromkeys(failure.cause for failure in failures.values()))
    causes = (f"{own.traceback}{name} failed: {own.cause}" for name, own in failures.items())
    error = MethodError(redact("\n".join(causes)))
    error.results = results
    raise error


def _result(ended: Ended, store: RunStore, of_a_training: bool) -> RunResult:
    cell, run, _ = ended
    cases = [name for name, *_ in run.cases] + [""] * of_a_training
    scores = {
        name: value
        for name, value in run.metrics.items()
        if name.rpartition("/")[0] in cases and name != "seconds"
    }
    found = store.read(run.run_id, RESPONSE_TEXT) or b""
    return RunResult(
        run.tags["method"],
        run.run_id,
        run.tags.get("model_uri") or run.params["model"],
        run.metrics["seconds"],
        scores,
        cell.labels if of_a_training else None,
        response=tuple(found.decode().splitlines()),
        scenario=run.tags["scenario"],
    )
