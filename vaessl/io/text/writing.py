"""CSV files that spreadsheets open rightly, and in which users' text stays text."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence


def to_csv(rows: Iterable[Sequence[object]]) -> bytes:
    """With a byte-order mark, without which Excel misreads accents."""
    text = io.StringIO()
    csv.writer(text).writerows([_spreadsheet_cell(cell) for cell in row] for row in rows)
    return text.getvalue().encode("utf-8-sig", "replace")


def _spreadsheet_cell(cell: object) -> object:
    if isinstance(cell, float) and math.isnan(cell):
        return ""
    is_formula = isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell)
    return f"'{cell}" if is_formula else cell
