"""Reports and the choice of a best model, from tracked runs alone."""

import re
from collections.abc import Sequence
from pathlib import Path

from vaessl.core.digests import digest
from vaessl.core.drawing import png
from vaessl.core.errors import InputError, storage_faults_explained, unknown
from vaessl.experiments.runner.locks import close_abandoned
from vaessl.io.outputs import not_ours, write_whole
from vaessl.reports.choice import EVERYTHING, Choice
from vaessl.reports.comparison import Comparison, Entry, label_order
from vaessl.reports.grouping import comparisons_of
from vaessl.reports.histograms import methods_by_cases, with_histograms
from vaessl.reports.page import PAGE, files_of_page, report_files
from vaessl.tracking.models import free_models_of_purged_runs, register_model
from vaessl.tracking.records import (
    HISTOGRAMS_FIGURE,
    HISTOGRAMS_FILE,
    SWEEP_FILE,
    SWEEP_TAG,
    RunRecord,
)
from vaessl.tracking.runs import RunStore


@storage_faults_explained()
def report(
    out: str | Path = "report",
    *,
    scenario: str | None = None,
    sweeps: Sequence[str] = (),
    register: str | None = None,
    audio: bool = False,
) -> Path:
    """Write the report into the folder `out`, and return its page.

    `scenario` and `sweeps` narrow it by name. `register`, as "NAME@ALIAS", also registers the
    model that is best on the validation labels. With `audio`, the page plays the worst files.
    """
    if register is not None and not re.fullmatch(r"[^@/:]+@[\w-]+", register):
        raise InputError(f"register = '{register}': write NAME@ALIAS, such as localizer@best.")
    store = RunStore(to_write=register is not None)
    close_abandoned(store)
    free_models_of_purged_runs(store)
    runs = store.search({"kind": "cell"}, everywhere=True)
    if not runs:
        raise InputError(
            "the tracking store has no runs. Train or evaluate first, or set MLFLOW_TRACKING_URI."
        )
    for tag, wanted in (("scenario", [scenario] if scenario else []), ("sweep", sweeps)):
        known = sorted({run.tags[tag] for run in runs if tag in run.tags})
        if missing := [name for name in wanted if name not in known]:
            raise InputError(unknown(tag, missing[0], known))
        runs = [run for run in runs if not wanted or run.tags.get(tag) in wanted]
    if register:
        best = _best_run(store, runs)
        register_model(store, best.run_id, best.tags["model_uri"], *register.split("@"))
    _write(Path(out), build_report(store, runs, _choice_of(store, sweeps), audio))
    return Path(out, PAGE)


def _choice_of(store: RunStore, sweeps: Sequence[str]) -> Choice:
    """That of the first sweep, as it was last run."""
    parent = sweeps and store.latest(
        {"kind": "sweep", SWEEP_TAG: digest(sweeps[0])}, everywhere=True
    )
    return (
        Choice(**store.read_toml(parent.run_id, SWEEP_FILE).get("report", {}))
        if parent
        else EVERYTHING
    )


def _write(folder: Path, files: dict[str, bytes]) -> None:
    """In place of an earlier report, of whose figures none is left."""
    earlier = files_of_page((folder / PAGE).read_bytes()) if (folder / PAGE).is_file() else set()
    for name in files.keys() - earlier:
        if (folder / name).exists():
            raise not_ours(folder / name)
    write_whole({folder / name: content for name, content in files.items()})
    for name in earlier - files.keys():
        (folder / name).unlink(missing_ok=True)


def build_report(
    store: RunStore, runs: Sequence[RunRecord], choice: Choice, with_audio: bool = False
) -> dict[str, bytes]:
    return report_files(comparisons_of(runs, store.used_by, choice), store.read, with_audio)


def log_histograms(store: RunStore, parent_id: str, runs: Sequence[RunRecord]) -> None:
    """Those of all its methods in one figure, since MLflow's own comparison needs a wide screen."""
    comparison = Comparison(runs)
    shown = with_histograms(
        comparison.entries(), lambda entry: store.read_json(entry.first.run_id, HISTOGRAMS_FILE)
    )
    if shown and comparison.cases:
        figure = methods_by_cases(comparison.cases, shown)
        store.log_files(parent_id, {HISTOGRAMS_FIGURE: png(figure)})


def _best_run(store: RunStore, runs: Sequence[RunRecord]) -> RunRecord:
    with_labels = [run for run in runs if "labels" in run.params]
    first, *others = comparisons_of(with_labels or runs, store.used_by)
    if others:
        raise InputError(
            "runs on different data cannot be ranked. Narrow them with --scenario or --sweep."
        )
    trained = [
        Entry(entry.variant, entry.labels, {}, {seed: run})
        for entry in first.candidates
        for seed, run in entry.runs.items()
        if entry.labels
    ]
    if not trained:
        raise InputError("there is no finished run of a trained method to register. Train one.")
    # On a tie, more labels are the stronger evidence.
    return min(trained, key=lambda entry: (entry.rank(), -label_order(entry.labels))).first
