"""Tables of tracks: a row for each source at each time. They serve as labels and as estimates."""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vaessl.files.text.numbers import (
    decimal_marks,
    is_missing,
    parse_azimuth,
    parse_elevation,
    parse_number,
    parse_seconds,
)
from vaessl.files.text.spreadsheets import Row, Sheet, read_sheets
from vaessl.files.text.writing import to_csv
from vaessl.tracks.sampling import rank_among_equals
from vaessl.tracks.table import DECIMALS, Tracks

DIRECTION_COLUMNS = {
    "file": ("file", "filename", "path"),
    "azimuth_deg": ("azimuthdeg", "azimuth", "azimuthdegrees"),
    "elevation_deg": ("elevationdeg", "elevationdegrees"),
}
_COLUMNS = DIRECTION_COLUMNS | {
    "time_s": ("times", "timesec", "timesecs", "timeseconds"),
    "source": ("source", "sourceid"),
    "confidence": ("confidence",),
    "steady": ("steady",),
}
# Fewer steps than this may all be gaps.
_STEPS_TO_TRUST = 5


class NamedTracks(NamedTuple):
    """What a table holds of one recording."""

    tracks: Tracks
    where: list[str]
    """The place of each row."""
    frames_s: np.ndarray | None = None
    """The times to score, if not the whole recording."""


def track_sheets(path: Path) -> Iterator[Sheet]:
    return read_sheets(path, _COLUMNS, ("file", "time_s", "azimuth_deg"))


def holds_tracks(sheet: Sheet) -> bool:
    return any("time_s" in row.cells for row in sheet.rows)


def parse_tracks(sheet: Sheet, faults: list[str]) -> dict[str, NamedTracks]:
    """By the recording's name, as it is written. Rows that cannot be read join the `faults`."""
    marks = decimal_marks(c for row in sheet.rows for k, c in row.cells.items() if k != "file")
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
    tables = with_sources_and_steps(
        Tracks(*np.reshape(own, (-1, len(Tracks._fields))).T) for own in rows.values()
    )
    return {n: NamedTracks(t, places[n]) for n, t in zip(rows, tables, strict=True)}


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
        "confidence": optional("confidence", _parse_confidence),
        "steady": row.cells.get("steady", "").lower() in ("true", "1", "yes"),
    }


def _parse_confidence(text: str) -> float:
    if not 0 <= (confidence := parse_number(text, "confidence", "")) <= 1:
        raise ValueError(f"confidence {text} is out of range. Use 0 to 1, or remove the column")
    return confidence


def _one_row_a_source(tracks: Tracks) -> Tracks:
    """Rows that share a time and a source are several sources, which are told apart by order."""
    _, pair = np.unique([tracks.source, tracks.time_s], axis=1, return_inverse=True)
    order, rank = np.argsort(pair, kind="stable"), np.empty(len(pair))
    rank[order] = rank_among_equals(pair[order])
    return tracks._replace(source=tracks.source + rank * (tracks.source.max() + 1))


def with_sources_and_steps(recordings: Iterable[Tracks]) -> Iterable[Tracks]:
    """A row lasts for its recording's usual step. With one row a recording, it lasts throughout."""
    tables = list(map(_one_row_a_source, recordings))

    def steps_s(tracks: Tracks) -> np.ndarray:
        ordered = tracks.rows(np.lexsort((tracks.time_s, tracks.source)))
        return np.diff(ordered.time_s)[np.diff(ordered.source) == 0]

    steps = [steps_s(tracks) for tracks in tables]
    shared = np.concatenate([[], *steps])
    shared_s = np.median(shared) if len(shared) else math.inf
    for tracks, own in zip(tables, steps, strict=True):
        step_s = np.median(own) if len(own) >= _STEPS_TO_TRUST else shared_s
        yield tracks._replace(duration_s=np.where(tracks.duration_s > 0, tracks.duration_s, step_s))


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
