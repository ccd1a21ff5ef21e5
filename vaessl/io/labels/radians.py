"""Angles in radians. They are read where the heading says so, and never taken for degrees."""

import math
from contextlib import suppress

from vaessl.core.errors import InputError
from vaessl.io.text.numbers import is_missing, parse_number
from vaessl.io.text.spreadsheets import Sheet

_RADIANS = ("rad", "radians")
ANGLE_UNITS = ("deg", "degrees", *_RADIANS)
_FULL_TURN = 6.3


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
