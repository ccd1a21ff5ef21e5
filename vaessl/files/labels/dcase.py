"""DCASE metadata: frame, class, source, azimuth and elevation, for each 100 ms and with no header.

Its azimuth runs anticlockwise from the front, as ours does. Later years add a distance.
"""

import re
import statistics
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from vaessl.errors import inform
from vaessl.files.audio.mono_sets import existing_recording
from vaessl.files.labels.selections import recording_beside
from vaessl.files.text.spreadsheets import Row, Sheet, readings
from vaessl.geometry import angles

_FRAME_S = 0.1
_MIN_FRAMES = 3  # To hold a window.
# A label has one azimuth, so a source that moves further than this gets a new one.
_MAX_TURN_DEG = 5
_ROW = re.compile(r"(\d{1,6} ){3}-?\d{1,3}(\.\d+)? -?\d\d?(\.\d+)?( \d+(\.\d+)?)?")


class _Event(NamedTuple):
    frame: int
    row: int
    azimuth_deg: float
    elevation_deg: float


def is_dcase(path: Path) -> bool:
    return bool(_rows(path))


def dcase_sheets(path: Path, may_overlap: bool) -> list[Sheet]:
    """Unless they `may_overlap`, frames with several sources are left out."""
    return [_sheet(path, rows, may_overlap)] if (rows := _rows(path)) else []


def _rows(path: Path) -> list[tuple[int, str]]:
    for table in readings(path):
        rows = [(n, " ".join(row).strip()) for n, row in enumerate(table, 1) if any(row)]
        if all(_ROW.fullmatch(text) for _, text in rows):
            return rows
    return []


def _sheet(path: Path, rows: list[tuple[int, str]], may_overlap: bool) -> Sheet:
    by_frame: dict[int, dict[float, _Event]] = defaultdict(dict)
    for number, text in rows:
        cells = text.split()
        event = _Event(int(cells[0]), number, float(cells[3]), float(cells[4]))
        by_frame[event.frame].setdefault(event.azimuth_deg, event)
    stretches: list[list[_Event]] = []
    going_on: list[list[_Event]] = []
    for frame, sources in sorted(by_frame.items()):
        before, going_on = [s for s in going_on if s[-1].frame == frame - 1], []
        for azimuth_deg, event in sources.items() if may_overlap or len(sources) == 1 else ():
            near = (
                s for s in before if angles.distance(s[0].azimuth_deg, azimuth_deg) <= _MAX_TURN_DEG
            )
            if stretch := next(near, []):
                before.remove(stretch)
            else:
                stretches.append(stretch)
            stretch.append(event)
            going_on.append(stretch)
    kept = [stretch for stretch in stretches if len(stretch) >= _MIN_FRAMES]
    if left_out := sum(map(len, by_frame.values())) - sum(map(len, kept)):
        causes = "too brief at one azimuth" + ("" if may_overlap else ", or beside another source")
        inform(f"{path}: left out {left_out} of {len(rows)} rows, as {causes}.")
    file = _recording_of(path)
    return Sheet(str(path), {}, [_row(path, file, stretch) for stretch in kept])


def _row(path: Path, file: str, stretch: list[_Event]) -> Row:
    first = stretch[0]
    turns_deg = angles.turn(first.azimuth_deg, [event.azimuth_deg for event in stretch])
    cells = {
        "file": file,
        "azimuth_deg": f"{angles.wrap(first.azimuth_deg + statistics.median_low(turns_deg)):g}",
        "elevation_deg": f"{statistics.median_low(event.elevation_deg for event in stretch):g}",
        "start_s": f"{first.frame * _FRAME_S:.1f}",
        "end_s": f"{(stretch[-1].frame + 1) * _FRAME_S:.1f}",
    }
    return Row(f"{path}, row {first.row}", cells, False)


def _recording_of(path: Path) -> str:
    """The data sets keep the microphones' audio of metadata_dev/ in mic_dev/."""
    folders = [re.sub("^metadata", "mic", part) for part in path.absolute().parent.parts]
    twin = existing_recording(Path(*folders, f"{path.stem}.wav"))
    return str(twin) if twin else recording_beside(path)
