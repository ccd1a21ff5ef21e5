"""The array that a published set of recordings states, or is known to have."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from vaessl.core.array import Array
from vaessl.core.errors import InputError, inform
from vaessl.core.presets import ARRAYS, REALMAN
from vaessl.io.arrays import GivenArray, checked_array, microphones_on, named_array
from vaessl.io.audio.reading import open_audio
from vaessl.io.audio.recordings import DCASE_RATES_HZ
from vaessl.io.labels import dcase, locata, realman

Channels = tuple[int, ...] | None
_PRESETS_OF_SETS = ("realman-ring", "starss-mic")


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
    A set's microphones keep their channels, so there `channels` picks, and never rewires.
    """
    is_of_locata = isinstance(given, str) and given in locata.ARRAYS and mic_spacing_m is None
    named = None if is_of_locata else named_array(given, mic_spacing_m, where, channels)
    if named and named.name not in _PRESETS_OF_SETS:
        return named
    name = str(given or "")
    if of_a_model:
        name, channels = name or of_a_model.name, channels or of_a_model.channels
    for path in labels:
        if array := _stated_by(path, name):
            if array is REALMAN and not channels:
                array = ARRAYS["realman-ring"]
            elif channels:
                array = microphones_on(array, channels, str(path))
            else:
                array = checked_array(array.positions_m, array.channels, str(path), array.name)
            inform(f"{path}: its array is {array}.")
            return array
    if is_of_locata:
        raise InputError(f"{where}: only LOCATA's labels state the array {name}. Give a file.")
    return named or of_a_model


def _stated_by(path: Path, name: str) -> Array | None:
    """With all of its microphones."""
    if name not in locata.ARRAYS and realman.tables_in(path):
        return REALMAN
    if folders := locata.folders_in(path):
        first = locata.of_one_array(folders, name, path)[0]
        return Array.of(locata.microphones_m(first), None, locata.TITLE + first.array)
    if name not in locata.ARRAYS and _is_of_dcase(path):
        return ARRAYS["starss-mic"]
    return None


def _is_of_dcase(path: Path) -> bool:
    """People also write its tables for recordings of their own."""
    tables = path.rglob("[!.]*.csv") if os.path.isdir(path) else [path]  # noqa: PTH112
    twin = next(filter(None, map(dcase.twin_of, tables)), "")
    if {"mic_dev", "mic_eval"} & set(Path(twin).parts) and not (path.parent / "array.csv").exists():
        with suppress(InputError), open_audio(Path(twin)) as audio:
            return audio.channels == 4 and audio.rate_hz in DCASE_RATES_HZ
    return False
