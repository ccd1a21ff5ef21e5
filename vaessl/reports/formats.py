"""Tables, and their Markdown. Users' text stays text."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

PARTS = " / "
"""Between the quantities that share a cell."""
NO_VALUE = "–"


@dataclass(frozen=True)
class Quantity:
    heading: str
    best: Callable[[list[float]], float] | None = None
    """min or max, unless no value is better than another."""


@dataclass(frozen=True)
class Table:
    title: str
    note: str
    header: list[str]
    rows: list[list[str]]
    quantities: Sequence[Sequence[Quantity]] = ()
    """What the cells hold, in each of the last columns."""


def to_markdown(table: Table) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"[\\`*\[\]<>|&$~]|\b_|_\b", r"\\\g<0>", " ".join(text.split()))

    rows = [table.header, ["---"] * len(table.header), *table.rows]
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
