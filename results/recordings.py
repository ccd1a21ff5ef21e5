"""The table of real recordings, from `vaessl evaluate`."""

import tempfile
from pathlib import Path

import vaessl
from results.pages import Rows, named
from results.sweeps import Sweeps
from vaessl.core.errors import inform
from vaessl.io.labels.reading import read_labels
from vaessl.io.public_data import data_folder
from vaessl.io.text.spreadsheets import to_csv
from vaessl.reports.comparison import Comparison
from vaessl.reports.scores import Scores
from vaessl.tracking.records import UNANSWERED
from vaessl.tracking.runs import RunStore

_METHODS = ("pretrained", "srp-onset", "srp-phat")
_CICADA = "aburazemi"
# Each row's folder, the beginning of its files' names, and its band.
_SETS = {
    "`wildlife`: six animals outdoors": ("wildlife", "", None),
    "its cicada alone": ("wildlife", _CICADA, None),
    "the cicada with `--band 4000,7000`": ("wildlife", _CICADA, (4000, 7000)),
    "`walker`: speech at an array 0.6 m across": ("walker", "", None),
    "`mosquito`: a steady buzz at a pair": ("mosquito", "", None),
    "`board`: speech in noisy rooms": ("board", "", None),
}


def recordings(sweeps: Sweeps) -> Rows:
    if lacking := {name for name, *_ in _SETS.values() if not (data_folder() / name).is_dir()}:
        inform(
            f"The table of recordings is kept as it is, for lack of {', '.join(sorted(lacking))}."
        )
        return
    yield "recordings", "files", *map(named, _METHODS)
    for title, (name, beginning, band_hz) in _SETS.items():
        folder = data_folder() / name
        labels = read_labels(folder / "labels.csv").labels
        rows = [
            (str(each.file), each.azimuth_deg)
            for each in labels
            if each.file.name.startswith(beginning)
        ]
        with tempfile.TemporaryDirectory() as scratch:
            (test := Path(scratch, "labels.csv")).write_bytes(
                to_csv([("file", "azimuth_deg"), *rows])
            )
            runs = vaessl.evaluate(
                _METHODS,
                test=test,
                array=folder / "array.csv",
                band_hz=band_hz,
                workers=sweeps.workers,
            )
        yield title, str(len(rows)), *(_error(run, len(rows)) for run in runs)


def _error(run: vaessl.RunResult, files: int) -> str:
    scores = Scores(Comparison([(store := RunStore()).get(run.run_id)]), store.read)
    missed = round(files * run.metrics[f"test/{UNANSWERED}"] / 100)
    (entry,) = scores.comparison.entries()
    return f"{scores.of(entry, 'test'):.1f}" + f", {missed} missed" * bool(missed)
