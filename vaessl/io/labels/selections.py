"""Audacity's label tracks and Raven's selection tables, as the rows of a label file."""

import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

from vaessl.core.errors import InputError
from vaessl.io.audio import media, sound_files
from vaessl.io.audio.mono_sets import existing_recording
from vaessl.io.audio.recordings import find_recordings
from vaessl.io.text.numbers import parse_number
from vaessl.io.text.reading import resolve
from vaessl.io.text.spreadsheets import Row, Rows, Sheet, read_sheets, readings

_RAVEN = {
    "selection": ["selection"],
    "begin": ["begintimes"],
    "end": ["endtimes"],
    "file": ["beginfile"],
    "path": ["beginpath"],
    "offset": ["fileoffsets"],
    "azimuth": ["azimuth", "azimuthdeg", "azimuthdegrees"],
    "annotation": ["annotation"],
    "label": ["label"],
}
_SUFFIXES = sound_files.SUFFIXES | media.SUFFIXES


def raven_sheets(path: Path) -> Iterator[Sheet]:
    for sheet in read_sheets(path, _RAVEN, ("selection", "begin", "end")):
        columns = sheet.columns
        label = next((name for name in ("azimuth", "annotation", "label") if name in columns), None)
        if sheet.rows and not label:
            raise InputError(f"{sheet.where}: no column Annotation or Azimuth. Add one in Raven.")
        files = [_raven_file(row.cells, path) for row in sheet.rows]
        if len(set(files)) > 1 and "offset" not in columns:
            raise InputError(
                f"{sheet.where}: its times run on through several files. In Raven, add the "
                "measurement File Offset (s)."
            )
        # Raven repeats a selection for each view and channel.
        rows = {
            (file, *(row.cells.get(key) for key in ("begin", "end", label or ""))): Row(
                row.where,
                {"file": file, "azimuth_deg": row.cells.get(label or "", "")} | _raven_times(row),
                row.overflows,
            )
            for row, file in zip(sheet.rows, files, strict=True)
        }
        yield Sheet(sheet.where, {}, list(rows.values()))


def audacity_sheets(path: Path) -> Iterator[Sheet]:
    """A row is a start, an end and the label. One that opens with a backslash gives frequencies."""
    for table in readings(path):
        numbered = [(n, row) for n, row in enumerate(table, 1) if any(row) and row[0] != "\\"]
        if _is_a_track([row for _, row in numbered]):
            columns, file = ("start_s", "end_s", "azimuth_deg"), recording_beside(path)
            rows = [
                Row(
                    f"{path}, row {n}",
                    {"file": file} | dict(zip(columns, row, strict=False)),
                    any(row[3:]),
                )
                for n, row in numbered
            ]
            yield Sheet(str(path), {}, rows)


def _is_a_track(rows: Rows) -> bool:
    """Other tables of numbers have no header either, and would draw a fault for every row."""
    times = [[*row, ""][:2] for row in rows]
    if not all(re.fullmatch(r"-?\d+([.,]\d+)?", cell) for both in times for cell in both):
        return False
    starts, ends = ([float(both[n].replace(",", ".")) for both in times] for n in (0, 1))
    fits = [
        start <= end and len(row) > 2 and not any(row[3:])
        for start, end, row in zip(starts, ends, rows, strict=True)
    ]
    return sum(fits) > len(fits) / 2


def _raven_times(row: Row) -> dict[str, str]:
    try:
        begin, end = (parse_number(row.cells.get(key, ""), key, "") for key in ("begin", "end"))
        start = parse_number(row.cells["offset"], "offset", "") if "offset" in row.cells else begin
    except ValueError as error:
        raise InputError(f"{row.where}: {error}.") from None
    return {"start_s": f"{start:.6f}", "end_s": f"{start + end - begin:.6f}"}


def _raven_file(cells: dict[str, str], table: Path) -> str:
    """The path is that of the machine where the table was made, so the name is tried first."""
    written = cells.get("path") or cells.get("file")
    if not written:
        return recording_beside(table)
    name = PureWindowsPath(written).name
    return name if existing_recording(resolve(name, table.parent)) else written


def recording_beside(path: Path) -> str:
    """For a table that names no audio: that which has its name, or is the only one there."""
    stem = re.sub(r"(?i)(\.table\.\d+)?(\.selections)?$", "", path.stem)
    beside = [
        p
        for p in sorted(path.parent.iterdir())
        if p.suffix.lower() in _SUFFIXES and p.name[0] != "."
    ]
    named = [
        p
        for p in beside
        if p.name.startswith(stem)
        if stem in (p.stem, p.name) or existing_recording(p.parent / f"{stem}{p.suffix}") == p
    ]
    if len(candidates := named or find_recordings(beside, None)) != 1:
        raise InputError(
            f"{path}: does not say which recording it labels. Keep it beside that recording and "
            "give it the same name, as take.txt for take.wav."
        )
    return candidates[0].name
