"""What the samples themselves show of each channel."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.errors import InputError
from vaessl.features.frames import (
    HOP,
    WINDOW_FRAMES,
    WINDOW_SAMPLES,
    Frames,
    compute_frames,
    stream_frames,
)
from vaessl.features.rumble import RumbleFilter
from vaessl.files.audio.reading import resample
from vaessl.files.audio.recordings import Recording

# Dither and hiss of a few steps also stay at their extremes.
_MIN_CLIPPING_LEVEL = 0.003


@dataclass(frozen=True)
class Levels:
    covariance: list[list[float]]
    clipped_share: list[float]
    rumbles: bool


class LevelMeter:
    """Turns a recording into frames, and measures it on the way."""

    def __init__(self, recording: Recording, rumble_every: int = 1) -> None:
        self._recording, count = recording, len(recording.channels)
        self._rumble = RumbleFilter(rumble_every)
        self._samples, self._products = 0, np.zeros((count, count))
        self._peak, self._at_peak = np.zeros(count), np.zeros(count)

    def frames(
        self, lead_in_frames: int = 0, transform: Callable[[np.ndarray], Frames] = compute_frames
    ) -> Iterator[Frames]:
        """Refuses a recording that is shorter than one window."""
        recording, count = self._recording, -lead_in_frames
        silence = np.zeros((lead_in_frames * HOP, len(recording.channels)), np.float32)
        blocks = self._rumble.passing(resample(self._passing(recording.blocks), recording.rate_hz))
        for frames in stream_frames(itertools.chain([silence], blocks), transform):
            count += len(frames)
            yield frames
        if count < WINDOW_FRAMES:
            raise InputError(
                f"{recording.name}: too short, at {self._samples / recording.rate_hz:.3f} s. "
                f"Give at least {WINDOW_SAMPLES / SAMPLE_RATE_HZ:.3f} s."
            )

    def levels(self) -> Levels:
        covariance, clipped = self._products / self._samples, self._at_peak / self._samples
        return Levels(covariance.tolist(), clipped.tolist(), self._rumble.is_on)

    def _passing(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        for block in blocks:
            self._measure(np.ascontiguousarray(block.T))
            yield block

    def _measure(self, channels: np.ndarray) -> None:
        self._samples += channels.shape[1]
        centred = channels - channels.mean(axis=1, keepdims=True, dtype=float)
        self._products += np.einsum("it,jt->ij", centred, centred)
        high, low = channels.max(axis=1), channels.min(axis=1)
        for index, peak in enumerate(np.maximum(high, -low)):
            if peak > 1.001 * self._peak[index]:
                self._peak[index], self._at_peak[index] = peak, 0
            if (
                peak >= 0.999 * self._peak[index]
                and high[index] - low[index] > 2 * _MIN_CLIPPING_LEVEL
            ):
                samples = channels[index]
                at_peak = np.flatnonzero(np.abs(samples) >= 0.9999 * peak)
                # A tone touches its peak often too, but only a clipped wave stays there.
                stays = (np.diff(at_peak) == 1) & (np.diff(samples[at_peak]) == 0)
                self._at_peak[index] += len(at_peak) * (stays.sum() >= 3)
