"""Methods by data sets: the error on each, and a mean only for a method that has them all."""

import itertools
import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import rankdata

from vaessl.core.drawing import plain
from vaessl.reports.answer import lone_seeds, told_apart_by
from vaessl.reports.choice import QUANTITIES
from vaessl.reports.comparison import Entry
from vaessl.reports.formats import NO_VALUE, Column, Quantity, Row, Table
from vaessl.reports.intervals import Interval, Sample, interval, weighted_sum
from vaessl.reports.scores import Scores
from vaessl.tracking.records import (
    COST,
    DEFAULT_LABELS_TAG,
    DIRECTIONS_PARAM,
    ERROR,
    LOOKAHEAD_TAG,
    LOOKAHEADS,
)

_MOST_ROWS_DRAWN, _MOST_NAMED_CASES = 40, 10
Place = tuple[str, str]
"""The title of a data set, and one of its test cases."""


@dataclass
class Standing:
    """Of one method at one J."""

    entries: dict[str, Entry]
    """By the title of each data set that it has run on."""
    samples: dict[Place, Sample] = field(default_factory=dict)
    ranks: dict[Place, float] = field(default_factory=dict)
    mean: Interval | None = None
    mean_rank: Interval | None = None
    gap: Interval | None = None
    """From its mean to the next one."""

    @property
    def first(self) -> Entry:
        return next(iter(self.entries.values()))

    @property
    def labels(self) -> str:
        return ", ".join(dict.fromkeys(entry.labels for entry in self.entries.values()))

    @property
    def caption(self) -> str:
        return self.first.name + f" J={self.labels}" * bool(self.labels)

    def cost(self) -> Interval | None:
        costs = [entry.mean(COST) for entry in self.entries.values() if entry.has(COST)]
        return Interval(statistics.fmean(costs)) if costs else None

    def lookahead(self) -> str:
        own = {entry.first.tags.get(LOOKAHEAD_TAG) for entry in self.entries.values()}
        return next((each for each in reversed(LOOKAHEADS) if each in own), "")


class Leaderboard:
    def __init__(self, sets: Mapping[str, Scores]) -> None:
        cases = {title: own.comparison.test_cases for title, own in sets.items()}
        self.sets = {title: own for title, own in sets.items() if cases[title]}
        # Every set weighs the same, however many cases it has.
        self._weights = {
            (title, case): 1 / len(self.sets) / len(own)
            for title, own in cases.items()
            for case in own
        }
        self.rows = _standings(self.sets)
        for title, case in self._weights:
            own = [
                (row, sets[title].sample(e, case))
                for row in self.rows
                if (e := row.entries.get(title))
            ]
            scored = [(row, sample) for row, sample in own if sample]
            ranks = rankdata([round(sample.by_seed.mean(), 6) for _, sample in scored])
            for (row, sample), rank in zip(scored, ranks.tolist(), strict=True):
                row.samples[title, case], row.ranks[title, case] = sample, rank
        self.rows = [row for row in self.rows if row.samples]
        for row in (row for row in self.rows if len(row.samples) == len(self._weights)):
            row.mean = self._sum((1, row))
            row.mean_rank = Interval(sum(w * row.ranks[at] for at, w in self._weights.items()))
        self.rows.sort(key=lambda row: round(row.mean.mean, 6) if row.mean else math.inf)
        for row, following in itertools.pairwise(row for row in self.rows if row.mean):
            row.gap = self._sum((1, following), (-1, row))

    def _sum(self, *rows: tuple[int, Standing]) -> Interval:
        weights = self._weights.items()
        return weighted_sum(
            [[(sign * w, row.samples[at]) for sign, row in rows] for at, w in weights]
        )

    def _heading(self, title: str, case: str) -> str:
        return title + f": {case}" * (len(self.sets[title].comparison.test_cases) > 1)

    def answer(self) -> str:
        over, complete = f"Over all {len(self.sets)} data sets", [r for r in self.rows if r.mean]
        if not complete:
            return "No method has a score on every data set, so none has a mean."
        best, *others = complete
        lowest = f"{best.mean.mean:.2f}°" if best.mean else ""
        if not (others and best.gap):
            return f"{over}, only {best.caption} has a mean error. It is {lowest}."
        verdict = "A set has too few files to tell them apart."
        entries = [entry for row in complete[:2] for entry in row.entries.values()]
        sentences = [
            f"{over}, {best.caption} has the lowest mean error, {lowest}.",
            f"Next is {others[0].caption}.",
            verdict if math.isnan(best.gap.half_width) else told_apart_by(best.gap),
        ]
        return " ".join([*sentences, *lone_seeds(entries)])

    def table(self) -> Table:
        def cells(row: Standing) -> Iterator[Interval | str | None]:
            yield from (
                interval(row.samples[at]) if at in row.samples else None for at in self._weights
            )
            is_known = row.gap and not math.isnan(row.gap.half_width)
            apart = ("yes" if row.gap and row.gap.excludes_zero else "no") if is_known else None
            yield from (row.mean, row.mean_rank, apart, row.cost(), row.lookahead())

        error, plain_number = QUANTITIES[ERROR], Quantity("", ".1f")
        columns = [Column(self._heading(*at), [error]) for at in self._weights]
        columns += [Column("mean", [error]), Column("mean rank", [Quantity("", ".1f", min)])]
        columns += [
            Column(name, [plain_number]) for name in ("apart from next", "cost (s)", "look-ahead")
        ]
        rows = [
            Row([row.first.name, row.labels or NO_VALUE], [[cell] for cell in cells(row)])
            for row in self.rows
        ]
        note = [
            "Error (°). Only a method that has every data set has a mean, in which each weighs the "
            "same. The cost is the processor time for an hour of audio.",
            *(
                f"{title} has only {count} directions, which a larger J labels in full."
                for title, scores in self.sets.items()
                for count in {
                    run.params.get(DIRECTIONS_PARAM) for run in scores.comparison.finished
                }
                if count
            ),
        ]
        return Table("Leaderboard", " ".join(note), ["method", "J"], rows, columns)

    def csv_rows(self) -> Iterator[Sequence[object]]:
        def numbers(own: Interval, rank: float) -> list[float]:
            values = own.mean, own.mean - own.half_width, own.mean + own.half_width, rank
            return [round(float(value), 6) for value in values]

        yield "data", "case", "method", "labels", ERROR, "low_deg", "high_deg", "rank"
        for row in self.rows:
            if row.mean and row.mean_rank:
                yield (
                    "all",
                    "",
                    row.first.variant,
                    row.labels,
                    *numbers(row.mean, row.mean_rank.mean),
                )
        for at in self._weights:
            for row in (row for row in self.rows if at in row.samples):
                entry = row.entries[at[0]]
                yield (
                    *at,
                    entry.variant,
                    entry.labels,
                    *numbers(interval(row.samples[at]), row.ranks[at]),
                )

    def figure(self) -> Figure:
        rows = self.rows[:_MOST_ROWS_DRAWN]
        figure = Figure((9, 1.2 + 0.45 * len(rows)), layout="constrained")
        axes = figure.add_subplot(xlabel="error (°), with its 95 % interval")

        def draw(values: list[Interval | None], shift: float, **style: Any) -> None:
            means, widths = np.array([(each or Interval(np.nan))[:2] for each in values]).T
            bars = np.minimum(widths, means), widths  # No error lies below zero.
            axes.errorbar(means, np.arange(len(rows)) + shift, xerr=bars, **style)

        draw([row.mean for row in rows], -0.25, fmt="kD", markersize=5, label="mean")
        for number, at in enumerate(self._weights):
            name = plain(self._heading(*at)) if number < _MOST_NAMED_CASES else None
            own = [interval(row.samples[at]) if at in row.samples else None for row in rows]
            style = {"fmt": "o", "color": f"C{number}" if name else "0.7", "markersize": 3}
            draw(own, 0.45 * (number + 1) / len(self._weights) - 0.1, label=name, lw=0.8, **style)
        axes.set_xscale("symlog", linthresh=1, linscale=0.7)
        axes.set_xticks(ticks := [0, 0.5, 1, 2, 5, 10, 20, 50, 100], map("{:g}".format, ticks))
        low, high = np.clip(axes.dataLim.intervalx, 0, 180)
        axes.set(xlim=(0.8 * low - 0.05, max(1.2 * high, 1)), ylim=(len(rows) - 0.5, -0.5))
        axes.set_yticks(range(len(rows)), [plain(row.caption) for row in rows], fontsize=9)
        for number in range(0, len(rows), 2):
            axes.axhspan(number - 0.5, number + 0.5, color="0.95", zorder=0)
        axes.grid(axis="x", alpha=0.25)
        figure.legend(loc="outside right upper", fontsize=8)
        return figure


def _standings(sets: Mapping[str, Scores]) -> list[Standing]:
    """The default J differs from set to set, and makes one row."""
    by_variant = defaultdict[str, list[tuple[str, Entry]]](list)
    for title, scores in sets.items():
        for entry in scores.comparison.entries():
            by_variant[entry.variant].append((title, entry))
    rows = defaultdict[object, dict[str, Entry]](dict)
    for variant, own in by_variant.items():
        is_by_default = all(entry.first.tags.get(DEFAULT_LABELS_TAG) for _, entry in own)
        is_by_default &= len(dict(own)) == len(own)
        for title, entry in own:
            rows[variant, "" if is_by_default else entry.labels][title] = entry
    return list(map(Standing, rows.values()))
