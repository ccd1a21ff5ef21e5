"""The shipped sweeps, each run when a table first asks for it."""

from pathlib import Path

from sweeps import label_sweep
from vaessl.core.errors import InputError
from vaessl.reports.comparison import Comparison
from vaessl.search import Sweep, SweepResult, load_sweep, run_sweep
from vaessl.search.driver import runs_of

ROOT = Path(__file__).parents[1]
LABEL_SWEEP = "label_sweep"
"""It is a script, and includes the alpha grid."""


class Sweeps:
    def __init__(self, workers: int, folder: Path = ROOT / "sweeps") -> None:
        self.workers, self._folder = workers, folder
        self._results: dict[str, list[SweepResult]] = {}

    def __call__(self, *names: str) -> Comparison:
        """The runs of these sweeps, which must share their data."""
        for name in names:
            if name not in self._results:
                self._results[name] = self._run(name)
        return Comparison(runs_of(*(each for name in names for each in self._results[name])))

    def of(self, sweep: Sweep) -> Comparison:
        """The runs of one that has no file."""
        self._results[sweep.name] = _whole(sweep.name, [run_sweep(sweep, workers=self.workers)])
        return self(sweep.name)

    def seconds(self) -> float:
        """That their cells took, now or earlier."""
        runs = runs_of(*(each for results in self._results.values() for each in results))
        return sum(run.metrics["seconds"] for run in runs)

    def _run(self, name: str) -> list[SweepResult]:
        if name == LABEL_SWEEP:
            results = label_sweep.main(workers=self.workers)
        else:
            results = [run_sweep(load_sweep(self._folder / f"{name}.toml"), workers=self.workers)]
        return _whole(name, results)


def _whole(name: str, results: list[SweepResult]) -> list[SweepResult]:
    if failed := [cell for result in results for cell in result.failed]:
        raise InputError(f"{name}: {'; '.join(failed)} failed. Run this again to retry.")
    return results
