"""Angles, times and lengths as people type them. A `ValueError` says what is wrong with one."""

import math
import re
import unicodedata
from collections.abc import Iterable

from vaessl.core import angles
from vaessl.core.conventions import TIME_TOLERANCE_S

# "1,250" and "1.250" are each 1.25 in some countries and 1250 in others.
_AMBIGUOUS = re.compile(r"[1-9]\d?([.,])\d{3}")
_GROUPED = re.compile(r"\d{1,2}([., '])\d{3}(?!\1)[.,]\d+")
_PLAIN = re.compile(r"-?\d+(\.\d+)?")


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that a file's numbers show beyond doubt to be decimal."""
    distinct = (cell for cell in set(cells) if not _AMBIGUOUS.fullmatch(cell))
    found = (re.search(r"\d([.,])\d+\D*$", cell) for cell in distinct)
    return {match[1] for match in found if match}


def parse_azimuth(text: str) -> float:
    degrees = parse_number(text, "azimuth_deg", "°|deg|degrees?")
    if not -180 <= degrees <= 360:
        raise ValueError(f"azimuth {text} is out of range. Use −180 to 180, or 0 to 360")
    wrapped = degrees if abs(degrees) < 180 else float(angles.wrap(degrees))
    return round(wrapped, 6) + 0.0  # Adding zero turns −0 into 0.


def is_missing(text: str) -> bool:
    """Empty, or marked as R, MATLAB, Python or Excel mark a missing value."""
    return text.lower() in ("", "na", "nan", "n/a", "#n/a", "none", "null")


def parse_elevation(text: str) -> float:
    if is_missing(text):
        return math.nan
    degrees = parse_number(text, "elevation_deg", "°|deg|degrees?")
    if abs(degrees) > 90:
        raise ValueError(f"elevation {text} is out of range. Use −90 to 90, with 0 for level")
    return degrees


def parse_seconds(text: str, column: str, marks: set[str]) -> float | None:
    if not text:
        return None
    if (match := _AMBIGUOUS.fullmatch(text)) and match[1] not in (marks or {"."}):
        whole, part = text.split(match[1])
        raise ValueError(
            f"{column} '{text}' may be {whole}.{part} or {whole}{part} seconds. "
            f"Write it as {text}0 or {whole}{part}"
        )
    seconds = parse_number(text, column, "s|sec")
    if seconds < -TIME_TOLERANCE_S:
        raise ValueError(f"{column} '{text}' is negative. Count from the start of the file")
    return max(seconds, 0.0)


def parse_number(text: str, column: str, unit: str) -> float:
    if _PLAIN.fullmatch(text):  # A table that a program wrote may have millions of these.
        return float(text)
    plain = re.sub("[\u2010-\u2015\u2212]", "-", text.replace("º", "°").replace("˚", "°"))
    plain = unicodedata.normalize("NFKC", plain).lstrip("'")
    if grouped := _GROUPED.fullmatch(plain):
        plain = plain.replace(grouped[1], "")
    pattern = rf"([+-]?)\s*((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d\d?)?)\s*(?:{unit})?"
    if not (match := re.fullmatch(pattern, plain.replace(",", "."), re.IGNORECASE)):
        raise ValueError(f"{column} '{text}' is not a number. Write it like 12.5")
    return float(match[1] + match[2])
