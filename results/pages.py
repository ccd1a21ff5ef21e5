"""Markdown tables, and the marked places in a page that hold them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import stats

from vaessl.reports.comparison import Entry
from vaessl.reports.grouping import comparisons_of
from vaessl.reports.intervals import Interval
from vaessl.reports.page import scores_of
from vaessl.tracking.records import RunRecord
from vaessl.tracking.runs import RunStore

Rows = Iterable[Sequence[str]]
_MARKED = re.compile(r"(<!-- make results: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_PRETRAINED = ("pretrained", "vae-ssl-circular")
_NONE, _WIDEST = "–", 25


def table_names(page: str) -> list[str]:
    return [found[2] for found in _MARKED.finditer(page)]


def with_table(page: str, name: str, rows: Rows) -> str:
    """The first row is the header."""
    header, *body = rows
    lines = ["| " + " | ".join(row) + " |\n" for row in (header, ["---"] * len(header), *body)]
    table = "".join(["\n", *lines, "\n"])
    return _MARKED.sub(lambda m: m[1] + table + m[3] if m[2] == name else m[0], page)


def named(method: str) -> str:
    return f"`{method}`" + " †" * (method in _PRETRAINED)


def scores(entry: Entry | None, case: str, formats: dict[str, str], interval: bool = True) -> str:
    """`formats` has one for each metric. Seeds that all agree have no interval."""
    if entry is None:
        return _NONE
    cells = []
    for metric, spec in formats.items():
        if not entry.has(name := f"{case}/{metric}"):
            cells.append(_NONE)
            continue
        values = [run.metrics[name] for run in entry.runs.values()]
        is_shown = interval and np.ptp(values) > 1e-9
        cells.append(over_seeds(values, spec) if is_shown else format(entry.mean(name), spec))
    return " / ".join(cells)


def over_seeds(values: Sequence[float], spec: str) -> str:
    """How much a training varies in the same rooms: Student's 95 % interval, or else the range."""
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    if len(values) > 2 and (half_width := (high - low) / 2) <= _WIDEST:
        return format(Interval(float(np.mean(values)), half_width), spec)
    return f"{np.mean(values):{spec}} [{min(values):{spec}}, {max(values):{spec}}]"


def leaderboard(runs: Sequence[RunRecord]) -> Rows:
    """The report's own."""
    store = RunStore()
    table = scores_of(comparisons_of(runs, store.used_by), store.read)[1].table()
    return [table.header, *([named(name), *cells] for name, *cells in table.texts())]
