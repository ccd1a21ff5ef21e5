"""The front end: from a recording to its STFT, and what the samples show on the way."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.errors import InputError
from vaessl.engine.kernels.calling import Kernels, fastest
from vaessl.engine.spectra.rumble import RumbleFilter
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import (
    HOP,
    STRIDE,
    WINDOW_FRAMES,
    WINDOW_SAMPLES,
    frame_count,
    framed,
    stft,
)
from vaessl.engine.tuning import Rumble
from vaessl.io.audio.reading import MAX_SAMPLE, check_samples, resample
from vaessl.io.audio.recordings import Recording

_MIN_CLIPPING_LEVEL = 0.003
"""Of full scale, since dither and faint hiss also stay at an extreme."""
_SIZE = 512
_TAPER = np.blackman(_SIZE).astype(np.float32)
_TAPER_BINS = 3


@dataclass(frozen=True)
class Levels:
    covariance: list[list[float]]
    clipped_share: list[float]
    rumbles: bool


class FrontEnd:
    """Turns a recording into its STFT, and measures it on the way."""

    def __init__(self, recording: Recording, rumble_every: int = 1) -> None:
        self.recording, count = recording, len(recording.channels)
        self._rumble, self.energy = RumbleFilter(rumble_every), EnergyByFrequency(recording)
        self._samples, self._products = 0, np.zeros((count, count))
        self._peak, self._at_peak = [0.0] * count, np.zeros(count)

    def resampled(self, quality: str = "HQ") -> Iterator[np.ndarray]:
        """Clipping shows only at the recording's own rate, so it is measured first."""
        rate_hz = self.recording.rate_hz / self.recording.band.time_scale
        return resample(map(self._measured, self.recording.blocks), rate_hz, quality)

    def stft(self, frames: int, lead_in_frames: int = 0) -> Iterator[np.ndarray]:
        """That many frames at a time, to the bit as the store takes them."""
        return map(stft, self._framed(frames, 1, self.resampled(), lead_in_frames))

    def spectra(
        self, strides: int, resampled: Iterable[np.ndarray] | None = None
    ) -> Iterator[Spectra]:
        """That many strides at a time. A part of one at the end is left out."""
        blocks = self._framed(strides * STRIDE, STRIDE, resampled or self.resampled(), 0)
        return map(Spectra.of_audio, blocks)

    def _framed(
        self, size: int, multiple: int, resampled: Iterable[np.ndarray], lead_in_frames: int
    ) -> Iterator[np.ndarray]:
        """Refuses a recording that is shorter than one window."""
        recording, count = self.recording, -lead_in_frames
        silence = np.zeros((lead_in_frames * HOP, len(recording.channels)), np.float32)
        blocks = self._rumble.passing(resampled)
        for block in framed(itertools.chain([silence], blocks), size, multiple):
            count += frame_count(len(block))
            yield block
        if count < WINDOW_FRAMES:
            least_s = WINDOW_SAMPLES / SAMPLE_RATE_HZ / recording.band.time_scale
            raise InputError(
                f"{recording.name}: too short, at {self._samples / recording.rate_hz:.3f} s. "
                f"Give at least {least_s:.3f} s."
            )

    def levels(self) -> Levels:
        covariance, clipped = self._products / self._samples, self._at_peak / self._samples
        return Levels(covariance.tolist(), clipped.tolist(), self._rumble.is_on)

    def _measured(self, block: np.ndarray) -> np.ndarray:
        channels = np.ascontiguousarray(block.T if block.flags.writeable else block.T.copy())
        centred, extremes, products = fastest("front_end.c", _moments_in_c, _moments)(channels)
        high, low = extremes.tolist()
        peaks = [max(top, -bottom) for top, bottom in zip(high, low, strict=True)]
        if not all(peak <= MAX_SAMPLE for peak in peaks):
            source = self.recording
            check_samples(block, source.name, source.rate_hz, self._samples, source.channels)
        self._samples += len(block)
        self._products += products
        self.energy.add(centred)
        for index, peak in enumerate(peaks):
            has_range = high[index] - low[index] > 2 * _MIN_CLIPPING_LEVEL
            if not (has_range and peak >= 0.999 * self._peak[index]):
                continue
            samples = channels[index]
            if peak > 1.001 * self._peak[index]:
                self._peak[index], self._at_peak[index] = peak, 0
            at_peak = np.flatnonzero(np.abs(samples) >= 0.9999 * peak)
            # A tone touches its peak often too, but only a clipped wave stays there.
            stays = (np.diff(at_peak) == 1) & (np.diff(samples[at_peak]) == 0)
            self._at_peak[index] += len(at_peak) * (stays.sum() >= 3)
        return channels.T


def _moments(channels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The channels less their means, their highest and lowest samples, and their products."""
    with np.errstate(invalid="ignore", over="ignore"):  # Such samples are refused next.
        centred = channels - channels.sum(axis=1, keepdims=True) / channels.shape[1]
        products = np.vecdot(centred[:, None], centred)
    return centred, np.array([channels.max(axis=1), channels.min(axis=1)]), products


def _moments_in_c(
    kernels: Kernels, channels: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if channels.dtype != np.float32:
        return _moments(channels)
    (count, samples), centred = channels.shape, np.empty_like(channels)
    extremes, products = np.empty((2, count), "f4"), np.empty((count, count), "f4")
    kernels.moments(
        count=count,
        samples=samples,
        channels=channels,
        centred=centred,
        extremes=extremes,
        products=products,
    )
    return centred, extremes, products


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
