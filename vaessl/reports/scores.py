"""The one table of numbers, with a row for each method, data set, case, J, seed and file.

The answer, the tables and the charts are all made from it, for the terminal and the page alike.
"""

import functools
import io
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from vaessl.reports.comparison import Comparison, Entry
from vaessl.reports.intervals import Interval, Sample, difference, interval
from vaessl.tracking.records import (
    ERROR,
    FILES_TABLE,
    UNANSWERED,
    RunRecord,
)
from vaessl.tracking.upgrade import with_error

ArtifactOf = Callable[[str, str], bytes | None]
"""The content of a run's artifact, if it is there."""
_KEYS = ["method", "labels", "case"]


class Scores:
    def __init__(self, comparison: Comparison, artifact_of: ArtifactOf) -> None:
        self.comparison, self.without_files = comparison, list[Entry]()
        parts, case_rows = [], []
        for entry in comparison.entries():
            tables = [_files_of(run, artifact_of) for run in entry.runs.values()]
            if any(table is None for table in tables):
                self.without_files.append(entry)
                tables = [None] * len(tables)
            for (seed, run), files in zip(entry.runs.items(), tables, strict=True):
                own = {"data": comparison.scenario, "method": entry.variant, "labels": entry.labels}
                own["seed"] = seed
                parts += [] if files is None else [files.assign(**own)]
                case_rows += [own | row for row in _rows_without_a_file(run, files)]
        rest = pd.DataFrame(case_rows) if case_rows else pd.DataFrame(columns=[*_KEYS, "seed"])
        self.table = with_error(pd.concat([*parts, rest], ignore_index=True), [*_KEYS, "seed"])
        """Each metric has a column, and another, `<metric>_count`, for the values behind it."""
        self._groups = dict(iter(self.table.groupby(_KEYS)))
        self._sample = functools.cache(self._sample_of)
        self._interval = functools.cache(self._interval_of)

    def of(self, entry: Entry | None, case: str, metric: str = ERROR) -> Interval | None:
        return self._interval(entry.variant, entry.labels, case, metric) if entry else None

    def sample(self, entry: Entry, case: str, metric: str = ERROR) -> Sample | None:
        return self._sample(entry.variant, entry.labels, case, metric)

    def difference(
        self, first: tuple[Entry, str], second: tuple[Entry, str], metric: str = ERROR
    ) -> Interval | None:
        """Each is an entry and a case."""
        one, other = self.sample(*first, metric), self.sample(*second, metric)
        return difference(one, other) if one and other else None

    def ranked(self, entries: Iterable[Entry], case: str, metric: str = ERROR) -> list[Entry]:
        """The best first, and last those that lack the score."""

        def mean(entry: Entry) -> float:
            return round(own.mean, 6) if (own := self.of(entry, case, metric)) else np.inf

        return sorted(entries, key=mean)

    def files(self, entry: Entry, case: str) -> int:
        return len(sample.shifts) if (sample := self.sample(entry, case)) else 0

    def _interval_of(self, method: str, labels: str, case: str, metric: str) -> Interval | None:
        if not (sample := self._sample(method, labels, case, metric)):
            return None
        missed = metric not in (ERROR, UNANSWERED) and self._interval(
            method, labels, case, UNANSWERED
        )
        return interval(sample)._replace(is_partial=bool(missed and missed.mean))

    def _sample_of(self, method: str, labels: str, case: str, metric: str) -> Sample | None:
        """None unless every seed has it."""
        if (rows := self._groups.get((method, labels, case))) is None or metric not in rows:
            return None
        seeds, *others = (rows[n].to_numpy() for n in ("seed", "key", metric, f"{metric}_count"))
        has_it = rows[metric].notna().to_numpy()
        if set(seeds[has_it]) != set(seeds):
            return None
        return Sample.of(*(column[has_it] for column in (seeds, *others)))


def _files_of(run: RunRecord, artifact_of: ArtifactOf) -> pd.DataFrame | None:
    """None if it is lost or damaged. The first releases kept none."""
    metrics = {name.rpartition("/")[2] for name in run.metrics}
    types = dict.fromkeys(["case", "file", "key"], "str")
    types |= {name: "float" for metric in metrics for name in (metric, f"{metric}_count")}
    with suppress(KeyError, ValueError):
        content = io.BytesIO(artifact_of(run.run_id, FILES_TABLE) or b"")
        blanks = {name: ["", "nan"] for name in types if types[name] == "float"}
        files = pd.read_csv(
            content,
            usecols=types.__contains__,
            dtype=types,
            na_values=blanks,
            keep_default_na=False,
        )
        files["case"] = files["case"].str.removeprefix("'")
        # Files are known by their content, since two runs may spell their paths differently.
        files["key"] += "/" + files.groupby(["case", "key"]).cumcount().astype(str)
        return files
    return None


def _rows_without_a_file(run: RunRecord, files: pd.DataFrame | None) -> Iterable[dict[str, Any]]:
    """For each case, the scores that none of its files has."""
    counted = {} if files is None else files.groupby("case").count().to_dict("index")
    rows: dict[str, dict[str, Any]] = {c: {"case": c, "file": "", "key": ""} for c, *_ in run.cases}
    for name, value in run.metrics.items():
        case, _, metric = name.rpartition("/")
        if case in rows and not counted.get(case, {}).get(metric):
            rows[case] |= {metric: value, f"{metric}_count": 1.0}
    return rows.values()
