"""Tables in CSV or xlsx files, whatever the separator and the spelling of the headings."""

import csv
import functools
import gzip
import io
import math
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from vaessl.core.errors import InputError
from vaessl.io.text.numbers import decimal_marks
from vaessl.io.text.reading import UNREADABLE, read_bytes, text_of

MAX_TABLE_BYTES = 200_000_000
MAX_ROWS = 2_000_000
_MAX_COLUMNS = 200
_HEAD_ROWS = 50
_REPEATED_CELLS = 10_000

Rows = list[list[str]]


@dataclass(frozen=True, slots=True)
class Row:
    where: str
    cells: dict[str, str]
    overflows: bool

    def __post_init__(self) -> None:
        for cell in self.cells.values():
            if UNREADABLE in cell:
                raise InputError(
                    f"{self.where}: '{cell}' is in an old code page. Save the file as UTF-8, which "
                    "Excel calls CSV UTF-8."
                )

    def check_width(self) -> None:
        if self.overflows:
            raise ValueError("more cells than headings. Quote decimal commas, or use semicolons")


@dataclass(frozen=True)
class Sheet:
    where: str
    """The file, and the row of its headings."""
    others: dict[str, list[str]]
    """The headings that mean no column, and the cells below each."""
    rows: list[Row]
    headings: dict[str, str] = field(default_factory=dict)
    """Of each column, as `letters` leaves it."""

    @property
    def columns(self) -> set[str]:
        return {column for row in self.rows for column in row.cells}

    def decimal_marks(self) -> set[str]:
        return decimal_marks(c for row in self.rows for k, c in row.cells.items() if k != "file")


def read_sheets(
    path: Path, spellings: Mapping[str, Collection[str]], required: Collection[str]
) -> Iterator[Sheet]:
    """Every reading of the file that has the required columns; the caller knows the right one.

    `spellings` gives the headings that mean each column, as `letters` leaves them.
    """
    meanings = {spelling: column for column, ways in spellings.items() for spelling in ways}

    def header_in(rows: Rows) -> tuple[int, list[str | None]] | None:
        meant = ([meanings.get(letters(cell)) for cell in row] for row in rows[:_HEAD_ROWS])
        return next(((n, own) for n, own in enumerate(meant, 1) if set(required) <= set(own)), None)

    for rows in readings(path, header_in):
        if header := header_in(rows):
            yield _sheet(path, rows, *header)


def letters(heading: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKC", heading).lower())


def _sheet(path: Path, rows: Rows, header_row: int, columns: list[str | None]) -> Sheet:
    header, where = rows[header_row - 1], f"{path}, row {header_row}"
    if doubled := [column for column in columns if column and columns.count(column) > 1]:
        raise InputError(f"{where}: two columns mean {doubled[0]}. Remove one.")
    width = max(index for index, heading in enumerate(header) if heading) + 1
    body = [
        Row(
            f"{path}, row {number}",
            {column: cell for column, cell in zip(columns, row, strict=False) if column},
            any(row[width:]),
        )
        for number, row in enumerate(rows[header_row:], start=header_row + 1)
        if any(row) and row != header
    ]
    others = {
        heading: [
            row[index] for row in rows[header_row:] if row[index : index + 1] not in ([], [""])
        ]
        for index, heading in enumerate(header)
        if heading and not columns[index]
    }
    headings = {
        column: letters(text) for column, text in zip(columns, header, strict=True) if column
    }
    return Sheet(where, others, body, headings)


def readings(path: Path, fits: Callable[[Rows], object] = lambda head: True) -> Iterator[Rows]:
    """A reading goes on past its first rows only if `fits` accepts those."""
    content = read_bytes(path, MAX_TABLE_BYTES)
    if content.startswith(b"\x1f\x8b"):
        content = _unpacked(content, path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or encrypted Excel file. Save it as xlsx or CSV.")
    tables = _workbook(content, path) if content.startswith(b"PK\3\4") else _texts(content, path)
    # A long table repeats most of its cells, and keeps one copy of each.
    clean = functools.lru_cache(_REPEATED_CELLS)(lambda c: re.sub("[\u200b\ufeff]", "", c).strip())
    for table in tables:
        rest = (list(map(clean, row)) for row in table)
        if fits(rows := list(islice(rest, _HEAD_ROWS))):
            rows += islice(rest, MAX_ROWS)
            if len(rows) > MAX_ROWS:
                raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows. Split it.")
            yield rows


def _unpacked(packed: bytes, path: Path) -> bytes:
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(packed)).read(MAX_TABLE_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: a damaged gzip file. Copy it again.") from None
    if len(content) > MAX_TABLE_BYTES:
        raise InputError(f"{path}: unpacks to over {MAX_TABLE_BYTES / 1e6:g} MB. Split it.")
    return content


def _texts(content: bytes, path: Path) -> Iterator[Iterable[list[str]]]:
    text = text_of(content, path)

    def rows_of(separator: str) -> Iterator[list[str]]:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            yield from reader
        except csv.Error as error:
            raise InputError(
                f"{path}, row {reader.line_num}: {error}. Look for an unclosed quote."
            ) from None

    return map(rows_of, ",;\t|")


def _workbook(content: bytes, path: Path) -> list[Rows]:
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked > MAX_TABLE_BYTES:
            raise ValueError("it unpacks to far more than such a table can hold")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        for sheet in sheets:
            sheet.reset_dimensions()  # Some programs write a wrong size.
        return [
            [
                ["" if cell is None else str(cell) for cell in row[:_MAX_COLUMNS]]
                for row in islice(sheet.iter_rows(values_only=True), MAX_ROWS + 1)
            ]
            for sheet in sheets
        ]
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise InputError(f"{path}: not a readable workbook ({error}). Save it as CSV.") from None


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
