"""Tables of tracks: a row for each source at each time. They serve as labels and as estimates."""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vaessl.core.array import Array
from vaessl.core.errors import InputError
from vaessl.core.tracks.gate import checked_tracks
from vaessl.core.tracks.table import DECIMALS, Tracks
from vaessl.io.labels.columns import ANGLE_UNITS
from vaessl.io.text.numbers import (
    is_missing,
    parse_azimuth,
    parse_elevation,
    parse_number,
    parse_seconds,
)
from vaessl.io.text.spreadsheets import Row, Sheet, to_csv

DIRECTION_COLUMNS = {
    "file": ("file", "filename", "path"),
    "azimuth_deg": ("azimuth", *(f"azimuth{unit}" for unit in ANGLE_UNITS)),
    "elevation_deg": tuple(f"elevation{unit}" for unit in ANGLE_UNITS),
}
_COLUMNS = DIRECTION_COLUMNS | {
    "source": ("source", "sourceid"),
    "confidence": ("confidence",),
    "steady": ("steady",),
}
_TIME_HEADINGS = ("times", "timesec", "timesecs", "timeseconds")


class NamedTracks(NamedTuple):
    """What a table holds of one recording, as it is written."""

    tracks: Tracks
    where: list[str]
    """The place of each row."""
    frames_s: np.ndarray | None = None
    """The times to score, if not the whole recording."""

    def checked(self, array: Array | None, length_s: float = math.inf) -> Tracks:
        return checked_tracks(
            self.tracks, array, length_s, lambda column, row: f"{self.where[row]}: {column}"
        )


def track_columns(time_headings: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """`time_headings` also mean time_s."""
    return _COLUMNS | {"time_s": (*_TIME_HEADINGS, *time_headings)}


def angle_cells(cells: Mapping[str, str], where: str) -> dict[str, str]:
    """From the cells x, y and z of a direction. Zeros, or empty cells, stand for no source."""
    texts = {axis: cells.get(axis, "") for axis in "xyz"}
    try:
        x, y, z = (0 if is_missing(t) else parse_number(t, axis, "") for axis, t in texts.items())
    except ValueError as error:
        raise InputError(f"{where}: {error}.") from None
    elevation = (
        "" if is_missing(texts["z"]) else f"{math.degrees(math.atan2(z, math.hypot(x, y))):.4f}"
    )
    found = {"azimuth_deg": f"{math.degrees(math.atan2(y, x)):.4f}", "elevation_deg": elevation}
    return found if x or y or z else dict.fromkeys(found, "")


def parse_tracks(sheet: Sheet, faults: list[str]) -> dict[str, NamedTracks]:
    """By the recording's name, as it is written. Rows that cannot be read join the `faults`."""
    marks = sheet.decimal_marks()
    rows = defaultdict[str, "array[float]"](lambda: array("d"))
    places = defaultdict(list)
    sources: dict[str, int] = {}
    for row in sheet.rows:
        # A leading apostrophe keeps a spreadsheet from taking the name for a formula.
        name = re.sub(r"^'(?=\s*[=+\-@])", "", row.cells.get("file", ""))
        try:
            values = _values(row, marks)
        except ValueError as error:
            faults += [] if name.startswith("#") else [f"{row.where}: {error}."]
        else:
            values["source"] = sources.setdefault(row.cells.get("source", ""), len(sources))
            rows[name].fromlist([values[column] for column in Tracks._fields])
            places[name].append(row.where)
    return {
        name: NamedTracks(Tracks(*np.reshape(own, (-1, len(Tracks._fields))).T), places[name])
        for name, own in rows.items()
    }


def _values(row: Row, marks: set[str]) -> dict[str, float]:
    def optional(column: str, parse: Callable[[str], float]) -> float:
        return math.nan if is_missing(text := row.cells.get(column, "")) else parse(text)

    row.check_width()
    if (time_s := parse_seconds(row.cells.get("time_s", ""), "time_s", marks)) is None:
        raise ValueError("time_s is empty. Give every row its time")
    return {
        "time_s": time_s,
        "duration_s": optional("step_s", float),
        "azimuth_deg": optional("azimuth_deg", parse_azimuth),
        "elevation_deg": optional("elevation_deg", parse_elevation),
        "confidence": optional("confidence", lambda text: parse_number(text, "confidence", "")),
        "steady": row.cells.get("steady", "").lower() in ("true", "1", "yes"),
    }


def track_table(by_name: Iterable[tuple[str, Tracks]], columns: Sequence[str]) -> bytes:
    """Flat tracks as a file. It is formatted a recording at a time, since rows may be millions."""
    parts = [to_csv([["file", *columns]])]
    for name, tracks in by_name:
        cell = to_csv([[name]]).decode("utf-8-sig").rstrip("\r\n")
        values = np.round([getattr(tracks, column) for column in columns], DECIMALS).T + 0.0
        row = "\0" + ",%.10g" * len(columns) + "\r\n"
        numbers = (row * len(values) % tuple(values.ravel().tolist())).replace("nan", "")
        parts.append(numbers.replace("\0", cell).encode())
    return b"".join(parts)
