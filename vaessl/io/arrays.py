"""The array that users name: a preset, a file of positions, or a spacing."""

import itertools
import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from vaessl.core.array import MAX_MICROPHONES, MIN_APERTURE_M, Array
from vaessl.core.errors import InputError, listed, raise_faults, unknown
from vaessl.core.presets import ARRAYS
from vaessl.io.audio.band import WHOLE_BAND, Band, highest_hz
from vaessl.io.text.numbers import parse_number
from vaessl.io.text.settings import Schema, validate
from vaessl.io.text.spreadsheets import Sheet, letters, read_sheets

_MIN_GAP_M = 0.001
_MAX_CHANNEL = 1024
_METRES = ("", "m", "metres", "meters")
_OTHER_UNITS = ("mm", "millimetres", "millimeters", "cm", "in", "inch", "inches")
_COLUMNS = {"channel": ["channel", "ch"]} | {
    f"{axis}_m": [axis + unit for unit in _METRES] for axis in "xyz"
}
_COLUMNS |= {f"{axis} {unit}": [axis + unit] for axis in "xyz" for unit in _OTHER_UNITS}


def _parse_channels(value: Any) -> Any:
    parts = value.split(",") if isinstance(value, str) else value
    if isinstance(parts, list | tuple):
        count = len({str(part).strip() for part in parts})
        if count != len(parts) or not 2 <= count <= MAX_MICROPHONES:
            raise ValueError(
                f"give 2 to {MAX_MICROPHONES} different channels, counted from 1, such as 1,2"
            )
    return parts


Channels = Annotated[
    tuple[Annotated[int, Field(ge=1, le=_MAX_CHANNEL)], ...], BeforeValidator(_parse_channels)
]
GivenArray = str | Path | np.ndarray | Sequence[Sequence[float]] | None
GivenChannels = Sequence[int] | str | None


class _Options(Schema):
    mic_spacing_m: float | None = Field(None, ge=MIN_APERTURE_M)
    speed_of_sound_m_s: float | None = Field(None, ge=100, le=10_000)
    channels: Channels | None = None


def given_channels(channels: GivenChannels, where: str) -> tuple[int, ...] | None:
    return validate(_Options, {"channels": channels}, where).channels


def given_speed(speed_of_sound_m_s: Any, where: str) -> float | None:
    return validate(_Options, {"speed_of_sound_m_s": speed_of_sound_m_s}, where).speed_of_sound_m_s


def in_medium(
    array: Array | None, speed_of_sound_m_s: Any, where: str, band: Band = WHOLE_BAND
) -> Array | None:
    """With its speed of sound, which with the band decides how large it may be."""
    if speed := given_speed(speed_of_sound_m_s, where):
        if not array:
            raise InputError(f"{where}: a speed of sound needs --array or --mic-spacing. Add one.")
        array = replace(array, speed_of_sound_m_s=speed)
    if array and (excess := array.aperture_in_air_m / band.largest_aperture_m) > 1:
        subject = array.name or (
            f"mic_spacing_m = {array.spacing_m:g}" if array.spacing_m else "array"
        )
        raise InputError(
            f"{where}: {subject}: the array is {array.aperture_m:.4g} m across; the limit is "
            f"{array.aperture_m / excess:.3g} m. Is it in millimetres or centimetres? Give metres: "
            "32 mm is 0.032. If it is that large, `locate`, `listen` and `check` can hear it with "
            f"--band 0,{math.floor(highest_hz(array))} or lower."
        )
    return array


def named_array(
    array: GivenArray, mic_spacing_m: Any, where: str, chosen: tuple[int, ...] | None = None
) -> Array | None:
    """Fewer `chosen` channels than it has microphones pick those."""
    if mic_spacing_m is not None:
        if array is not None:
            raise InputError(f"{where}: give an array or a microphone spacing, not both.")
        spacing_m = validate(_Options, {"mic_spacing_m": mic_spacing_m}, where).mic_spacing_m
        return Array.pair(spacing_m or 0)
    if array is None:
        return None
    if not isinstance(array, str | Path):
        return checked_array(_rows_of(array, where), None, f"{where}: array", "", chosen)
    if isinstance(array, str) and array.strip().lower() in ARRAYS:
        known = ARRAYS[array.strip().lower()]
        return checked_array(known.positions_m, known.channels, where, known.name, chosen)
    if not (Path(array).suffix or os.path.exists(array)):  # noqa: PTH110 (long names raise)
        raise InputError(unknown("array", str(array), ARRAYS) + " Or give a .csv file.")
    return read_array(Path(array), chosen)


def microphones_on(array: Array, chosen: tuple[int, ...], where: str) -> Array:
    """Those on the `chosen` channels, in that order."""
    own = dict(zip(array.numbers, array.positions_m, strict=True))
    if lacking := [channel for channel in chosen if channel not in own]:
        raise InputError(
            f"{where}: the array has no microphone on channel {lacking[0]}. Choose from "
            f"{listed(list(own))}, or give a channel for each of its {len(own)}."
        )
    return checked_array([own[channel] for channel in chosen], chosen, where, array.name)


def on_channels(array: Array, channels: tuple[int, ...] | None) -> Array:
    """The array, as wired to other channels."""
    if channels and len(channels) != array.microphones:
        raise InputError(
            f"{len(channels)} channels are chosen, but the array has {array.microphones} "
            "microphones. Give one channel for each."
        )
    return replace(array, channels=channels or array.channels)


def read_array(path: Path, chosen: tuple[int, ...] | None = None) -> Array:
    every = read_sheets(path, _COLUMNS, ["channel"])
    sheets = [sheet for sheet in every if any(column[0] == "x" for column in sheet.columns)]
    if not sheets:
        raise InputError(
            f"{path}: no rows below a header with the columns channel, x_m and y_m. Add them, "
            "separated by commas, semicolons or tabs."
        )
    readings = [_microphones(sheet) for sheet in sheets]
    if any(list(reading.items()) != list(readings[0].items()) for reading in readings):
        raise InputError(f"{path}: holds more than one array. Save one alone, as CSV UTF-8.")
    return checked_array(
        list(readings[0].values()), list(readings[0]), str(path), path.name, chosen
    )


def array_file(array: Array) -> bytes:
    rows = zip(array.numbers, array.positions_m, strict=True)
    lines = [",".join([str(channel), *(f"{at:g}" for at in point)]) for channel, point in rows]
    return "\n".join(["channel,x_m,y_m,z_m", *lines, ""]).encode()


def checked_array(
    positions_m: Sequence[Sequence[float]],
    channels: Sequence[int] | None,
    where: str,
    name: str = "",
    chosen: tuple[int, ...] | None = None,
) -> Array:
    if chosen and len(chosen) < len(positions_m):
        return microphones_on(Array.of(positions_m, channels, name), chosen, where)
    if not 2 <= len(positions_m) <= MAX_MICROPHONES:
        remedy = " of them" + ", or choose with --channels" * (len(positions_m) > 2)
        raise InputError(
            f"{where}: {len(positions_m)} microphone(s). Give 2 to {MAX_MICROPHONES}{remedy}."
        )
    array = Array.of(positions_m, channels, name)
    numbered = zip(array.numbers, array.positions_m, strict=True)
    raise_faults(
        [
            f"{where}: channels {one} and {other} have the same position. Correct one, in metres."
            for (one, here), (other, there) in itertools.combinations(numbered, 2)
            if math.dist(here, there) < _MIN_GAP_M
        ]
    )
    if Array.of(array.centred_m * [1, 1, 0]).aperture_m < MIN_APERTURE_M - 1e-9:
        raise InputError(
            f"{where}: seen from above, the microphones are under {1000 * MIN_APERTURE_M:g} mm "
            "apart, and cannot hear an azimuth. Check x_m and y_m; z is up."
        )
    return array


def _microphones(sheet: Sheet) -> dict[int, list[float]]:
    if other_unit := sorted(column for column in sheet.columns if " " in column):
        raise InputError(
            f"{sheet.where}: the column '{other_unit[0]}' is in millimetres or another unit. "
            "Give x_m, y_m and z_m, in metres: 32 mm is 0.032."
        )
    for heading in sheet.others:
        if re.fullmatch(r"(pos|position)?[xyz](pos|position)?m?|height\w*", letters(heading)):
            raise InputError(f"{sheet.where}: name the column '{heading}' x_m, y_m or z_m.")
    microphones: dict[int, list[float]] = {}
    faults = []
    for row in sheet.rows:
        if row.cells.get("channel", "").startswith("#"):
            continue
        cells = row.cells | {"z_m": row.cells.get("z_m") or "0"}
        try:
            row.check_width()
            channel = parse_number(cells.get("channel", ""), "channel", "")
            if not (channel.is_integer() and 1 <= channel <= _MAX_CHANNEL):
                raise ValueError(f"there is no channel {channel:g}. Count channels from 1")
            if channel in microphones:
                raise ValueError(f"channel {channel:g} is repeated. List each channel once")
            point = [parse_number(cells.get(name, ""), name, "m") for name in ("x_m", "y_m", "z_m")]
            microphones[int(channel)] = point
        except ValueError as error:
            faults.append(f"{row.where}: {error}.")
    raise_faults(faults)
    return microphones


def _rows_of(positions: Any, where: str) -> list[list[float]]:
    try:
        rows = np.asarray(positions, dtype=float)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim != 2 or rows.shape[1] not in (2, 3) or not np.isfinite(rows).all():
        raise InputError(
            f"{where}: array: give one array: a preset, a file, or a row (x, y) a microphone."
        )
    return np.pad(rows, [(0, 0), (0, 3 - rows.shape[1])]).tolist()
