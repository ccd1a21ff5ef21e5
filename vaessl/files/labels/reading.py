"""Label files: which stretch of which audio file has which direction."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path

from vaessl.errors import InputError, inform
from vaessl.files.audio.mono_sets import recording_finder
from vaessl.files.labels.dcase import dcase_sheets, is_dcase
from vaessl.files.labels.selections import audacity_sheets, raven_sheets
from vaessl.files.labels.times import TIME_COLUMNS, offset_meaning, refuse_other_times, stretch_s
from vaessl.files.text.numbers import decimal_marks, parse_azimuth, parse_elevation
from vaessl.files.text.reading import resolve
from vaessl.files.text.spreadsheets import Row, Sheet, letters, read_sheets
from vaessl.geometry.array import Array

_COLUMNS = {
    "file": ("file", "filename", "path"),
    "azimuth_deg": ("azimuthdeg", "azimuth", "azimuthdegrees"),
    "elevation_deg": ("elevationdeg", "elevationdegrees"),
    **TIME_COLUMNS,
}


@dataclass(frozen=True)
class Label:
    where: str
    file: Path
    azimuth_deg: float
    start_s: float = 0.0
    end_s: float | None = None
    elevation_deg: float = math.nan


@dataclass
class LabelFile:
    """Faults are kept, not raised, so that those of the audio can be listed with them."""

    labels: list[Label] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    """Every named file that exists, even on a faulty row."""


def read_labels(path: Path, array: Array | None = None, may_overlap: bool = False) -> LabelFile:
    """`path` may be a folder of label tracks, or of DCASE metadata.

    With an `array` that is a line, an azimuth behind it is a fault.
    """
    if not os.path.isdir(path):  # noqa: PTH112 (Path's raises on a name that is too long)
        return _with_rows(_read_table(path, array, may_overlap), path)
    tracks = sorted(path.glob("[!.]*.[tT][xX][tT]"))
    if not (tracks := tracks or sorted(filter(is_dcase, path.rglob("[!.]*.csv")))):
        raise InputError(
            f"{path}: a folder, with no label tracks (.txt) or DCASE metadata in it. "
            "Name a label file."
        )
    tables = [_read_table(track, array, may_overlap) for track in tracks]
    joined = LabelFile(
        [label for table in tables for label in table.labels],
        [fault for table in tables for fault in table.faults],
        [file for table in tables for file in table.files],
    )
    return _with_rows(joined, path)


def _with_rows(table: LabelFile, path: Path) -> LabelFile:
    if not table.labels and not table.faults:
        raise InputError(f"{path}: no rows that label any audio. Add one for each recording.")
    return table


def _read_table(path: Path, array: Array | None, may_overlap: bool) -> LabelFile:
    sheets = (
        list(raven_sheets(path))
        or list(read_sheets(path, _COLUMNS, ("file", "azimuth_deg")))
        or dcase_sheets(path, may_overlap)
        or list(audacity_sheets(path))
    )
    # In field recordings, a bare "elevation" is often the site's height in metres.
    if any(letters(heading) == "elevation" for sheet in sheets for heading in sheet.others):
        inform(
            f"{path}: the column elevation is not read. If it is an angle, name it elevation_deg."
        )
    if not (readings := [_parse(sheet, path.parent, array) for sheet in sheets]):
        raise InputError(
            f"{path}: no header row with the columns file and azimuth_deg. Add one, separated "
            "by commas, semicolons or tabs; or give a table of Audacity, Raven or DCASE."
        )
    # The right code page is the one whose file names exist.
    best = max(readings, key=lambda reading: (len(reading.files), -len(reading.faults)))
    if any(not (other.faults or best.faults) and other.files != best.files for other in readings):
        raise InputError(
            f"{path}: can be read in more than one way (several sheets, or several code pages). "
            "Save the labels alone, as CSV UTF-8."
        )
    return best


def _parse(sheet: Sheet, folder: Path, array: Array | None) -> LabelFile:
    refuse_other_times(sheet)
    if offset := offset_meaning(
        {column for row in sheet.rows for column in row.cells}, sheet.where
    ):
        for row in sheet.rows:
            row.cells[offset] = row.cells.get("offset_s", "")
    marks = decimal_marks(
        cell for row in sheet.rows for column, cell in row.cells.items() if column != "file"
    )
    result, find = LabelFile(), recording_finder()
    for row in sheet.rows:
        _add_row(result, row, marks, find(resolve(row.cells.get("file", ""), folder)), array)
    return result


def _add_row(
    result: LabelFile, row: Row, marks: set[str], file: Path | None, array: Array | None
) -> None:
    cells, where = row.cells, row.where
    name = cells.get("file", "")
    if file:
        result.files.append(file)
    elif name.startswith("#"):
        return
    else:
        cause = f"no such file '{name}'" if name else "the file name is empty"
        result.faults.append(f"{where}: {cause}. Paths are relative to the label file.")
    try:
        row.check_width()
        azimuth = parse_azimuth(cells.get("azimuth_deg", ""))
        if array:
            array.refuse_behind(azimuth, f"azimuth {cells['azimuth_deg']}")
        start, end = stretch_s(cells, marks)
        elevation = parse_elevation(cells.get("elevation_deg", ""))
    except ValueError as error:
        result.faults.append(f"{where}: {error}.")
    else:
        if file:
            result.labels.append(Label(where, file, azimuth, start, end, elevation))
