"""Tables of numbers, and their text. Users' text stays text."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from vaessl.reports.intervals import Interval

NO_VALUE = "–"


class Quantity(NamedTuple):
    heading: str
    spec: str
    best: Callable[[list[float]], float] | None = None
    """min or max, unless no value is better than another."""


class Column(NamedTuple):
    heading: str
    quantities: Sequence[Quantity]


class Row(NamedTuple):
    texts: Sequence[str]
    cells: Sequence[Sequence[Interval | None]] = ()
    """For each column, a value of each of its quantities."""
    is_quoted: bool = False
    """Then it has three digits, as the paper prints them."""


class Written(NamedTuple):
    mean: str
    interval: str = ""
    is_best: bool = False


@dataclass(frozen=True)
class Table:
    title: str
    note: str
    headings: Sequence[str]
    """Of each row's texts."""
    rows: Sequence[Row]
    columns: Sequence[Column] = ()

    @property
    def header(self) -> list[str]:
        return [*self.headings, *(column.heading for column in self.columns)]

    def written(self) -> list[list[list[Written]]]:
        """By row, column and quantity. This is where numbers become text."""
        by_column = [
            [self._written(number, part, each) for part, each in enumerate(column.quantities)]
            for number, column in enumerate(self.columns)
        ]
        return [[[own[n] for own in parts] for parts in by_column] for n in range(len(self.rows))]

    def texts(self, is_brief: bool = False) -> list[list[str]]:
        """Brief ones have no intervals, and fit a terminal."""

        def text(parts: list[Written]) -> str:
            each = [own.mean + own.interval * (not is_brief) for own in parts]
            return NO_VALUE if set(each) == {NO_VALUE} else ("/" if is_brief else " / ").join(each)

        rows = zip(self.rows, self.written(), strict=True)
        return [[*row.texts, *map(text, cells)] for row, cells in rows]

    def _written(self, column: int, part: int, quantity: Quantity) -> list[Written]:
        """Means that are printed alike are equally good."""
        values = [row.cells[column][part] for row in self.rows]
        means = [value.mean for value in values if value and not value.is_partial]
        best = format(quantity.best(means), quantity.spec) if quantity.best and means else None
        written = []
        for row, value in zip(self.rows, values, strict=True):
            text = format(value, "#.3g" if row.is_quoted else quantity.spec) if value else NO_VALUE
            is_best = value and not value.is_partial and format(value.mean, quantity.spec) == best
            mean, space, interval = text.partition(" ")
            written.append(Written(mean, space + interval, bool(is_best)))
        return written


def to_markdown(table: Table) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"[\\`*\[\]<>|&$~]|\b_|_\b", r"\\\g<0>", " ".join(text.split()))

    rows = [table.header, ["---"] * len(table.header), *table.texts()]
    lines = ["| " + " | ".join(map(escaped, row)) + " |" for row in rows]
    return "\n".join([f"### {escaped(table.title)}", "", escaped(table.note), "", *lines, ""])


def slugs(titles: Iterable[str]) -> list[str]:
    """A different name for each, which is safe for a file and for LaTeX."""
    names: list[str] = []
    for title in titles:
        name = "-".join(re.findall("[a-z0-9]+", title.lower()))
        while name in names:
            name += f"-{len(names)}"
        names.append(name)
    return names
