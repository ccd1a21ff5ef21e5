"""RTF frames: the phase and levels of an array's microphones, one STFT frame at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.geometry.array import Array, Pairs

FFT_SIZE = 256
HOP = 128
BINS = FFT_SIZE // 2
WINDOW_FRAMES = 32
STRIDE = WINDOW_FRAMES // 2
"""The frames from one window of a track to the next."""
WINDOW_SAMPLES = (WINDOW_FRAMES - 1) * HOP + FFT_SIZE
FREQUENCIES_HZ = np.arange(1, BINS + 1) * SAMPLE_RATE_HZ / FFT_SIZE
FLOOR_DB = -200.0
STFT = {
    "sample_rate_hz": SAMPLE_RATE_HZ,
    "fft_size": FFT_SIZE,
    "hop": HOP,
    "taper": "hamming",
    "bins": f"1-{BINS}",
    "window_frames": WINDOW_FRAMES,
}
TAPER = np.hamming(FFT_SIZE).astype(np.float32)
_SINGLES = np.arange(2**16, dtype=np.uint16).view(np.float16).astype(np.float32)


@dataclass(frozen=True)
class Frames:
    """Half precision resolves 0.002 rad and halves the memory of hours of audio."""

    phase: np.ndarray
    """Shape (frames, microphones − 1, bins): the angle of Dm·conj(D1), in radians."""
    level_db: np.ndarray
    """Shape (frames, microphones, bins): the magnitude at each microphone."""

    def __len__(self) -> int:
        return len(self.phase)

    def __getitem__(self, index: slice | np.ndarray) -> "Frames":
        return Frames(self.phase[index], self.level_db[index])

    @property
    def microphones(self) -> int:
        return self.level_db.shape[-2]

    @staticmethod
    def empty(count: int, microphones: int) -> "Frames":
        shapes = (count, microphones - 1, BINS), (count, microphones, BINS)
        return Frames(*(np.empty(shape, np.float16) for shape in shapes))

    @staticmethod
    def join(parts: Sequence["Frames"]) -> "Frames":
        if len(parts) == 1:
            return parts[0]
        return Frames(
            np.concatenate([part.phase for part in parts]),
            np.concatenate([part.level_db for part in parts]),
        )


def as_single(half: np.ndarray) -> np.ndarray:
    """By a table, which is several times faster than numpy's own conversion."""
    return _SINGLES.take(half.view(np.uint16), mode="wrap")


def frame_count(samples: int) -> int:
    return max((samples - FFT_SIZE) // HOP + 1, 0)


def compute_frames(audio: np.ndarray) -> Frames:
    """`audio` has shape (samples, microphones), at the working rate, and fills a frame."""
    import scipy.fft  # Slow to load, and `locate` does without it.

    channels = np.ascontiguousarray(audio.T, dtype=np.float32)
    segments = sliding_window_view(channels, FFT_SIZE, axis=1)[:, ::HOP]
    spectra = scipy.fft.rfft(segments * TAPER)[..., 1:]
    level_db = 20 * np.log10(np.maximum(np.abs(spectra), 10 ** (FLOOR_DB / 20)))
    if len(spectra) > 2:
        spectra[0][spectra[0] == 0] = 1  # An empty first channel must not erase the others' phases.
    phase = np.angle(spectra[1:] * spectra[0].conj())
    return Frames(
        *(part.swapaxes(0, 1).astype(np.float16, order="C") for part in (phase, level_db))
    )


def stream_frames(
    blocks: Iterable[np.ndarray], transform: Callable[[np.ndarray], Frames] = compute_frames
) -> Iterator[Frames]:
    """The frames of the joined blocks, without ever joining them."""
    pending = None
    for block in blocks:
        pending = block if pending is None else np.concatenate([pending, block])
        if count := frame_count(len(pending)):
            yield transform(pending)
            pending = pending[count * HOP :]


def in_chunks(parts: Iterable[Frames], size: int) -> Iterator[Frames]:
    """The same frames, `size` at a time. The last chunk may be shorter."""
    pending: list[Frames] = []
    for part in parts:
        pending.append(part)
        while sum(map(len, pending)) >= size:
            joined = Frames.join(pending)
            yield joined[:size]
            pending = [joined[size:]]
    if sum(map(len, pending)):
        yield Frames.join(pending)


def free_field_phase(azimuth_deg: np.ndarray, array: Array, pairs: Pairs) -> np.ndarray:
    """The unwrapped RTF phase of a plane wave, shape (azimuths, pairs, bins)."""
    return 2 * np.pi * array.tdoas_s(pairs, azimuth_deg)[..., None] * FREQUENCIES_HZ
