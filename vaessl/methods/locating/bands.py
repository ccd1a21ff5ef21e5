"""A method set to a chosen band, which depends on the rate of each recording."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

from vaessl.core.array import Array
from vaessl.core.conventions import UNTRAINED_STEP_DEG
from vaessl.io.audio.band import Band
from vaessl.methods.base import Localizer
from vaessl.methods.registry import method_settings, method_type

AtRate = Callable[[float], tuple[Localizer, Band]]
"""The method, and the band that it hears, for audio at a rate."""


def untrained_in(band: Band, name: str, array: Array, settings: Mapping[str, Any]) -> AtRate:
    """A chosen band replaces that of a method which has its own."""

    @functools.cache
    def in_band(band: Band) -> tuple[Localizer, Band]:
        kind, band = method_type(name), band.scaled_for(array)
        edges = zip(("low_hz", "high_hz"), band.scaled_hz, strict=True) if band.is_chosen else ()
        own = {key: hertz for key, hertz in edges if key in kind.settings_type.model_fields}
        grid_deg = array.azimuths_deg(UNTRAINED_STEP_DEG)
        return kind(
            grid_deg, band.slowed_array(array), method_settings(name, {**settings, **own})
        ), band

    return functools.cache(lambda rate_hz: in_band(band.at_rate(rate_hz)))


def stored_in(band: Band, model: Localizer, speed_m_s: float | None) -> AtRate:
    return functools.cache(
        lambda rate_hz: (model, band.at_rate(rate_hz).for_a_model(model.array, speed_m_s))
    )
