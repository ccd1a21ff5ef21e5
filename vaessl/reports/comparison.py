"""From the runs of one scenario to the entries of its tables, and the choice among settings."""

import csv
import json
import math
import re
import statistics
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from vaessl.methods.registry import METHODS
from vaessl.reports.choice import EVERYTHING, Choice
from vaessl.tracking.records import (
    ERROR,
    FILE_MAE,
    FILE_MISS,
    FILES_KEY_TAG,
    LABELS_IN_ALL,
    SELECTION_ACCURACY,
    SELECTION_MAE,
    TEST_PLACE_TAG,
    TUNED_SETTINGS,
    RunRecord,
)

TABLE_NUMBERS = {"design": 1, "validation": 2, "test1": 3, "test2": 4}
_FIGURES = {
    (row["case"], row["method"], row["labels"]): (float(row["mae_deg"]), float(row["accuracy_pct"]))
    for row in csv.DictReader(Path(__file__).with_name("published.csv").read_text().splitlines())
}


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
    printed_as: str = ""

    @property
    def name(self) -> str:
        return self.printed_as or self.variant

    @property
    def first(self) -> RunRecord:
        return self.runs[min(self.runs)]

    @property
    def caption(self) -> str:
        return f"{self.name} J={self.labels}" if self.labels else self.name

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

    def __init__(self, runs: Sequence[RunRecord], choice: Choice = EVERYTHING) -> None:
        tags, self.choice = runs[-1].tags, choice
        self.scenario, self.data_key = tags["scenario"], tags["vaessl.data_key"]
        self.test_labels, self.test_place = tags["vaessl.test_labels"], tags[TEST_PLACE_TAG]
        self.started_s = min(run.started_s for run in runs)
        self.last_used_s = max(run.last_used_s for run in runs)
        self.has_published = tags["vaessl.published"] == "True"
        self.roles: dict[str, str] = json.loads(tags["vaessl.roles"])
        self.finished = [run for run in runs if run.state == "finished"]
        done = {run.tags["vaessl.cell_key"] for run in self.finished}
        latest = {run.tags["vaessl.cell_key"]: run for run in runs}
        self.unfinished = [run for key, run in latest.items() if key not in done]
        every = [e for e in _entries(self.finished) if choice.shows_labels(e.labels)]
        self.names = choice.names_of({entry.variant for entry in every})
        """Of each variant, as it is printed."""
        shown = (entry for entry in every if entry.variant in self.names)
        self.candidates = [replace(e, printed_as=self.names[e.variant]) for e in shown]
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

    def labels_in_all(self, labels: str) -> str:
        """What that J cost, with the validation labels. Runs of earlier releases do not say."""
        own = (e for e in self.candidates if e.labels == labels and e.has(LABELS_IN_ALL))
        counts = sorted({f"{entry.mean(LABELS_IN_ALL):.0f}" for entry in own}, key=int)
        return "–".join(dict.fromkeys(counts[:1] + counts[-1:]))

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
