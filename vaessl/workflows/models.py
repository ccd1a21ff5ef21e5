"""From what a user gives as a model to a localizer, and to the channels that it is to hear."""

import functools
import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vaessl.conventions import UNTRAINED_STEP_DEG
from vaessl.engine.pipeline import check_sources
from vaessl.errors import InputError, redact
from vaessl.files.arrays import (
    GivenArray,
    GivenChannels,
    given_channels,
    given_speed,
    in_medium,
    named_array,
    on_channels,
)
from vaessl.files.audio.band import Band, GivenBand, given_band
from vaessl.geometry.array import Array
from vaessl.methods.base import Localizer
from vaessl.methods.plugins.loading import names_a_file
from vaessl.methods.registry import is_known, method_settings, method_type, named_by_user
from vaessl.methods.saving import from_files
from vaessl.tracking.folders import read_model_folder
from vaessl.tracking.shortcut import embedded_model_folder

# Fitted positions are about this close to the true ones.
_SAME_POSITION_M = 0.003


class Wired(NamedTuple):
    array: Array
    """The model's, on the audio's channels and by the user's name."""
    at_rate: Callable[[float], tuple[Localizer, Band]]
    """The model, and the band that it hears, for audio at that rate."""


def open_wired(
    model: str | Path,
    array: GivenArray,
    mic_spacing_m: float | None,
    channels: GivenChannels,
    method: str | None,
    sources: int,
    where: str,
    band_hz: GivenBand = None,
    speed_of_sound_m_s: float | None = None,
) -> Wired:
    stated, chosen = named_array(array, mic_spacing_m, where), given_channels(channels, where)
    band = given_band(band_hz, where)
    if name := _untrained(str(model)):
        if stated is None:
            raise InputError(f"{model} needs the geometry. Pass --array A or --mic-spacing M.")
        stated = in_medium(stated, speed_of_sound_m_s, where, band) or stated
        for_band = functools.cache(functools.partial(_untrained_for, name, stated))
    else:
        stored, speed = open_stored(str(model), method), given_speed(speed_of_sound_m_s, where)
        for_band = functools.cache(functools.partial(_stored_for, stored, speed))
    at_rate = functools.cache(lambda rate_hz: for_band(band.at_rate(rate_hz)))
    localizer, _ = at_rate(math.inf)
    wired = on_channels(_as_stated(localizer.array, stated, str(model)), chosen)
    check_sources(localizer, sources)
    return Wired(replace(wired, name=(stated or wired).name), at_rate)


def _untrained(model: str) -> str | None:
    """The method of this name, if it needs no labels."""
    name = named_by_user([model])[0] if names_a_file(model) or is_known(model) else None
    return name if name and not method_type(name).is_trained else None


def _untrained_for(name: str, array: Array, band: Band) -> tuple[Localizer, Band]:
    """A chosen band replaces that of a method which has its own."""
    kind, band = method_type(name), band.scaled_for(array)
    edges = zip(("low_hz", "high_hz"), band.scaled_hz, strict=True) if band.is_chosen else ()
    own = {key: hertz for key, hertz in edges if key in kind.settings_type.model_fields}
    grid_deg = array.azimuths_deg(UNTRAINED_STEP_DEG)
    return kind(grid_deg, band.slowed_array(array), method_settings(name, own)), band


def _stored_for(model: Localizer, speed_m_s: float | None, band: Band) -> tuple[Localizer, Band]:
    return model, band.for_a_model(model.array, speed_m_s)


def _as_stated(own: Array, stated: Array | None, model: str) -> Array:
    """The model's array, on the channels where the stated one has the same microphones."""
    if stated is None:
        return own
    apart_m = np.linalg.norm(own.centred_m[:, None] - stated.centred_m, axis=2)
    match = apart_m.argmin(axis=1)
    tolerance_m = _SAME_POSITION_M if own.name == "fitted" else 1e-6
    if sorted(match) != list(range(stated.microphones)) or apart_m.min(axis=1).max() > tolerance_m:
        raise InputError(
            f"{model}: trained for {own}, not {stated}. Leave out --array and --mic-spacing, or "
            "train a model for this array."
        )
    if stated.channels is None and (match == np.arange(len(match))).all():
        return replace(own, channels=None)
    return replace(own, channels=tuple(stated.numbers[index] for index in match))


def open_stored(model: str, method: str | None = None) -> Localizer:
    if folder := Path(model) if Path(model).is_dir() else embedded_model_folder(model):
        files = read_model_folder(folder, model)
    elif re.match(r"[a-z][a-z0-9+-]+:/", model):
        from vaessl.tracking.models import fetch_model  # MLflow takes seconds to import.

        files = fetch_model(model)
    else:
        raise InputError(
            f"{redact(model)}: not a model. Give the URI that `vaessl train` printed, a model "
            "folder, or a method that needs no labels: pretrained, srp-onset, srp-phat or music."
        )
    return from_files(files, model, named_by_user([method])[0] if method else None)
