"""The shipped sweeps, each run when a table first asks for it."""

from pathlib import Path

from sweeps import label_sweep
from vaessl.core.errors import InputError
from vaessl.reports.comparison import Comparison
from vaessl.search.driver import run_sweep, runs_of
from vaessl.search.spec import Sweep, load_sweep
from vaessl.tracking.records import RunRecord

ROOT = Path(__file__).parents[1]
LABEL_SWEEP = "label_sweep"
"""It is a script, and includes the alpha grid."""


class Sweeps:
    def __init__(self, workers: int, folder: Path = ROOT / "sweeps") -> None:
        self.workers, self._folder = workers, folder
        self.finished: dict[str, list[RunRecord]] = {}

    def __call__(self, *names: str, on: str = "") -> Comparison:
        """The runs of these sweeps, which must share their data, or of one scenario of a suite."""
        runs = (run for name in names for run in self.runs(name))
        return Comparison([run for run in runs if on in ("", run.tags["scenario"])])

    def runs(self, name: str, sweep: Sweep | None = None) -> list[RunRecord]:
        """Without the `sweep`, it is read from its file."""
        if name not in self.finished:
            if name == LABEL_SWEEP:
                results = label_sweep.main(workers=self.workers)
            else:
                sweep = sweep or load_sweep(self._folder / f"{name}.toml")
                results = [run_sweep(sweep, workers=self.workers)]
            if failed := [cell for result in results for cell in result.failed]:
                raise InputError(f"{name}: {'; '.join(failed)} failed. Run this again to retry.")
            self.finished[name] = runs_of(*results)
        return self.finished[name]
