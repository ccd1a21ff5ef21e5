"""Estimates that any program has written, and the recordings that their names stand for."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

import numpy as np

from vaessl.core.errors import InputError, listed, raise_faults, warn
from vaessl.io.audio.mono_sets import existing_recording, stem_of_recording
from vaessl.io.labels.columns import refuse_other_times
from vaessl.io.labels.dcase import results_sheet
from vaessl.io.labels.reading import sheets_with_a_header
from vaessl.io.labels.tracks import NamedTracks, angle_cells, parse_tracks, track_columns
from vaessl.io.text.reading import resolve
from vaessl.io.text.spreadsheets import Row, Sheet, letters, read_sheets

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".gz")
# In a label file these may be a stretch's start, or the time of day.
_TIME_HEADINGS = ("time", "t", "sec", "secs", "second", "seconds", "timestamp")
IsAnother = Callable[[Path, str], bool]
"""Whether a file holds other audio than the recording of that name."""


def names_estimates(path: Path) -> bool:
    """A table, or a folder of them that is no model."""
    if not os.path.isdir(path):  # noqa: PTH112 (Path's raises on a name that is too long)
        return path.suffix.lower() in _SUFFIXES
    return any(path.rglob("*.csv")) and not any(path.rglob("vaessl.json"))


def read_estimates(
    path: Path, recordings: Collection[str], is_another: IsAnother
) -> dict[str, NamedTracks]:
    """Those of each of the `recordings` that the file has. The others are named in a warning."""
    if path.is_dir():
        sheets = [results_sheet(path)]
    elif not (sheets := sheets_with_a_header(path, _TIME_HEADINGS) or _cartesian_sheets(path)):
        raise InputError(
            f"{path}: no header row with the columns file, time_s and azimuth_deg, or x, y and z. "
            "Add one, separated by commas, semicolons or tabs."
        )
    readings = [_reading(sheet, recordings, path, is_another) for sheet in sheets]
    # The right sheet is the one whose file names are known.
    found, unknown, faults = max(readings, key=lambda each: (len(each[0]), -len(each[2])))
    raise_faults(faults)
    if unknown and not found:
        raise InputError(
            f"{path}: names none of the labelled recordings, and no copy of one. It has "
            f"{listed(unknown, 3)}, and the labels have {listed(list(recordings), 3)}."
        )
    if unknown:
        warn(f"{path}: the labels lack {listed(unknown)}, so those rows are not scored.")
    return found


def _cartesian_sheets(path: Path) -> list[Sheet]:
    columns = track_columns(_TIME_HEADINGS) | {axis: (axis, f"doa{axis}") for axis in "xyz"}
    sheets = list(read_sheets(path, columns, ("file", "x", "y")))
    for row in (row for sheet in sheets for row in sheet.rows):
        row.cells.update(angle_cells(row.cells, row.where))
    return sheets


def _reading(
    sheet: Sheet, recordings: Collection[str], path: Path, is_another: IsAnother
) -> tuple[dict[str, NamedTracks], list[str], list[str]]:
    refuse_other_times(sheet)
    faults: list[str] = []
    tables = parse_tracks(sheet if "time_s" in sheet.columns else _of_whole_files(sheet), faults)
    names = _names_of(recordings, list(tables), path, is_another, faults)
    unknown = sorted(name for name in tables.keys() - names.values() if name[:1] != "#")
    return {own: tables[name] for own, name in names.items()}, unknown, faults


def _of_whole_files(sheet: Sheet) -> Sheet:
    """Without times, a row stands for its whole recording."""
    if any(column.endswith("_s") for column in sheet.columns):
        raise InputError(f"{sheet.where}: estimates need a column time_s, not starts and ends.")
    has_several = len({row.cells.get("file") for row in sheet.rows}) < len(sheet.rows)
    unread = [h for h in sheet.others if letters(h) not in ("source", "sourceid", "confidence")]
    if has_several and unread:
        raise InputError(
            f"{sheet.where}: a recording has several rows, but there is no column time_s. Give "
            f"each its time in seconds or, if they are sources throughout, remove {listed(unread)}."
        )
    whole = {"time_s": "0"}
    return Sheet(sheet.where, {}, [Row(r.where, r.cells | whole, r.overflows) for r in sheet.rows])


def _names_of(
    recordings: Collection[str],
    written: list[str],
    path: Path,
    is_another: IsAnother,
    faults: list[str],
) -> Mapping[str, str]:
    """Another program may have run in another folder, or on copies with another suffix.

    So a name stands for the recording whose path ends most like it, unless it names other audio.
    """
    by_stem = defaultdict(list)
    for recording in recordings:
        parts = _parts(str(Path(recording).absolute()))
        by_stem[parts[0]].append((recording, parts))
    claims = defaultdict(list)
    for name in written:
        own, places = _parts(name), (resolve(name, folder) for folder in (Path(), path.parent))
        files = list(filter(None, map(existing_recording, places)))
        fits = {each: _likeness(own, parts) for each, parts in by_stem[own[1]] or by_stem[own[0]]}
        most = max(fits.values(), default=None)
        best = [recording for recording, fit in fits.items() if fit == most]
        best = [each for each in best if not files or not all(is_another(f, each) for f in files)]
        if len({Path(recording).absolute() for recording in best}) > 1:
            faults.append(f"{path}: '{name}' may be {listed(best)}. Write its folder too.")
        for recording in best:
            claims[recording].append((fits[recording], name))
    for recording, rivals in claims.items():
        if len(tied := [name for fit, name in rivals if fit == max(rivals)[0]]) > 1:
            faults.append(f"{path}: {listed(tied)} both stand for {recording}. Keep one.")
    return {recording: max(rivals)[1] for recording, rivals in claims.items()}


def _parts(name: str) -> list[str]:
    """The recording's stem, its file, and then its folders from the inside out."""
    *folders, file = re.split(r"[/\\]+", unicodedata.normalize("NFC", name))
    return [stem_of_recording(file), file, *reversed([f for f in folders if f not in ("", ".")])]


def _likeness(own: list[str], other: list[str]) -> tuple[int, bool]:
    same = np.cumprod([a == b for a, b in zip(own[2:], other[2:], strict=False)])
    return int(same.sum()), own[1] == other[1]
