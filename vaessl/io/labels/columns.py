"""What a label's columns of times and angles mean. None is ignored, or taken in a wrong unit."""

import math
import re
from collections.abc import Collection
from contextlib import suppress

from vaessl.core.errors import InputError
from vaessl.io.text.numbers import is_missing, parse_number, parse_seconds
from vaessl.io.text.spreadsheets import Sheet, letters

_WORDS = {
    "start_s": ("start", "begin", "onset"),
    "end_s": ("end", "stop"),
    "duration_s": ("duration", "length", "dur"),
    "offset_s": ("offset",),
}
TIME_COLUMNS = {
    column: [
        word + middle + unit
        for word in words
        for middle in ("", "time")
        for unit in ("", "s", "sec", "secs", "seconds")
    ]
    for column, words in _WORDS.items()
}
_TIME_WORDS = {word for words in _WORDS.values() for word in words}
_OTHER_UNITS = {"m", "cm", "mm", "deg", "db", "hz"}
_JOINED = re.compile(rf"(t|time)?({'|'.join(_TIME_WORDS)})(time)?(ms|samples?|frames?|min)?")
# These may also head a date or a name, so they count only above plain numbers.
_VAGUE = re.compile(r"(time|timestamp|t|t[012]|tmin|tmax|from|to|until|seconds?|secs?)(s|sec|ms)?")
_AGREEMENT_S = 0.02
_RADIANS = ("rad", "radians")
ANGLE_UNITS = ("deg", "degrees", *_RADIANS)
_FULL_TURN = 6.3


def refuse_other_times(sheet: Sheet) -> None:
    for heading, cells in sheet.others.items():
        words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())
        is_named = _JOINED.fullmatch(letters(heading)) or _TIME_WORDS.intersection(words)
        is_vague = _VAGUE.fullmatch(letters(heading)) and any(
            re.fullmatch(r"\d+([.,]\d+)?", c) for c in cells
        )
        if is_vague or (is_named and words[-1] not in _OTHER_UNITS):
            raise InputError(
                f"{sheet.where}: the column '{heading}' looks like a time. Name it start_s, end_s "
                "or duration_s for a stretch, or time_s for a track, in seconds. If it is none, "
                "give it another name."
            )


def offset_meaning(columns: Collection[str], where: str) -> str:
    """People pair an offset with an onset, as the end, or with a duration, as the start."""
    if "offset_s" not in columns:
        return "offset_s"
    if "start_s" in columns and "end_s" not in columns:
        return "end_s"
    if "duration_s" in columns and not {"start_s", "end_s"} & set(columns):
        return "start_s"
    raise InputError(f"{where}: an offset may be a start or an end. Name it start_s or end_s.")


def stretch_s(cells: dict[str, str], marks: set[str]) -> tuple[float, float | None]:
    start, end, duration = (
        parse_seconds(cells.get(key, ""), key, marks) for key in ("start_s", "end_s", "duration_s")
    )
    if duration is not None:
        if start is None and end is not None and end >= duration:
            start = end - duration
        if end is not None and abs((start or 0) + duration - end) > _AGREEMENT_S:
            raise ValueError(f"the duration {duration:g} is not from start to end. Correct one")
        end = (start or 0) + duration if end is None else end
    if end is not None and end <= (start or 0):
        raise ValueError(f"end_s {end:g} is not after start_s {start or 0:g}. Correct them")
    return start or 0.0, end


def in_degrees(sheet: Sheet) -> Sheet:
    """It changes the cells of `sheet` itself."""
    for column in (name for name, text in sheet.headings.items() if text.endswith(_RADIANS)):
        for row in sheet.rows:
            with suppress(ValueError):  # It is reported with its row.
                radians = parse_number(row.cells.get(column, ""), column, "rad")
                row.cells[column] = f"{math.degrees(radians):.3f}"
    if sheet.headings["azimuth_deg"] == "azimuth" and _look_like_radians(sheet):
        raise InputError(
            f"{sheet.where}: the azimuths look like radians. Name their column azimuth_rad if they "
            "are, or else azimuth_deg."
        )
    return sheet


def _look_like_radians(sheet: Sheet) -> bool:
    cells = {row.cells.get("azimuth_deg", "") for row in sheet.rows}
    try:
        values = [parse_number(cell, "azimuth", "") for cell in cells if not is_missing(cell)]
    except ValueError:
        return False
    return any(value % 1 for value in values) and max(map(abs, values)) <= _FULL_TURN
