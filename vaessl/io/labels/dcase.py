"""DCASE metadata, as a table of tracks: frame, class, source, azimuth and elevation, each 100 ms.

Its azimuth runs anticlockwise from the front, as ours does. Later years add a distance. That of
2019 has a row for each event instead.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from vaessl.core.errors import InputError
from vaessl.core.tracks.table import Tracks
from vaessl.io.audio.mono_sets import existing_recording
from vaessl.io.audio.recordings import MIX_FOLDERS, refuse_mix
from vaessl.io.labels.selections import recording_beside
from vaessl.io.labels.tracks import NamedTracks, angle_cells
from vaessl.io.text.numbers import parse_azimuth, parse_elevation, parse_number
from vaessl.io.text.reading import resolve
from vaessl.io.text.spreadsheets import Row, Sheet, letters, read_sheets, readings

_FRAME_S, _FRAME_OF_2019_S = 0.1, 0.02
_LONGEST_S = 86_400
# A network's vectors are only roughly of unit length.
_LONGEST_VECTOR, _MOST_SOURCES = 2, 30
_EVENT_COLUMNS = {name: [letters(name)] for name in ("start_time", "end_time", "ele", "azi")}
_ROW = re.compile(r"(\d{1,6} ){3}-?\d{1,3}(\.\d+)? -?\d\d?(\.\d+)?( |$)")
_USUAL_ORDER = ["frame", "class", "source", "azimuth", "elevation"]
# Headings vary, and are known by how they begin.
_BEGINNINGS = {"fr": "frame", "cl": "class", "so": "source", "tr": "source"}
_BEGINNINGS |= {"az": "azimuth", "el": "elevation", "x": "x", "y": "y", "z": "z"}
_Numbered = list[tuple[int, list[str]]]


def is_dcase(path: Path) -> bool:
    return _table(path) is not None or bool(_events(path))


def event_tracks(path: Path) -> tuple[Path, NamedTracks] | None:
    """In the frames by which 2019 was scored. Events from one direction are one source."""
    if not (sheet := _events(path)):
        return None
    sources: dict[tuple[float, float], dict[int, str]] = {}
    for row in sheet.rows:
        cells = dict.fromkeys(_EVENT_COLUMNS, "") | row.cells
        try:
            row.check_width()
            start_s, end_s = (parse_number(cells[n], n, "") for n in ("start_time", "end_time"))
            if not 0 <= start_s < end_s < _LONGEST_S:
                raise ValueError(f"no event lasts from {start_s:g} to {end_s:g} s. Correct it")
            place = parse_azimuth(cells["azi"]), parse_elevation(cells["ele"])
        except ValueError as error:
            raise InputError(f"{row.where}: {error}.") from None
        frames = range(round(start_s / _FRAME_OF_2019_S), round(end_s / _FRAME_OF_2019_S))
        sources.setdefault(place, {}).update(dict.fromkeys(frames, row.where))
    # The first row is silent, and gives a table without events its step.
    rows = [(np.nan, np.nan, -1.0, 0)]
    rows += [(*place, n, frame) for n, (place, own) in enumerate(sources.items()) for frame in own]
    azimuth_deg, elevation_deg, source, frame = np.transpose(rows)
    times = {"time_s": (frame + 0.5) * _FRAME_OF_2019_S, "duration_s": _FRAME_OF_2019_S}
    tracks = Tracks.of(azimuth_deg, elevation_deg=elevation_deg, source=source, **times)
    places = [sheet.where, *(where for own in sources.values() for where in own.values())]
    return resolve(recording_of(path), path.parent), NamedTracks(tracks, places)


def _events(path: Path) -> Sheet | None:
    return next(read_sheets(path, _EVENT_COLUMNS, _EVENT_COLUMNS), None)


def dcase_sheets(path: Path) -> list[Sheet]:
    if (table := _table(path)) is None:
        return []
    return [Sheet(str(path), {}, list(_rows(path, recording_of(path), *table)))]


def results_sheet(folder: Path) -> Sheet:
    """A system's output: a table for each recording, which has the recording's name."""
    tables = {}
    for path in sorted(folder.rglob("[!.]*.csv")):
        every = ([(n, row) for n, row in enumerate(own, 1) if any(row)] for own in readings(path))
        tables[path] = max(every, key=lambda rows: len(rows[0][1]) if rows else 0, default=[])
    headed = {path: own for path, rows in tables.items() if rows and (own := _headed(rows[0][1]))}
    order = _order_of([row for path in tables.keys() - headed for _, row in tables[path]])
    rows = list[Row]()
    for path, numbered in tables.items():
        file = path.relative_to(folder).with_suffix("").as_posix()
        rows += _rows(path, file, headed.get(path, order), numbered[path in headed :])
    return Sheet(str(folder), {}, rows)


def _order_of(rows: list[list[str]]) -> list[str]:
    """The baselines write x, y and z. What is sent to the challenge has no column of sources."""
    with suppress(ValueError):
        values = np.array([row[2:6] for row in rows], float).T
        if len(values) == 4 and abs(values[1:]).max() <= _LONGEST_VECTOR:
            return [*_USUAL_ORDER[:3], "x", "y", "z"]
        if len(values) == 2 or (
            len(values) and not 0 <= values[0].min() <= values[0].max() < _MOST_SOURCES
        ):
            return ["frame", "class", "azimuth", "elevation"]
    return _USUAL_ORDER


def _headed(row: list[str]) -> list[str]:
    """The columns, if this is a header."""
    columns = [_BEGINNINGS.get(letters(heading)[:2], "") for heading in row]
    return columns if {"frame", "class"} <= set(columns) and {"azimuth", "x"} & set(columns) else []


def recording_of(path: Path) -> str:
    if twin := twin_of(path):
        return twin
    for mix in filter(None, (twin_of(path, kind) for kind in MIX_FOLDERS)):
        refuse_mix(Path(mix))
    return recording_beside(path)


def twin_of(path: Path, kind: str = "mic") -> str | None:
    """The data sets keep the microphones' audio of metadata_dev/ in mic_dev/, or a folder below."""
    parts = path.absolute().parent.parts
    folders = [
        Path(*parts[:depth], part.replace("metadata", kind, 1), *parts[depth + 1 :])
        for depth, part in reversed(list(enumerate(parts)))
        if part.startswith("metadata")
    ]
    names = [f"{path.stem}{suffix}" for suffix in (".wav", ".flac")]
    twins = (folder / name for folder in [*folders, Path(*parts)] for name in names)
    if twin := next(filter(None, map(existing_recording, twins)), None):
        return str(twin)
    below = [own / name for folder in folders for own in folder.glob("*/") for name in names]
    found = list(filter(None, map(existing_recording, below)))
    return str(found[0]) if len(found) == 1 else None


def _table(path: Path) -> tuple[list[str], _Numbered] | None:
    """Its columns and rows. A few faulty rows do not hide what it is."""
    for table in readings(path):
        if not (rows := [(n, row) for n, row in enumerate(table, 1) if any(row)]):
            return ([], []) if twin_of(path) else None
        if headed := _headed(rows[0][1]):
            return headed, rows[1:]
        if sum(bool(_ROW.match(" ".join(row))) for _, row in rows) > len(rows) / 2:
            return _USUAL_ORDER, rows
    return None


def _rows(path: Path, file: str, columns: list[str], rows: _Numbered) -> Iterator[Row]:
    if not rows:  # An empty table says that its recording is silent.
        yield Row(str(path), {"file": file, "time_s": "0", "step_s": str(_FRAME_S)}, False)
    for number, row in rows:
        cells, where = dict(zip(columns, row, strict=False)), f"{path}, row {number}"
        frame, direction = cells.get("frame", ""), cells.get("azimuth") or cells.get("x")
        if not (re.fullmatch(r"[0-9]{1,9}", frame) and direction):
            raise InputError(f"{where}: needs a frame's number and an azimuth. Correct it.")
        own = {
            "file": file,
            "time_s": f"{(int(frame) + 0.5) * _FRAME_S:.2f}",
            "step_s": str(_FRAME_S),
            "source": f"{cells.get('class')} {cells.get('source')}",
            "azimuth_deg": cells.get("azimuth", ""),
            "elevation_deg": cells.get("elevation", ""),
        }
        yield Row(where, own | (angle_cells(cells, where) if "x" in columns else {}), False)
