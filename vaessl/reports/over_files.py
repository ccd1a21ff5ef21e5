"""What the scores of each file show: intervals, paired differences, and the answer."""

import csv
import math
from collections.abc import Callable, Iterator
from contextlib import suppress

from vaessl.errors import listed
from vaessl.reports.bootstrap import (
    FEWEST_FILES,
    Bootstrapped,
    ByFile,
    difference,
    interval,
    read_files,
)
from vaessl.reports.comparison import Comparison, Entry
from vaessl.reports.formats import NO_VALUE, Quantity, Table
from vaessl.scoring.records import FILE_MAE, FILE_MISS

_METRICS = {
    FILE_MAE: ("error by file", "°"),
    "mae_deg": ("error by window", "°"),
    FILE_MISS: ("share of files missed", " %"),
    "miss_pct": ("share of misses", " %"),
    "false_alarm_pct": ("share of false alarms", " %"),
    "matched_mae_deg": ("error of matched sources", "°"),
}
_METHOD = (
    f"In brackets is the 95 % bootstrap interval over files, if there are {FEWEST_FILES} or more."
)


class OverFiles:
    def __init__(self, comparison: Comparison, table_of: Callable[[str], bytes | None]) -> None:
        """`table_of` gives a run's `files.csv`, which those of earlier releases lack."""
        self._comparison = comparison
        self._files: dict[str, dict[tuple[str, str], ByFile]] = {}
        for entry in comparison.entries():
            tables = [table_of(run.run_id) for run in entry.runs.values()]
            with suppress(KeyError, ValueError, TypeError, csv.Error):  # It is damaged.
                if all(tables):
                    self._files[entry.caption] = read_files(filter(None, tables), list(_METRICS))
        self.lacking = [e.caption for e in comparison.entries() if e.caption not in self._files]

    def answers(self) -> list[str]:
        """A few sentences for each test case."""
        return [" ".join(self._answer(case)) for case in self._comparison.test_cases]

    def tables(self) -> list[Table]:
        differences = [
            self._differences(case, metric)
            for case in self._comparison.test_cases
            for metric in self._deciding(case)
        ]
        return [table for table in [*map(self._intervals, _METRICS), *differences] if table.rows]

    def _of(self, entry: Entry, case: str, metric: str) -> ByFile:
        return self._files.get(entry.caption, {}).get((case, metric), {})

    def _difference(
        self, first: Entry, second: Entry, case: str, metric: str
    ) -> Bootstrapped | None:
        return difference(self._of(first, case, metric), self._of(second, case, metric))

    def _deciding(self, case: str) -> list[str]:
        """The metrics by which methods are compared in that case, the main one first."""
        if case in self._comparison.mixed_cases:
            return ["miss_pct", "false_alarm_pct"]
        scored = [e for e in self._comparison.showcase() if e.has(f"{case}/mae_deg")]
        return [FILE_MAE if all(e.has(f"{case}/{FILE_MAE}") for e in scored) else "mae_deg"]

    def _answer(self, case: str) -> Iterator[str]:
        for metric in self._deciding(case):
            name, (title, unit) = f"{case}/{metric}", _METRICS[metric]
            means = [(e.interval(name).mean, e) for e in self._comparison.showcase() if e.has(name)]
            if not (ranked := sorted(means, key=lambda each: each[0])):
                yield f"In {case}, no method reported a source."
                continue
            lowest = f"{ranked[0][0]:.2f}"
            best = [entry for mean, entry in ranked if f"{mean:.2f}" == lowest]
            whose = f"of {listed([entry.caption for entry in best])}"
            if len(ranked) == 1:
                yield f"In {case}, the {title} {whose} is {lowest}{unit}."
            else:
                yield f"In {case}, the lowest {title} is that {whose}, {lowest}{unit}."
            for entry in (entry for entry in best if entry.has(f"{case}/{FILE_MISS}")):
                if missed := entry.interval(f"{case}/{FILE_MISS}").mean:
                    yield f"But {entry.caption} missed {missed:.0f} % of the files."
            for _, second in ranked[len(best) :][:1]:
                gap = self._difference(second, best[0], case, metric)
                if gap and not math.isnan(gap.low):
                    yield _of_the_next(second.caption, gap, unit)

    def _intervals(self, metric: str) -> Table:
        (title, unit), entries = _METRICS[metric], self._comparison.entries()
        every = dict.fromkeys(self._comparison.cases + self._comparison.test_cases)
        cases = [case for case in every if any(self._of(e, case, metric) for e in entries)]
        found = [
            (e, [own and interval(own) for own in (self._of(e, c, metric) for c in cases)])
            for e in entries
        ]
        rows = [
            [
                e.variant,
                e.labels or NO_VALUE,
                *(f"{each:.2f}" if each else NO_VALUE for each in own),
            ]
            for e, own in found
            if any(own)
        ]
        if metric == FILE_MISS and not any(each and each.mean for _, own in found for each in own):
            rows = []
        heading = f"{title} ({unit.strip()})"
        note = f"The {heading}, over all seeds. {_METHOD}"
        quantities = [[Quantity(heading, min)]] * len(cases)
        return Table(
            f"Intervals over files: {title}", note, ["method", "J", *cases], rows, quantities
        )

    def _differences(self, case: str, metric: str) -> Table:
        entries = [e for e in self._comparison.showcase() if self._of(e, case, metric)]
        title, unit = _METRICS[metric]
        rows = []
        for number, first in enumerate(entries[1:], 1):
            gaps = (self._difference(first, second, case, metric) for second in entries[:number])
            cells = [f"{gap:+.2f}" if gap else NO_VALUE for gap in gaps]
            rows.append([first.caption, *cells, *[""] * (len(entries) - 1 - number)])
        note = (
            f"The row's {title} ({unit.strip()}) less the column's, over the files that both have. "
            f"A negative value favours the row. {_METHOD}"
        )
        header = ["method", *(entry.caption for entry in entries[:-1])]
        return Table(f"Paired differences in {case}: {title}", note, header, rows)


def _of_the_next(caption: str, gap: Bootstrapped, unit: str) -> str:
    """The best may owe its lead to files that it left out, and lose on the others."""
    mean, low, high = gap if gap.mean >= 0 else (-gap.mean, -gap.high, -gap.low)
    side = "higher" if gap.mean >= 0 else "which on the files that both have is lower"
    verdict = "" if low > 0 else ", so these files cannot tell them apart"
    by = f"{mean:.2f}{unit} (95 % interval {low:.2f} to {high:.2f})"
    return f"Next is {caption}, {side} by {by}{verdict}."
