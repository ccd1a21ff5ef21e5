"""Tables for a paper: booktabs rules, one quantity a column, and the best of each in bold."""

import re
from collections.abc import Sequence

from vaessl.reports.formats import Table, Written, slugs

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
_SHRUNK = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"


def to_latex(tables: Sequence[Table]) -> str:
    return "\n".join([_OPENING, *map(_float, tables, slugs(table.title for table in tables))])


def _escaped(text: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in text)


def _float(table: Table, label: str) -> str:
    groups, rules, width = [""] * len(table.headings), [], len(table.headings)
    for heading, quantities in table.columns:
        groups.append(rf"\multicolumn{{{len(quantities)}}}{{c}}{{{_escaped(heading)}}}")
        rules.append(rf"\cmidrule(lr){{{width + 1}-{(width := width + len(quantities))}}}")
    every = [quantity for column in table.columns for quantity in column.quantities]
    headings = map(_escaped, [*table.headings, *(quantity.heading for quantity in every)])
    rows = [
        [*map(_escaped, row.texts), *(_number(each) for parts in cells for each in parts)]
        for row, cells in zip(table.rows, table.written(), strict=True)
    ]
    bold = _BOLD * any(quantity.best for quantity in every)
    return "\n".join(
        [
            r"\begin{table*}\centering\footnotesize",
            rf"\caption{{{_escaped(table.title)}. {_escaped(table.note)}{bold}}}",
            rf"\label{{tab:{label}}}\smallskip",
            _SHRUNK,
            rf"\begin{{tabular}}{{l{'r' * (width - 1)}}}",
            r"\toprule",
            *([_row(groups), " ".join(rules)] if rules else []),
            _row(list(headings)),
            r"\midrule",
            *map(_row, rows),
            r"\bottomrule",
            r"\end{tabular}}",
            r"\end{table*}",
            "",
        ]
    )


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _number(written: Written) -> str:
    mean = _escaped(re.sub("^-", "−", written.mean))
    return (rf"\textbf{{{mean}}}" if written.is_best else mean) + _escaped(written.interval)
