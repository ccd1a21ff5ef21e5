"""Tables for a paper: booktabs rules, one quantity a column, and the best of each in bold."""

import re
from collections.abc import Sequence

import pandas as pd

from vaessl.reports.formats import Table, Written, slugs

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
