"""Markdown tables, and the marked places in a page that hold them."""

import re
from collections.abc import Iterable, Sequence

from vaessl.reports.comparison import Entry

Rows = Iterable[Sequence[str]]
_MARKED = re.compile(r"(<!-- make results: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_PRETRAINED = ("pretrained", "vae-ssl-circular")
_NONE = "–"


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
        found = entry.interval(name)
        cells.append(format(found if interval and found.half_width > 1e-9 else found.mean, spec))
    return " / ".join(cells)
