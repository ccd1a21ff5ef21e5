"""DCASE metadata, as a table of tracks: frame, class, source, azimuth and elevation, each 100 ms.

Its azimuth runs anticlockwise from the front, as ours does. Later years add a distance. That of
2019 has a row for each event instead.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vaessl.core.errors import InputError
from vaessl.core.tracks.table import Tracks
from vaessl.io.audio.mono_sets import existing_recording
from vaessl.io.audio.recordings import MIX_FOLDERS, refuse_mix
from vaessl.io.labels.selections import recording_beside
from vaessl.io.labels.tracks import NamedTracks
from vaessl.io.text.numbers import parse_azimuth, parse_elevation, parse_number
from vaessl.io.text.reading import resolve
from vaessl.io.text.spreadsheets import Row, Sheet, letters, read_sheets, readings

_FRAME_S, _FRAME_OF_2019_S = 0.1, 0.02
_LONGEST_S = 86_400
_EVENT_COLUMNS = {name: [letters(name)] for name in ("start_time", "end_time", "ele", "azi")}
_ROW = re.compile(r"(\d{1,6} ){3}-?\d{1,3}(\.\d+)? -?\d\d?(\.\d+)?( |$)")
_USUAL_ORDER = ["frame", "class", "source", "azimuth", "elevation"]
# Headings vary, and are known by how they begin.
_BEGINNINGS = {"fr": "frame", "cl": "class", "so": "source", "tr": "source"}
_BEGINNINGS |= {"az": "azimuth", "el": "elevation"}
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
    (columns, rows), file = table, recording_of(path)
    # An empty table says that its recording is silent.
    silent = Row(str(path), {"file": file, "time_s": "0", "step_s": str(_FRAME_S)}, False)
    return [Sheet(str(path), {}, list(_rows(path, file, columns, rows)) or [silent])]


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
        headed = [_BEGINNINGS.get(letters(heading)[:2], "") for heading in rows[0][1]]
        if {"frame", "class", "azimuth"} <= set(headed):
            return headed, rows[1:]
        if sum(bool(_ROW.match(" ".join(row))) for _, row in rows) > len(rows) / 2:
            return _USUAL_ORDER, rows
    return None


def _rows(path: Path, file: str, columns: list[str], rows: _Numbered) -> Iterator[Row]:
    for number, row in rows:
        cells, where = dict(zip(columns, row, strict=False)), f"{path}, row {number}"
        if not (
            re.fullmatch(r"[0-9]{1,9}", frame := cells.get("frame", "")) and cells.get("azimuth")
        ):
            raise InputError(f"{where}: needs a frame's number and an azimuth. Correct it.")
        own = {
            "file": file,
            "time_s": f"{(int(frame) + 0.5) * _FRAME_S:.2f}",
            "step_s": str(_FRAME_S),
            "source": f"{cells.get('class')} {cells.get('source')}",
            "azimuth_deg": cells["azimuth"],
            "elevation_deg": cells.get("elevation", ""),
        }
        yield Row(where, own, False)
