"""DCASE metadata, as a table of tracks: frame, class, source, azimuth and elevation, each 100 ms.

Its azimuth runs anticlockwise from the front, as ours does. Later years add a distance.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from vaessl.errors import InputError
from vaessl.files.audio.mono_sets import existing_recording
from vaessl.files.labels.selections import recording_beside
from vaessl.files.text.spreadsheets import Row, Sheet, letters, readings

_FRAME_S = 0.1
_ROW = re.compile(r"(\d{1,6} ){3}-?\d{1,3}(\.\d+)? -?\d\d?(\.\d+)?( |$)")
_USUAL_ORDER = ["frame", "class", "source", "azimuth", "elevation"]
# Headings vary, and are known by how they begin.
_BEGINNINGS = {"fr": "frame", "cl": "class", "so": "source", "tr": "source"}
_BEGINNINGS |= {"az": "azimuth", "el": "elevation"}
_Numbered = list[tuple[int, list[str]]]


def is_dcase(path: Path) -> bool:
    return _table(path) is not None


def dcase_sheets(path: Path) -> list[Sheet]:
    if (table := _table(path)) is None:
        return []
    (columns, rows), file = table, recording_of(path)
    # An empty table says that its recording is silent.
    silent = Row(str(path), {"file": file, "time_s": "0", "step_s": str(_FRAME_S)}, False)
    return [Sheet(str(path), {}, list(_rows(path, file, columns, rows)) or [silent])]


def recording_of(path: Path) -> str:
    return twin_of(path) or recording_beside(path)


def twin_of(path: Path) -> str | None:
    """The data sets keep the microphones' audio of metadata_dev/ in mic_dev/."""
    parts = path.absolute().parent.parts
    folders = [
        Path(*parts[:depth], part.replace("metadata", "mic", 1), *parts[depth + 1 :])
        for depth, part in reversed(list(enumerate(parts)))
        if part.startswith("metadata")
    ]
    names = [f"{path.stem}{suffix}" for suffix in (".wav", ".flac")]
    twins = (folder / name for folder in [*folders, Path(*parts)] for name in names)
    return next(map(str, filter(None, map(existing_recording, twins))), None)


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
    seen = set()
    for number, row in rows:
        cells, where = dict(zip(columns, row, strict=False)), f"{path}, row {number}"
        if not (
            re.fullmatch(r"[0-9]{1,9}", frame := cells.get("frame", "")) and cells.get("azimuth")
        ):
            raise InputError(f"{where}: needs a frame's number and an azimuth. Correct it.")
        # Two classes of sound from one direction are one source to a localizer.
        if (place := (frame, cells["azimuth"], cells.get("elevation"))) not in seen:
            seen.add(place)
            own = {
                "file": file,
                "time_s": f"{(int(frame) + 0.5) * _FRAME_S:.2f}",
                "step_s": str(_FRAME_S),
                "source": f"{cells.get('class')} {cells.get('source')}",
                "azimuth_deg": cells["azimuth"],
                "elevation_deg": cells.get("elevation", ""),
            }
            yield Row(where, own, False)
