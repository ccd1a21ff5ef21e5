"""Rows of text from a CSV or xlsx file, whatever the encoding and separator."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from vaessl.errors import InputError
from vaessl.files.text import decodings, read_bytes

MAX_TABLE_BYTES = 50_000_000
MAX_ROWS = 100_000
_MAX_COLUMNS = 200

Rows = list[list[str]]


def table_readings(path: Path) -> Iterator[Rows]:
    """Every way to read the file as a table; the caller knows which one makes sense."""
    content = read_bytes(path, MAX_TABLE_BYTES)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or encrypted Excel file. Save it as xlsx or CSV.")
    tables = _sheets(content, path) if content.startswith(b"PK\3\4") else _texts(content, path)
    for rows in tables:
        if len(rows) > MAX_ROWS:
            raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows. Split it.")
        yield [[re.sub("[\u200b\ufeff]", "", cell).strip() for cell in row] for row in rows]


def _texts(content: bytes, path: Path) -> Iterator[Rows]:
    for text in decodings(content, path):
        for separator in ",;\t|":
            reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
            try:
                yield list(islice(reader, MAX_ROWS + 1))
            except csv.Error as error:
                raise InputError(
                    f"{path}, row {reader.line_num}: {error}. Look for an unclosed quote."
                ) from None


def _sheets(content: bytes, path: Path) -> list[Rows]:
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked > 4 * MAX_TABLE_BYTES:
            raise ValueError("it unpacks to far more than a label file can hold")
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
