"""Which runs may stand side by side, the entries that they make, and the choice among settings."""

import csv
import json
import math
import re
import statistics
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from vaessl.methods.plugins.dependencies import files_in
from vaessl.methods.plugins.naming import names_a_file, told_apart
from vaessl.methods.registry import METHODS
from vaessl.tracking.records import (
    ERROR,
    FILE_MAE,
    FILE_MISS,
    FILES_KEY_TAG,
    REPLACES_TAG,
    SELECTION_ACCURACY,
    SELECTION_MAE,
    SOURCE_PATH_TAG,
    TUNED_SETTINGS,
    RunRecord,
)

TABLE_NUMBERS = {"design": 1, "validation": 2, "test1": 3, "test2": 4}
_FIGURES = {
    (row["case"], row["method"], row["labels"]): (float(row["mae_deg"]), float(row["accuracy_pct"]))
    for row in csv.DictReader(Path(__file__).with_name("published.csv").read_text().splitlines())
}
UsedBy = Callable[[RunRecord], Mapping[str, str] | None]
"""The files that a run of a user's method used."""


def published(case: str, method: str, labels: int | str | None) -> tuple[float, float] | None:
    """The MAE and accuracy in Tables 1 to 4 of Bianco, Gannot and Gerstoft, if they give them."""
    return _FIGURES.get((case, method, str(labels))) or _FIGURES.get((case, method, ""))


@dataclass(frozen=True)
class Entry:
    """One method with one set of settings at one label count, and its run for each seed."""

    variant: str
    labels: str
    """J, or "all"; empty for a method that needs no labels."""
    tuned: dict[str, Any]
    """The settings in which it differs from those that it competes with."""
    runs: dict[str, RunRecord]

    @property
    def first(self) -> RunRecord:
        return self.runs[min(self.runs)]

    @property
    def caption(self) -> str:
        return f"{self.variant} J={self.labels}" if self.labels else self.variant

    def has(self, metric: str) -> bool:
        return all(metric in run.metrics for run in self.runs.values())

    def mean(self, metric: str) -> float:
        return statistics.fmean(run.metrics[metric] for run in self.runs.values())

    def validation_score(self) -> tuple[float, ...]:
        """Lower is better: by accuracy, and then by MAE."""
        if not self.has(SELECTION_ACCURACY):
            return (math.inf,)
        accuracy, error = map(self.mean, (SELECTION_ACCURACY, SELECTION_MAE))
        return -round(accuracy, 9), round(error, 9)

    def rank(self) -> tuple[Any, ...]:
        """A tie on the validation labels goes to the smaller setting. Numbers come before words."""
        return self.validation_score(), [(isinstance(v, str), v) for v in self.tuned.values()]


def label_order(labels: str) -> float:
    return int(labels) if labels.isdigit() else math.inf


class Comparison:
    """The runs on one set of data, oldest first. A repeated cell counts once, by its latest run."""

    def __init__(self, runs: Sequence[RunRecord]) -> None:
        tags = runs[-1].tags
        self.scenario, self.data_key = tags["scenario"], tags["vaessl.data_key"]
        self.test_labels = tags["vaessl.test_labels"]
        self.has_published = tags["vaessl.published"] == "True"
        self.roles: dict[str, str] = json.loads(tags["vaessl.roles"])
        self.finished = [run for run in runs if run.state == "finished"]
        done = {run.tags["vaessl.cell_key"] for run in self.finished}
        latest = {run.tags["vaessl.cell_key"]: run for run in runs}
        self.unfinished = [run for key, run in latest.items() if key not in done]
        self.candidates = _entries(self.finished)
        self.chosen: dict[tuple[str, str], Entry] = {}
        for entry in sorted(self.candidates, key=lambda entry: (-len(entry.runs), entry.rank())):
            self.chosen.setdefault((entry.variant, entry.labels), entry)
        self.label_counts = sorted({labels for _, labels in self.chosen if labels}, key=label_order)
        self.variants = sorted({variant for variant, _ in self.chosen}, key=_variant_order)
        self.curves, self._plain_cases = runs[-1].curves, runs[-1].plain_cases
        self.within_deg, self.scored_by = runs[-1].within_deg, runs[-1].scored_by
        self.cases, self.mixed_cases = self._cases_with("mae_deg"), self._cases_with("miss_pct")
        """Those that have scores by window; and those in which sources are matched."""
        self.scored_cases = self._cases_with(ERROR, "mae_deg", "miss_pct", FILE_MISS)
        tests = [case for case in self.scored_cases if self.roles[case] == "test"]
        self.test_cases = tests or self.scored_cases
        """The last of them orders every table."""
        of_recordings = self._cases_with("miss_pct", FILE_MISS, FILE_MAE)
        self.window_cases = [case for case in self.scored_cases if case not in of_recordings]
        """Those in which each window is located alone, as in the paper."""

    def _cases_with(self, *metrics: str) -> list[str]:
        """Without the points of curves."""
        return [
            case
            for case in self._plain_cases
            if any(e.has(f"{case}/{metric}") for e in self.candidates for metric in metrics)
        ]

    def entry(self, variant: str, labels: str) -> Entry | None:
        return self.chosen.get((variant, labels)) or self.chosen.get((variant, ""))

    def entries(self) -> list[Entry]:
        keys = [
            (variant, labels) for variant in self.variants for labels in ["", *self.label_counts]
        ]
        return [self.chosen[key] for key in keys if key in self.chosen]

    def contenders(self, best: Entry) -> list[Entry]:
        """All that competed for its place in the tables, `best` too."""
        return [e for e in self.candidates if (e.variant, e.labels) == (best.variant, best.labels)]

    def rivals(self, best: Entry, setting: str) -> list[Entry]:
        """The entries that differ from `best` in this setting alone, in its order, `best` too."""
        alike = [
            entry
            for entry in self.contenders(best)
            if setting in entry.tuned and entry.tuned | {setting: 0} == best.tuned | {setting: 0}
        ]
        return sorted(alike, key=lambda entry: entry.tuned[setting])

    def at(self, labels: str) -> list[Entry]:
        """A method that hears audio takes all labels by default, whatever J the others have."""
        with_a_count = {variant for variant, own in self.chosen if own != "all"}
        entries = (self.entry(v, labels if v in with_a_count else "all") for v in self.variants)
        return list(filter(None, entries))

    def showcase(self) -> list[Entry]:
        """Each method once, at the middle one of the label counts that most methods have."""
        rows = list(map(self.at, self.label_counts or [""]))
        fullest = [row for row in rows if len(row) == max(map(len, rows))]
        return fullest[len(fullest) // 2]


def on_shared_seeds(entries: Sequence[Entry]) -> list[Entry]:
    """A search's winner is later run with more seeds, which its rivals have not faced."""
    shared = set.intersection(*(set(entry.runs) for entry in entries))
    return [replace(e, runs={seed: e.runs[seed] for seed in shared or e.runs}) for e in entries]


def _variant_order(variant: str) -> tuple[bool, int, int, str]:
    """The methods as they come, then their variations."""
    method = variant.split()[0]
    place = list(METHODS).index(method) if method in METHODS else len(METHODS)
    return variant != method, place, len(variant), variant


def _entries(runs: Sequence[RunRecord]) -> list[Entry]:
    """Results of an older method, source, file or engine are not averaged with the newest."""

    def version(run: RunRecord) -> tuple[int, str, str]:
        return int(run.tags["vaessl.revision"]), run.source_key, run.scored_by

    def maker(run: RunRecord) -> tuple[str, str | None]:
        return run.tags["method"], run.params.get("model")

    newest = {maker(run): version(run) for run in sorted(runs, key=lambda run: version(run)[0])}
    runs = [run for run in runs if version(run) == newest[maker(run)]]
    files = {run.tags["variant"]: run.tags[FILES_KEY_TAG] for run in runs}
    runs = [run for run in runs if run.tags[FILES_KEY_TAG] == files[run.tags["variant"]]]
    searched = defaultdict[str, dict[str, None]](dict)
    for run in runs:
        searched[_unsearched_variant(run)] |= dict.fromkeys(run.searched)
    entries: dict[tuple[object, ...], Entry] = {}
    for run in runs:
        variant = _unsearched_variant(run)
        names = [name for name in TUNED_SETTINGS if run.params.get(name, "")[-1:].isdigit()]
        tuned = {n: _value(run.params[n]) for n in [*names, *searched[variant]] if n in run.params}
        entry = Entry(variant, run.params.get("labels", ""), tuned, {})
        # A recipe's default length may have changed between two runs.
        key = variant, entry.labels, *map(run.params.get, ["steps", *TUNED_SETTINGS, *tuned])
        entries.setdefault(key, entry).runs[run.params.get("seed", "")] = run
    return list(entries.values())


def _unsearched_variant(run: RunRecord) -> str:
    variant = run.tags["variant"]
    for name in run.searched:
        variant = re.sub(rf" {re.escape(name)}=.*?(?= \w+=|$)", "", variant)
    return variant


def _value(param: str) -> Any:
    """MLflow keeps every setting as text."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(param)
    return {"True": True, "False": False}.get(param, param)


def comparisons_of(runs: Sequence[RunRecord], used_by: UsedBy) -> list[Comparison]:
    """One for each set of data. Runs on test cases alone join any training that has those cases."""
    ended = (run for run in runs if run.state in ("finished", "pruned"))
    replaced = {run.tags.get(REPLACES_TAG) for run in ended}
    by_data = defaultdict(list)
    for run in runs:
        if run.run_id not in replaced:
            by_data[run.tags["vaessl.data_key"]].append(run)
    trained = {key: own for key, own in by_data.items() if _has_training(own[-1])}
    guests, joined = defaultdict[str, list[RunRecord]](list), set()
    for key in (key for key in by_data if key not in trained):
        for host, own in trained.items():
            if _tests(by_data[key][-1]) <= _tests(own[-1]):
                guests[host] += map(_without_the_grid, by_data[key])
                joined.add(key)
    groups = (guests[key] + own for key, own in by_data.items() if key not in joined)
    return [Comparison(_of_the_last_files(_named_apart(own), used_by)) for own in groups]


def _named_apart(runs: list[RunRecord]) -> list[RunRecord]:
    """Users' files of one name, in different folders, are different methods."""
    paths = defaultdict[str, list[str]](list)
    for run in (run for run in runs if names_a_file(run.tags["method"])):
        paths[Path(run.tags["method"]).name] += filter(None, [run.tags.get(SOURCE_PATH_TAG)])

    def renamed(run: RunRecord) -> RunRecord:
        method, variant = run.tags["method"], run.tags["variant"]
        if not (alike := paths.get(Path(method).name)):
            return run
        file = told_apart(set(alike))[run.tags.get(SOURCE_PATH_TAG, alike[-1])]
        name = f"{file}:{method.rpartition(':')[2]}"
        tags = {"method": name, "variant": name + variant.removeprefix(method)}
        return replace(run, tags=run.tags | tags)

    return list(map(renamed, runs))


def _of_the_last_files(runs: list[RunRecord], used_by: UsedBy) -> list[RunRecord]:
    """Without those that used a file which a later run of their method found changed."""
    latest, kept = defaultdict[object, dict[str, str]](dict), []
    for run in reversed(runs):
        used = files_in(used_by(run) or {})
        known = latest[run.tags["method"], run.params.get("model")]
        if all(known.get(name, checksum) == checksum for name, checksum in used.items()):
            known |= used
            kept.append(run)
    return kept[::-1]


def _has_training(run: RunRecord) -> bool:
    return any(role != "test" for _, role, _ in run.cases)


def _tests(run: RunRecord) -> set[tuple[str, str, float]]:
    return {(name, key, run.within_deg(name)) for name, role, key in run.cases if role == "test"}


def _without_the_grid(run: RunRecord) -> RunRecord:
    """The accuracy counts by the labelled directions, which this run did not know."""
    metrics = {name: v for name, v in run.metrics.items() if not name.endswith("/accuracy_pct")}
    return replace(run, metrics=metrics)
