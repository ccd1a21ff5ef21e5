"""From what a user gives as a model to a localizer, and to the channels that it is to hear."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vaessl.core.array import Array
from vaessl.core.errors import InputError, redact
from vaessl.io.arrays import (
    GivenArray,
    GivenChannels,
    given_channels,
    given_speed,
    in_medium,
    named_array,
    on_channels,
)
from vaessl.io.audio.band import GivenBand, given_band
from vaessl.methods.base import Localizer
from vaessl.methods.locating.bands import AtRate, stored_in, untrained_in
from vaessl.methods.locating.offline import check_sources, refuse_band
from vaessl.methods.plugins.naming import GivenMethod, names_own_code
from vaessl.methods.registry import is_known, method_type, named_by_user, settings_with_files
from vaessl.methods.saving import from_files, maker_of
from vaessl.tracking.folders import embedded_model_folder, read_model_folder

GivenModel = GivenMethod | Path
GivenMethods = GivenMethod | Sequence[GivenMethod] | None
# Fitted or tracked positions are about this close to the true ones.
_SAME_POSITION_M = 0.003


class Wired(NamedTuple):
    array: Array
    """The model's, on the audio's channels and by the user's name."""
    at_rate: AtRate


def open_wired(
    model: GivenModel,
    method: GivenMethods,
    sources: int,
    band_hz: GivenBand,
    where: str,
    array: GivenArray,
    mic_spacing_m: float | None,
    channels: GivenChannels,
    speed_of_sound_m_s: float | None,
) -> Wired:
    chosen = given_channels(channels, where)
    stated = named_array(array, mic_spacing_m, where, chosen)
    band = given_band(band_hz, where)
    if name := untrained_method(model):
        if stated is None:
            raise InputError(f"{name} needs the geometry. Pass --array A or --mic-spacing M.")
        stated = in_medium(stated, speed_of_sound_m_s, where, band) or stated
        at_rate = untrained_in(band, name, stated, settings_with_files(name, {}))
    else:
        stored = open_stored(str(model), method)
        at_rate = stored_in(band, stored, given_speed(speed_of_sound_m_s, where))
    localizer, _ = at_rate(math.inf)
    wired = on_channels(as_stated(localizer.array, stated, str(model)), chosen)
    check_sources(localizer, sources)
    refuse_band(type(localizer), band)
    return Wired(replace(wired, name=(stated or wired).name), at_rate)


def names_a_method(model: GivenModel) -> bool:
    return names_own_code(model) or (isinstance(model, str) and is_known(model))


def own_methods(given: GivenMethods) -> list[str]:
    return named_by_user([given] if isinstance(given, GivenMethod) else given or ())


def untrained_method(model: GivenModel) -> str | None:
    """The method of this name, if it needs no labels."""
    given = str(model) if isinstance(model, Path) else model
    name = named_by_user([given])[0] if names_a_method(given) else None
    return name if name and not method_type(name).is_trained else None


def as_stated(own: Array, stated: Array | None, model: str) -> Array:
    """The model's array, on the channels where the stated one has the same microphones."""
    if stated is None:
        return own
    apart_m = np.linalg.norm(own.centred_m[:, None] - stated.centred_m, axis=2)
    match = apart_m.argmin(axis=1)
    tolerance_m = _SAME_POSITION_M if own.name.startswith(("fitted", "LOCATA ")) else 1e-6
    if sorted(match) != list(range(stated.microphones)) or apart_m.min(axis=1).max() > tolerance_m:
        raise InputError(
            f"{model}: trained for {own}, not {stated}. Leave out --array and --mic-spacing, or "
            "train a model for this array."
        )
    if stated.channels is None and (match == np.arange(len(match))).all():
        return replace(own, channels=None)
    return replace(own, channels=tuple(stated.numbers[index] for index in match))


def is_wired_alike(own: Array, stated: Array) -> bool:
    try:
        return as_stated(own, stated, "").numbers == own.numbers
    except InputError:
        return False


def open_stored(model: str, method: GivenMethods = None) -> Localizer:
    files = stored_files(model)
    return from_files(files, model, maker_of(files, model, own_methods(method)))


def stored_files(model: str) -> dict[str, bytes]:
    if folder := Path(model) if Path(model).is_dir() else embedded_model_folder(model):
        return read_model_folder(folder, model)
    if re.match(r"[a-z][a-z0-9+-]+:/", model):
        from vaessl.tracking.models import fetch_model  # MLflow takes seconds to import.

        return fetch_model(model)
    raise InputError(
        f"{redact(model)}: not a model. Give the URI that `vaessl train` printed, a model "
        "folder, or a method that needs no labels: pretrained, srp-onset, srp-phat or music."
    )
