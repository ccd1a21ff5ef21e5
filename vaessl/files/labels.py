"""Label files: which stretch of which audio file has which azimuth."""

import os
import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

from vaessl.errors import InputError
from vaessl.files.numbers import decimal_marks, parse_azimuth, parse_seconds
from vaessl.files.spreadsheets import Rows, table_readings
from vaessl.files.text import resolve

_COLUMNS = {
    "file": ("file", "filename", "path"),
    "azimuth_deg": ("azimuthdeg", "azimuth", "azimuthdegrees"),
    "start_s": ("starts", "start"),
    "end_s": ("ends", "end"),
}
_HEADER_SEARCH_ROWS = 50


@dataclass(frozen=True)
class Label:
    where: str
    file: Path
    azimuth_deg: float
    start_s: float = 0.0
    end_s: float | None = None


@dataclass
class LabelFile:
    """Faults are kept, not raised, so that those of the audio can be listed with them."""

    labels: list[Label] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    """Every named file that exists, even on a faulty row."""


def read_labels(path: Path) -> LabelFile:
    readings = [parsed for rows in table_readings(path) if (parsed := _parse(rows, path))]
    if not readings:
        raise InputError(
            f"{path}: no header row with the columns file and azimuth_deg. Add one, separated "
            "by commas, semicolons or tabs."
        )
    # The right code page is the one whose file names exist.
    best = max(readings, key=lambda reading: (len(reading.files), -len(reading.faults)))
    if any(not (other.faults or best.faults) and other.files != best.files for other in readings):
        raise InputError(
            f"{path}: can be read in more than one way (several sheets, or several code pages). "
            "Save the labels alone, as CSV UTF-8."
        )
    if not best.labels and not best.faults:
        raise InputError(f"{path}: no rows below the header. Add one for each recording.")
    return best


def _column(heading: str) -> str | None:
    letters = re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKC", heading).lower())
    return next((name for name, spellings in _COLUMNS.items() if letters in spellings), None)


def _parse(rows: Rows, path: Path) -> LabelFile | None:
    for header_row, header in enumerate(rows[:_HEADER_SEARCH_ROWS], start=1):  # noqa: B007
        columns = [_column(heading) for heading in header]
        if "file" in columns and "azimuth_deg" in columns:
            break
    else:
        return None
    for heading, column in zip(header, columns, strict=True):
        if column and columns.count(column) > 1:
            raise InputError(f"{path}, row {header_row}: two columns mean {column}. Remove one.")
        if not column and re.match(r"(?i)(start|end|stop|begin)(_|\W|$)", heading):
            raise InputError(
                f"{path}, row {header_row}: the column '{heading}' looks like a time. "
                "Name it start_s or end_s, in seconds, or give it another name."
            )
    width = max(index for index, heading in enumerate(header) if heading) + 1
    body = {
        number: (row, {column: cell for column, cell in zip(columns, row, strict=False) if column})
        for number, row in enumerate(rows[header_row:], start=header_row + 1)
        if any(row) and row != header
    }
    marks = decimal_marks(
        cell for _, cells in body.values() for column, cell in cells.items() if column != "file"
    )
    result = LabelFile()
    for number, (row, cells) in body.items():
        _add_row(result, cells, any(row[width:]), marks, f"{path}, row {number}", path.parent)
    return result


def _add_row(
    result: LabelFile,
    cells: dict[str, str],
    overflows: bool,
    marks: set[str],
    where: str,
    folder: Path,
) -> None:
    name = cells.get("file", "")
    file = resolve(name, folder)
    exists = os.path.isfile(file)  # noqa: PTH113 (Path's raises on a name that is too long)
    if exists:
        result.files.append(file)
    elif name.startswith("#"):
        return
    else:
        cause = f"no such file '{name}'" if name else "the file name is empty"
        result.faults.append(f"{where}: {cause}. Paths are relative to the label file.")
    try:
        if overflows:
            raise ValueError("more cells than headings. Quote decimal commas, or use semicolons")
        azimuth = parse_azimuth(cells.get("azimuth_deg", ""))
        start, end = (parse_seconds(cells.get(key, ""), key, marks) for key in ("start_s", "end_s"))
        if end is not None and end <= (start or 0):
            raise ValueError(f"end_s {end:g} is not after start_s {start or 0:g}. Correct them")
    except ValueError as error:
        result.faults.append(f"{where}: {error}.")
    else:
        if exists:
            result.labels.append(Label(where, file, azimuth, start or 0.0, end))
