"""The one table of numbers, with a row for each method, data set, case, J, seed and file.

The answer, the tables and the charts are all made from it, for the terminal and the page alike.
"""

import functools
import io
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from vaessl.reports.comparison import Comparison, Entry
from vaessl.reports.intervals import Interval, Sample, difference, interval
from vaessl.scoring.records import (
    ERROR,
    FILE_MAE,
    FILE_MISS,
    FILES_TABLE,
    UNANSWERED,
    UNANSWERED_DEG,
    RunRecord,
)

ArtifactOf = Callable[[str, str], bytes | None]
"""The content of a run's artifact, if it is there."""
_KEYS = ["method", "labels", "case"]


class Scores:
    def __init__(self, comparison: Comparison, artifact_of: ArtifactOf) -> None:
        self.comparison, self.without_files, parts = comparison, list[Entry](), []
        for entry in comparison.entries():
            tables = [_files_of(run, artifact_of) for run in entry.runs.values()]
            if not (is_whole := all(table is not None for table in tables)):
                self.without_files.append(entry)
            for (seed, run), files in zip(entry.runs.items(), tables, strict=True):
                own = {"data": comparison.scenario, "method": entry.variant, "labels": entry.labels}
                parts.append(_rows_of(run, files if is_whole else None).assign(**own, seed=seed))
        self.table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=_KEYS)
        """Each metric has a column, and another, `<metric>_count`, for the values behind it."""
        self._groups = dict(iter(self.table.groupby(_KEYS)))
        self._sample = functools.cache(self._sample)  # type: ignore[method-assign]

    def of(self, entry: Entry | None, case: str, metric: str = ERROR) -> Interval | None:
        if not (entry and (sample := self._sample(entry.variant, entry.labels, case, metric))):
            return None
        missed = metric not in (ERROR, UNANSWERED) and self.of(entry, case, UNANSWERED)
        return interval(sample)._replace(is_partial=bool(missed and missed.mean))

    def difference(
        self, first: tuple[Entry, str], second: tuple[Entry, str], metric: str = ERROR
    ) -> Interval | None:
        """Each is an entry and a case."""
        one, other = (
            self._sample(e.variant, e.labels, case, metric) for e, case in (first, second)
        )
        return difference(one, other) if one and other else None

    def ranked(self, entries: Iterable[Entry], case: str, metric: str = ERROR) -> list[Entry]:
        """The best first, and last those that lack the score."""

        def mean(entry: Entry) -> float:
            return round(own.mean, 6) if (own := self.of(entry, case, metric)) else np.inf

        return sorted(entries, key=mean)

    def files(self, entry: Entry, case: str) -> int:
        sample = self._sample(entry.variant, entry.labels, case, ERROR)
        return len(sample.shifts) if sample else 0

    def _sample(self, method: str, labels: str, case: str, metric: str) -> Sample | None:
        """None unless every seed has it."""
        if (rows := self._groups.get((method, labels, case))) is None or metric not in rows:
            return None
        own = rows.loc[rows[metric].notna(), ["seed", "key", metric, f"{metric}_count"]]
        is_whole = own["seed"].nunique() == rows["seed"].nunique()
        return Sample.of(*(own[column] for column in own)) if is_whole else None


def _files_of(run: RunRecord, artifact_of: ArtifactOf) -> pd.DataFrame | None:
    """None if it is lost or damaged. The first releases kept none."""
    texts = dict.fromkeys(["case", "file", "key"], str)
    with suppress(KeyError, ValueError):
        content = io.BytesIO(artifact_of(run.run_id, FILES_TABLE) or b"")
        files = pd.read_csv(content, converters=texts, low_memory=False)
        files["case"] = files["case"].str.removeprefix("'")
        # Files are known by their content, since two runs may spell their paths differently.
        files["key"] += "/" + files.groupby(["case", "key"]).cumcount().astype(str)
        counts = [name for name in files if name.endswith("_count")]
        numbers = [*counts, *(name.removesuffix("_count") for name in counts)]
        return files[[*texts, *numbers]].astype(dict.fromkeys(numbers, float))
    return None


def _rows_of(run: RunRecord, files: pd.DataFrame | None) -> pd.DataFrame:
    """A score that no file has stands in one more row of its case, without a file."""
    parts = []
    for case, *_ in run.cases:
        names = (name.rpartition("/") for name in run.metrics)
        scores = {
            metric: run.metrics[f"{case}/{metric}"] for own, _, metric in names if own == case
        }
        own = pd.DataFrame() if files is None else files[files["case"] == case]
        by_file = [name for name in scores if name in own and own[name].notna().any()]
        whole = {name: value for name, value in scores.items() if name not in by_file}
        counts = {f"{name}_count": 1.0 for name in whole}
        rows = [pd.DataFrame([{"case": case, "file": "", "key": ""} | whole | counts])]
        if by_file:
            rows.append(own[["case", "file", "key", *by_file, *(f"{n}_count" for n in by_file)]])
        table = pd.concat(rows, ignore_index=True)
        parts.append(table if ERROR in scores else _with_error(table))
    return pd.concat(parts)


def _with_error(rows: pd.DataFrame) -> pd.DataFrame:
    """Of a run from before `error_deg`, which follows from its scores unless sources move."""
    if "miss_pct" in rows or not {FILE_MISS, "mae_deg"} & set(rows):
        return rows
    if FILE_MISS in rows:
        count, missed, error = rows[f"{FILE_MISS}_count"], rows[FILE_MISS] / 100, rows.get(FILE_MAE)
    else:  # Only the accuracy counted every window.
        count, error = rows.get("accuracy_pct_count", rows["mae_deg_count"]), rows["mae_deg"]
        missed = 1 - rows["mae_deg_count"] / count
    error = np.nan_to_num(0 if error is None else error) * (1 - missed) + UNANSWERED_DEG * missed
    filled = {ERROR: error, UNANSWERED: 100 * missed}
    return rows.assign(**filled, **{f"{name}_count": count for name in filled})
