"""Tables of numbers, and their text as Markdown and LaTeX. Users' text stays text."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from vaessl.core.digests import digest
from vaessl.reports.intervals import Interval

NO_VALUE = "–"
# pandas leaves several of these as they are, and a method's name could then break the table.
_ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "°": r"$^\circ$",
    "−": "$-$",
    "–": "--",
    "\n": " ",
} | {character: f"\\{character}" for character in "&%$#_{}"}
_OPENING = r"""% These tables need \usepackage{booktabs}. With graphicx, a wide one shrinks to fit.
\providecommand{\resizebox}[3]{#3}
"""
_BOLD = " The best of each column is in bold, unless it leaves out misses."
_FLOAT = r"""\begin{table*}\centering\footnotesize
\caption{%s}
\label{tab:%s}\smallskip
\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%%
%s}
\end{table*}
"""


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
    cells: Sequence[Sequence[Interval | str | None]] = ()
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
        means = [v.mean for v in values if isinstance(v, Interval) and not v.is_partial]
        best = format(quantity.best(means), quantity.spec) if quantity.best and means else None
        written = []
        for row, value in zip(self.rows, values, strict=True):
            if not isinstance(value, Interval):
                written.append(Written(value or NO_VALUE))
                continue
            text = format(value, "#.3g" if row.is_quoted else quantity.spec)
            is_best = not value.is_partial and format(value.mean, quantity.spec) == best
            mean, space, interval = text.partition(" ")
            written.append(Written(mean, space + interval, is_best))
        return written


def to_markdown(table: Table) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"[\\`*\[\]<>|&$~]|\b_|_\b", r"\\\g<0>", " ".join(text.split()))

    rows = [table.header, ["---"] * len(table.header), *table.texts()]
    lines = ["| " + " | ".join(map(escaped, row)) + " |" for row in rows]
    return "\n".join([f"### {escaped(table.title)}", "", escaped(table.note), "", *lines, ""])


def slugs(titles: Iterable[str]) -> list[str]:
    """A name for each, which is safe for a file and for LaTeX, and follows from its title.

    Where letters are lost, or two titles differ only in their signs, a hash tells them apart.
    """
    names = [(title, "-".join(re.findall("[a-z0-9]+", title.lower()))) for title in titles]
    counts = Counter(name for _, name in names)
    return [
        name
        + f"-{digest(title)[:6]}" * (counts[name] > 1 or bool(re.search(r"[^\W\0-\x7f]", title)))
        for title, name in names
    ]


def to_latex(tables: Sequence[Table]) -> str:
    return "\n".join([_OPENING, *map(_float, tables, slugs(table.title for table in tables))])


def _escaped(text: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in text)


def _float(table: Table, label: str) -> str:
    every = [(column.heading, each) for column in table.columns for each in column.quantities]
    headings = [*(("", text) for text in table.headings), *((c, q.heading) for c, q in every)]
    rows = [
        [*map(_escaped, row.texts), *(_number(each) for parts in cells for each in parts)]
        for row, cells in zip(table.rows, table.written(), strict=True)
    ]
    columns = pd.MultiIndex.from_tuples([tuple(map(_escaped, each)) for each in headings])
    tabular = pd.DataFrame(rows, columns=columns).to_latex(
        index=False, column_format="l".ljust(len(columns), "r"), multicolumn_format="c"
    )
    bold = _BOLD * any(quantity.best for _, quantity in every)
    caption = f"{_escaped(table.title)}. {_escaped(table.note)}{bold}"
    return _FLOAT % (caption, label, tabular.strip())


def _number(written: Written) -> str:
    mean = _escaped(re.sub("^-", "−", written.mean))
    return (rf"\textbf{{{mean}}}" if written.is_best else mean) + _escaped(written.interval)
