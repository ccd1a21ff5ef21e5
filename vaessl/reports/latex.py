"""Tables for a paper: booktabs rules, one quantity a column, and the best of each in bold."""

import re
from collections.abc import Sequence

from vaessl.reports.formats import NO_VALUE, PARTS, Quantity, Table, slugs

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
_SHRUNK = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"


def to_latex(tables: Sequence[Table]) -> str:
    return "\n".join([_OPENING, *map(_float, tables, slugs(table.title for table in tables))])


def _escaped(text: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in text)


def _float(table: Table, label: str) -> str:
    texts = len(table.header) - len(table.quantities)
    columns = [[_escaped(row[n]) for row in table.rows] for n in range(texts)]
    groups, rules = [""] * texts, []
    for n, quantities in enumerate(table.quantities, texts):
        groups.append(rf"\multicolumn{{{len(quantities)}}}{{c}}{{{_escaped(table.header[n])}}}")
        rules.append(rf"\cmidrule(lr){{{len(columns) + 1}-{len(columns) + len(quantities)}}}")
        cells = [row[n].split(PARTS) + [NO_VALUE] * len(quantities) for row in table.rows]
        columns += [_numbers([c[part] for c in cells], q) for part, q in enumerate(quantities)]
    every = [quantity for quantities in table.quantities for quantity in quantities]
    headings = map(_escaped, [*table.header[:texts], *(quantity.heading for quantity in every)])
    bold = " The best of each column is in bold." * any(quantity.best for quantity in every)
    return "\n".join(
        [
            r"\begin{table*}\centering\footnotesize",
            rf"\caption{{{_escaped(table.title)}. {_escaped(table.note)}{bold}}}",
            rf"\label{{tab:{label}}}\smallskip",
            _SHRUNK,
            rf"\begin{{tabular}}{{l{'r' * (len(columns) - 1)}}}",
            r"\toprule",
            *([_row(groups), " ".join(rules)] if rules else []),
            _row(list(headings)),
            r"\midrule",
            *map(_row, zip(*columns, strict=True)),
            r"\bottomrule",
            r"\end{tabular}}",
            r"\end{table*}",
            "",
        ]
    )


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _numbers(cells: list[str], quantity: Quantity) -> list[str]:
    """Each begins with its mean. Means that are printed alike are equally good."""
    means = {cell: float(cell.split()[0]) for cell in cells if cell != NO_VALUE}
    best = quantity.best(list(means.values())) if quantity.best and means else None
    written = []
    for cell in cells:
        mean, space, interval = map(_escaped, re.sub("^-", "−", cell).partition(" "))
        is_best = cell in means and means[cell] == best
        written.append((rf"\textbf{{{mean}}}" if is_best else mean) + space + interval)
    return written
