"""The front end: from a recording to its STFT, and what the samples show on the way."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.diagnosis.energy import EnergyByFrequency
from vaessl.diagnosis.tuning import Channels
from vaessl.errors import InputError
from vaessl.features.rumble import RumbleFilter
from vaessl.features.stft import HOP, WINDOW_FRAMES, WINDOW_SAMPLES, stft_blocks
from vaessl.files.audio.reading import MAX_SAMPLE, check_samples, resample
from vaessl.files.audio.recordings import Recording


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
        self._peak, self._at_peak = np.zeros(count), np.zeros(count)

    def resampled(self, quality: str = "HQ") -> Iterator[np.ndarray]:
        """Clipping shows only at the recording's own rate, so it is measured first."""
        rate_hz = self.recording.rate_hz / self.recording.band.time_scale
        return resample(map(self._measured, self.recording.blocks), rate_hz, quality)

    def stft(
        self,
        size: int,
        multiple: int = 1,
        resampled: Iterable[np.ndarray] | None = None,
        lead_in_frames: int = 0,
    ) -> Iterator[np.ndarray]:
        """As `stft_blocks` gives it. Refuses a recording that is shorter than one window."""
        recording, count = self.recording, -lead_in_frames
        silence = np.zeros((lead_in_frames * HOP, len(recording.channels)), np.float32)
        blocks = self._rumble.passing(resampled or self.resampled())
        for block in stft_blocks(itertools.chain([silence], blocks), size, multiple):
            count += block.shape[1]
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
        channels = np.ascontiguousarray(block.T)
        high, low = channels.max(axis=1), channels.min(axis=1)
        if not (peaks := np.maximum(high, -low)).max() <= MAX_SAMPLE:
            source = self.recording
            check_samples(block, source.name, source.rate_hz, self._samples, source.channels)
        self._samples += len(block)
        centred = channels - channels.sum(axis=1, keepdims=True) / len(block)
        self._products += np.vecdot(centred[:, None], centred)
        self.energy.add(centred)
        has_range = high - low > 2 * Channels.MIN_CLIPPING_LEVEL
        for index in np.flatnonzero((peaks >= 0.999 * self._peak) & has_range):
            samples, peak = channels[index], peaks[index]
            if peak > 1.001 * self._peak[index]:
                self._peak[index], self._at_peak[index] = peak, 0
            at_peak = np.flatnonzero(np.abs(samples) >= 0.9999 * peak)
            # A tone touches its peak often too, but only a clipped wave stays there.
            stays = (np.diff(at_peak) == 1) & (np.diff(samples[at_peak]) == 0)
            self._at_peak[index] += len(at_peak) * (stays.sum() >= 3)
        return channels.T
