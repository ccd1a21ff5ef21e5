"""Label files: which audio has which direction, and when."""

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from vaessl.core.array import Array
from vaessl.core.errors import InputError, inform, listed, noted_in
from vaessl.io.audio.mono_sets import existing_recording
from vaessl.io.audio.recordings import refuse_mix
from vaessl.io.labels import locata, realman
from vaessl.io.labels.columns import (
    TIME_COLUMNS,
    in_degrees,
    offset_meaning,
    refuse_other_times,
    stretch_s,
)
from vaessl.io.labels.dcase import dcase_sheets, event_tracks, is_dcase, twin_of
from vaessl.io.labels.label import Label, labels_in
from vaessl.io.labels.selections import audacity_sheets, raven_sheets
from vaessl.io.labels.tracks import DIRECTION_COLUMNS, NamedTracks, parse_tracks, track_columns
from vaessl.io.text.numbers import parse_azimuth, parse_elevation, parse_number
from vaessl.io.text.reading import resolve
from vaessl.io.text.spreadsheets import Sheet, letters, read_sheets

MAX_LABELS = 100_000
# A silent recording needs just one empty row, and is then scored in frames of this length.
_SILENCE_STEP_S = 0.1
_COLUMNS = {**DIRECTION_COLUMNS, **TIME_COLUMNS}
_Read = TypeVar("_Read")


@dataclass
class LabelFile:
    """Faults are kept, not raised, so that those of the audio can be listed with them."""

    labels: list[Label] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    """Every named file that exists, even on a faulty row."""
    tracks: dict[Path, NamedTracks] = field(default_factory=dict)
    """Of the recordings that a table of tracks describes, which have no `labels`."""
    share: float = 1
    """Of the recordings of a published set, those that are at hand."""

    def read_files(self, read: Callable[[Path], _Read]) -> dict[Path, _Read]:
        """Of those that can be read. A fault is kept with the first row that names its file."""
        rows = {label.file: f"{label.where}: " for label in reversed(self.labels)}
        rows |= {file: f"{own.where[0]}: " for file, own in self.tracks.items()}
        found = {}
        for file in dict.fromkeys(self.files):
            with noted_in(self.faults, rows.get(file, "")):
                found[file] = read(file)
        return found

    def labels_of_one_source(self, array: Array | None) -> list[Label]:
        """The `labels`, and the stretches of the tracks in which a source sounds alone."""
        return self.labels + [
            label
            for file, named in self.tracks.items()
            for label in labels_in(named.checked(array), file, named.where[0])
        ]


def read_labels(path: Path, array: Array | None = None, refuses_behind: bool = True) -> LabelFile:
    """`path` may be a folder of label tracks, or a published set.

    With an `array` that is a line, an azimuth behind it may be refused, since labels by another
    convention would teach two places as one. Nobody can correct those of a published set.
    """
    if published := _published(path, array):
        return _with_rows(published, path)
    array = array if refuses_behind else None
    if not os.path.isdir(path):  # noqa: PTH112 (Path's raises on a name that is too long)
        return _with_rows(_read_table(path, array), path)
    joined = LabelFile()
    for file in _tables_in(path):
        try:
            table = _read_table(file, array)
        except InputError as error:
            joined.faults += error.faults
            continue
        doubled = joined.tracks.keys() & table.tracks.keys()
        joined.faults += [f"{file}: a second table for {each}. Keep one." for each in doubled]
        joined.labels += table.labels
        joined.faults += table.faults
        joined.files += table.files
        joined.tracks |= table.tracks
    return _with_rows(joined, path)


def _published(path: Path, array: Array | None) -> LabelFile | None:
    table = LabelFile()
    if tables := realman.tables_in(path):
        table.tracks, table.share = realman.tracks_of(tables, table.faults)
    elif folders := locata.folders_in(path):
        own = locata.of_one_array(folders, array.name if array else "", path)
        table.tracks = locata.tracks_of(own, array, table.faults)
    else:
        return None
    table.files = list(table.tracks)
    return table


def _tables_in(folder: Path) -> list[Path]:
    refuse_mix(folder)
    is_a_set = any(each.is_dir() for each in folder.glob("metadata_[de]*"))
    if not is_a_set and (tracks := sorted(folder.glob("[!.]*.[tT][xX][tT]"))):
        return tracks
    others = sorted(folder.rglob("[!.]*.[cC][sS][vV]"))
    # A table that has a recording is meant as its labels, even if it cannot be read.
    if not (tables := [table for table in others if twin_of(table) or is_dcase(table)]):
        raise InputError(
            f"{folder}: a folder, with no label tracks (.txt) in it, and no labels of DCASE, "
            "LOCATA or RealMAN. Name a label file."
        )
    if passed_over := sorted(set(others) - set(tables)):
        inform(f"{listed(passed_over)}: not DCASE metadata, so left out.")
    return tables


def _with_rows(table: LabelFile, path: Path) -> LabelFile:
    if not (table.labels or table.tracks or table.faults):
        raise InputError(
            f"{path}: no rows that label any audio. Give each recording an azimuth_deg."
        )
    return table


def sheets_with_a_header(path: Path, time_headings: Sequence[str] = ()) -> list[Sheet]:
    """Every reading of a table of tracks, or of one with a row for each stretch."""
    sheets = list(
        read_sheets(path, track_columns(time_headings), ("file", "time_s", "azimuth_deg"))
    )
    sheets = sheets or list(read_sheets(path, _COLUMNS, ("file", "azimuth_deg")))
    # In field recordings, a bare "elevation" is often the site's height in metres.
    if any(letters(heading) == "elevation" for sheet in sheets for heading in sheet.others):
        inform(
            f"{path}: the column elevation is not read. If it is an angle, name it elevation_deg."
        )
    return list(map(in_degrees, sheets))


def _read_table(path: Path, array: Array | None) -> LabelFile:
    sheets = (
        list(raven_sheets(path))
        or sheets_with_a_header(path)
        or dcase_sheets(path)
        or list(audacity_sheets(path))
    )
    if not sheets and (events := event_tracks(path)):
        file, named = events
        return LabelFile(faults=_behind(named, array), files=[file], tracks={file: named})
    readings = [
        (_parse_tracks if "time_s" in sheet.columns else _parse)(sheet, path.parent, array)
        for sheet in sheets
    ]
    if not readings:
        raise InputError(
            f"{path}: no header row with the columns file and azimuth_deg. Add one, separated "
            "by commas, semicolons or tabs; or give a table of Audacity, Raven or DCASE."
        )
    # The right sheet is the one whose file names exist.
    best = max(readings, key=lambda reading: (len(reading.files), -len(reading.faults)))
    if any(not (other.faults or best.faults) and other.files != best.files for other in readings):
        raise InputError(f"{path}: has several sheets of labels. Save one alone, as CSV UTF-8.")
    return best


def _missing(name: str, where: str) -> list[str]:
    """A name that begins with # is a comment."""
    cause = f"no such file '{name}'" if name else "the file name is empty"
    return [f"{where}: {cause}. Paths are relative to the label file."] * (name[:1] != "#")


def _parse_tracks(sheet: Sheet, folder: Path, array: Array | None) -> LabelFile:
    refuse_other_times(sheet)
    result = LabelFile()
    for name, named in parse_tracks(sheet, result.faults).items():
        tracks, places, _ = named
        if not (file := existing_recording(resolve(name, folder))):
            result.faults += _missing(name, places[0])
            continue
        result.files.append(file)
        result.faults += _behind(named, array)
        if file in result.tracks:
            result.faults.append(f"{places[0]}: a second name for {file}. Spell it in one way.")
        elif np.ptp(tracks.time_s) or np.isfinite(tracks.duration_s).all():
            result.tracks[file] = named
        elif np.isnan(tracks.azimuth_deg).all():
            in_steps = tracks._replace(duration_s=np.full(len(places), _SILENCE_STEP_S))
            result.tracks[file] = named._replace(tracks=in_steps)
        else:  # With no second time, each row stands for its whole recording.
            rows = zip(
                places, tracks.azimuth_deg.tolist(), tracks.elevation_deg.tolist(), strict=True
            )
            result.labels += [
                Label(at, file, deg, elevation_deg=up) for at, deg, up in rows if not np.isnan(deg)
            ]
    return result


def _behind(named: NamedTracks, array: Array | None) -> list[str]:
    """The fault of the first such row."""
    if array:
        for row in np.flatnonzero(array.is_behind(named.tracks.azimuth_deg))[:1]:
            try:
                array.refuse_behind(deg := named.tracks.azimuth_deg[row], f"azimuth {deg:g}")
            except ValueError as error:
                return [f"{named.where[row]}: {error}."]
    return []


def _parse(sheet: Sheet, folder: Path, array: Array | None) -> LabelFile:
    if len(sheet.rows) >= MAX_LABELS:
        raise InputError(f"{sheet.where}: more than the limit of {MAX_LABELS:,} rows. Split it.")
    refuse_other_times(sheet)
    result, offset = LabelFile(), offset_meaning(sheet.columns, sheet.where)
    marks = sheet.decimal_marks()
    is_to_fill_in = "estimatedeg" in map(letters, sheet.others)  # As `vaessl suggest` writes it.
    for row in (row for row in sheet.rows if row.cells.get("azimuth_deg") or not is_to_fill_in):
        cells, name = row.cells, row.cells.get("file", "")
        if file := existing_recording(resolve(name, folder)):
            result.files.append(file)
        elif missing := _missing(name, row.where):
            result.faults += missing
        else:
            continue
        try:
            row.check_width()
            azimuth = parse_azimuth(cells.get("azimuth_deg", ""))
            if array:
                array.refuse_behind(azimuth, f"azimuth {cells['azimuth_deg']}")
            times_s = stretch_s(cells | {offset: cells.get("offset_s", "")}, marks)
            elevation = parse_elevation(cells.get("elevation_deg", ""))
            result.labels += [Label(row.where, file, azimuth, *times_s, elevation)] if file else []
        except ValueError as error:
            result.faults.append(f"{row.where}: {error}.")
    return result


def column_by_file(path: Path, heading: str) -> dict[Path, set[str]]:
    """The values that any column has in each recording's rows. Equal numbers are written alike."""
    spellings = {"file": DIRECTION_COLUMNS["file"]}
    column = "file" if letters(heading) in spellings["file"] else "group"
    found = defaultdict(set)
    spellings = {"group": (letters(heading),)} | spellings
    for sheet in () if path.is_dir() else read_sheets(path, spellings, {"file", column}):
        for row in sheet.rows:
            if file := existing_recording(resolve(row.cells.get("file", ""), path.parent)):
                value = row.cells.get(column, "")
                with suppress(ValueError):
                    value = f"{parse_number(value, column, ''):.15g}"
                found[file].add(value)
    if not found:
        raise InputError(f"{path}: has no column '{heading}' beside the column file. Add it.")
    return found
