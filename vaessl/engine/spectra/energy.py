"""Whether a recording's sound lies in the band that is listened to."""

from typing import NamedTuple

import numpy as np

from vaessl.engine.tuning import Rumble
from vaessl.io.audio.recordings import Recording

_SIZE = 512
_TAPER = np.blackman(_SIZE).astype(np.float32)
_TAPER_BINS = 3


class Outside(NamedTuple):
    """Where most of a recording's energy lies, if that is outside the band that is heard."""

    problem: str
    low_hz: float
    high_hz: float


class EnergyByFrequency:
    """Of the first two channels, at the recording's own rate."""

    def __init__(self, recording: Recording) -> None:
        self._hertz = hertz = np.fft.rfftfreq(_SIZE, 1 / recording.rate_hz)
        self._power, self._band_hz = np.zeros_like(hertz), recording.band.heard_hz
        self._is_inside = (hertz >= self._band_hz[0]) & (hertz <= self._band_hz[1])
        # An offset and mains hum are removed in any case.
        self._is_outside = ~self._is_inside & (hertz > Rumble.DOUBLED_BELOW_HZ + hertz[_TAPER_BINS])
        self._has_outside = bool(self._is_outside.any())

    def add(self, channels: np.ndarray) -> None:
        """Samples of shape (channels, samples)."""
        if self._has_outside and (count := channels.shape[1] // _SIZE):
            frames = channels[:2, : count * _SIZE].reshape(-1, _SIZE)
            self._power += (np.abs(np.fft.rfft(frames * _TAPER, norm="forward")) ** 2).sum(axis=0)

    def outside(self) -> Outside | None:
        # Hiss fills any band, and at a high rate most of it lies outside.
        outside = np.maximum(self._power - 2 * np.median(self._power), 0) * self._is_outside
        if outside.sum() <= self._power[self._is_inside].sum():
            return None
        low, middle, high = np.interp(
            [0.02, 0.5, 0.98], outside.cumsum() / outside.sum(), self._hertz
        )
        problem = (
            f"most of the energy lies {'above' if middle > self._band_hz[0] else 'below'} the band "
            f"that is heard, {self._band_hz[0]:.0f} to {self._band_hz[1]:.0f} Hz"
        )
        return Outside(problem, low, high)
