"""The short-time Fourier transform, for the store, files and streams alike."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from vaessl.core.conventions import SAMPLE_RATE_HZ

FFT_SIZE = 256
HOP = 128
BINS = FFT_SIZE // 2
WINDOW_FRAMES = 32
STRIDE = WINDOW_FRAMES // 2
"""The frames from one window of a track to the next."""
WINDOW_SAMPLES = (WINDOW_FRAMES - 1) * HOP + FFT_SIZE
STRIDE_S = STRIDE * HOP / SAMPLE_RATE_HZ
FREQUENCIES_HZ = np.arange(1, BINS + 1) * SAMPLE_RATE_HZ / FFT_SIZE
STFT = {
    "sample_rate_hz": SAMPLE_RATE_HZ,
    "fft_size": FFT_SIZE,
    "hop": HOP,
    "taper": "hamming",
    "bins": f"1-{BINS}",
    "window_frames": WINDOW_FRAMES,
}
TAPER = np.hamming(FFT_SIZE).astype(np.float32)
# NumPy keeps to single precision, at four times the speed, only where it scales the result. This
# undoes that scaling, and being a power of two it changes no bit.
_SCALED_TAPER = TAPER * FFT_SIZE
_MAIN_LOBE_BINS = 2


@functools.cache
def leakage() -> np.ndarray:
    """The share of each bin's power that the taper's sidelobes carry into each other bin."""
    response = np.abs(np.fft.fft(TAPER, 2 * FFT_SIZE)[1::2] / TAPER.sum()) ** 2
    apart = np.abs(np.arange(BINS)[:, None] - np.arange(BINS))
    return (response[apart] * (apart > _MAIN_LOBE_BINS)).astype(np.float32)


def frame_count(samples: int) -> int:
    return max((samples - FFT_SIZE) // HOP + 1, 0)


def centre_s(first_frame: Any) -> Any:
    """Of the window that begins there."""
    return (first_frame * HOP + WINDOW_SAMPLES / 2) / SAMPLE_RATE_HZ


def stft(audio: np.ndarray) -> np.ndarray:
    """From (samples, microphones), at the working rate, to (microphones, frames, bins)."""
    channels = np.ascontiguousarray(audio.T, dtype=np.float32)
    shape, (row, sample) = (len(channels), frame_count(len(audio)), FFT_SIZE), channels.strides
    segments = np.ndarray(shape, np.float32, channels, strides=(row, HOP * sample, sample))
    return np.fft.rfft(segments * _SCALED_TAPER, norm="forward")[..., 1:]


def framed(blocks: Iterable[np.ndarray], size: int, multiple: int = 1) -> Iterator[np.ndarray]:
    """The joined blocks' samples, for `size` frames at a time; at the end, for whole multiples."""
    pending, length = np.empty((0, 0), np.float32), (size - 1) * HOP + FFT_SIZE
    for block in blocks:
        rest = block.T
        pending = pending if pending.size else rest[:, :0]
        while rest.shape[1] >= (missing := length - pending.shape[1]):
            # Each sample is copied once, and the STFT gets a contiguous array.
            whole = np.concatenate([pending, rest[:, :missing]], axis=1)
            yield whole.T
            pending, rest = whole[:, size * HOP :], rest[:, missing:]
        pending = np.concatenate([pending, rest], axis=1) if rest.size else pending
    if count := frame_count(pending.shape[1]) // multiple * multiple:
        yield pending[:, : (count - 1) * HOP + FFT_SIZE].T
