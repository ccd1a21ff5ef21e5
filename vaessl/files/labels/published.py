"""The array that a published set of recordings states, or is known to have."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from vaessl.errors import InputError, inform
from vaessl.files.arrays import GivenArray, checked_array, named_array, picked
from vaessl.files.audio.mixes import DCASE_RATES_HZ
from vaessl.files.audio.reading import open_audio
from vaessl.files.labels import dcase, locata, realman
from vaessl.geometry.array import Array
from vaessl.geometry.presets import ARRAYS, REALMAN

Channels = tuple[int, ...] | None


def array_for(
    labels: Iterable[Path],
    given: GivenArray,
    mic_spacing_m: Any,
    channels: Channels,
    where: str,
    of_a_model: Array | None = None,
) -> Array | None:
    """The one that is given, or else the labels' own, or else the model's.

    `given` may choose among LOCATA's arrays. So does the model's, which also chooses channels.
    """
    is_of_locata = isinstance(given, str) and given in locata.ARRAYS and mic_spacing_m is None
    if not is_of_locata and (array := named_array(given, mic_spacing_m, where, channels)):
        return array
    name = str(given or "")
    if of_a_model:
        name, channels = name or of_a_model.name, channels or of_a_model.channels
    for path in labels:
        if array := _stated_by(path, name, channels):
            inform(f"{path}: its array is {array}.")
            return array
    if is_of_locata:
        raise InputError(f"{where}: only LOCATA's labels state the array {name}. Give a file.")
    return of_a_model


def _stated_by(path: Path, name: str, channels: Channels) -> Array | None:
    if name not in locata.ARRAYS and realman.tables_in(path):
        return picked(REALMAN, channels, str(path)) if channels else ARRAYS["realman-ring"]
    if folders := locata.folders_in(path):
        first = locata.of_one_array(folders, name, path)[0]
        positions_m, title = locata.microphones_m(first).tolist(), locata.TITLE + first.array
        return checked_array(positions_m, None, str(path), title, channels)
    if name not in locata.ARRAYS and _is_of_dcase(path):
        return picked(ARRAYS["starss-mic"], channels, str(path))
    return None


def _is_of_dcase(path: Path) -> bool:
    """People also write its tables for recordings of their own."""
    tables = path.rglob("[!.]*.csv") if os.path.isdir(path) else [path]  # noqa: PTH112
    twin = next(filter(None, map(dcase.twin_of, tables)), "")
    if {"mic_dev", "mic_eval"} & set(Path(twin).parts) and not (path.parent / "array.csv").exists():
        with suppress(InputError), open_audio(Path(twin)) as audio:
            return audio.channels == 4 and audio.rate_hz in DCASE_RATES_HZ
    return False
