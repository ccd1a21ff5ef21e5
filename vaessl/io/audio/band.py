"""The band that is listened to, and the scaling of time that brings it within the engine's reach.

Sound that is slowed down k times has its frequencies divided by k, and seems to travel k times
more slowly. So one engine at 16 kHz serves ultrasound, large arrays, and another speed of sound.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from vaessl.core.array import MAX_APERTURE_M, Array
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.errors import InputError, inform
from vaessl.io.text.numbers import parse_number

GivenBand = Sequence[float] | str | None
TOP_HZ = SAMPLE_RATE_HZ / 2
# The resampler passes this much of the engine's band unweakened.
_SCALED_TOP_HZ = 0.9 * TOP_HZ
_LEAST_WIDTH_HZ = 250


@dataclass(frozen=True)
class Band:
    low_hz: float = 0
    high_hz: float = math.inf
    time_scale: float = 1
    """How many times the audio is slowed down."""

    @property
    def is_chosen(self) -> bool:
        return math.isfinite(self.high_hz)

    @property
    def heard_hz(self) -> tuple[float, float]:
        return self.low_hz, min(self.high_hz, TOP_HZ * self.time_scale)

    @property
    def scaled_hz(self) -> tuple[float, float]:
        """The same, in the audio as it is slowed down."""
        return self.low_hz / self.time_scale, self.heard_hz[1] / self.time_scale

    def at_rate(self, rate_hz: float) -> "Band":
        """It stops at half the audio's rate, and must then be scaled again."""
        if not (self.is_chosen and self.high_hz > rate_hz / 2):
            return self
        holds = f"audio at {rate_hz:g} Hz holds nothing above {rate_hz / 2:g} Hz"
        if self.low_hz >= rate_hz / 2:
            raise InputError(f"{holds}. Lower --band, or record at a higher rate.")
        inform(f"Note: {holds}, so the band stops there.")
        return Band(self.low_hz, rate_hz / 2)

    def scaled_for(self, array: Array | None) -> "Band":
        """Audio is scaled only if its band is too high, or the array's delays too long."""
        is_large = array and array.aperture_in_air_m > MAX_APERTURE_M
        if self.is_chosen and (self.high_hz > TOP_HZ or is_large):
            return self._slowed(self.high_hz / _SCALED_TOP_HZ)
        return self._slowed(1)

    def for_a_model(self, array: Array, speed_of_sound_m_s: float | None) -> "Band":
        """A trained model keeps its array, so the audio is brought to its speed of sound."""
        time_scale = (speed_of_sound_m_s or array.speed_of_sound_m_s) / array.speed_of_sound_m_s
        if self.is_chosen and self.high_hz > TOP_HZ * max(time_scale, 1):
            raise InputError(
                f"the band reaches {self.high_hz:g} Hz, but a trained model hears only up to "
                f"{TOP_HZ:g} Hz. Use `pretrained`."
            )
        return self._slowed(time_scale)

    def _slowed(self, time_scale: float) -> "Band":
        band = replace(self, time_scale=time_scale)
        if band.scaled_hz[1] - band.scaled_hz[0] < _LEAST_WIDTH_HZ:
            raise InputError(
                f"the band from {self.low_hz:g} to {self.high_hz:g} Hz is too narrow to give a "
                f"direction. Make it at least {_LEAST_WIDTH_HZ * time_scale:.0f} Hz wide."
            )
        return band

    @property
    def largest_aperture_m(self) -> float:
        """In air. A frame must be longer than the delay across the array."""
        scaled_m = MAX_APERTURE_M * _SCALED_TOP_HZ / self.high_hz
        return scaled_m if TOP_HZ < self.high_hz < math.inf else max(scaled_m, MAX_APERTURE_M)

    def slowed_array(self, array: Array) -> Array:
        return replace(array, speed_of_sound_m_s=array.speed_of_sound_m_s / self.time_scale)


WHOLE_BAND = Band()


def given_band(band_hz: GivenBand, where: str) -> Band:
    if band_hz is None:
        return WHOLE_BAND
    try:
        parts = band_hz.split(",") if isinstance(band_hz, str) else band_hz
        low_hz, high_hz = (parse_number(str(part).strip(), "band", "Hz") for part in parts)
    except (TypeError, ValueError):
        low_hz = high_hz = 0
    if not 0 <= low_hz < high_hz:
        raise InputError(
            f"{where}: band_hz = {band_hz!r}: give the lowest frequency and then the highest, in "
            "hertz, as in --band 4000,7000."
        )
    return Band(low_hz, high_hz)


def highest_hz(array: Array) -> float:
    """The top of the band in which a large array can be heard."""
    return _SCALED_TOP_HZ * MAX_APERTURE_M / array.aperture_in_air_m
