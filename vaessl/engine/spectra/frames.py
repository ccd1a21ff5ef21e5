"""RTF frames, as they are stored: the phase and levels of an array's microphones."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from vaessl.engine.spectra.stft import BINS, stft

FLOOR_DB = -200.0
FLOOR = 10 ** (FLOOR_DB / 20)
"""The magnitude of digital silence."""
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

    def power(self) -> np.ndarray:
        """Of each frame."""
        return (
            np.exp(as_single(self.level_db) * np.float32(np.log(10) / 10)).sum(axis=1).sum(axis=1)
        )

    def band(self, bins: slice) -> "Frames":
        return Frames(self.phase[..., bins], self.level_db[..., bins])

    @staticmethod
    def of(spectra: np.ndarray) -> "Frames":
        """From the STFT."""
        level_db = 20 * np.log10(np.maximum(np.abs(spectra), FLOOR))
        first = spectra[0]
        if len(spectra) > 2:  # An empty first channel must not erase the others' phases.
            first = np.where(first == 0, 1, first)
        phase = np.angle(spectra[1:] * first.conj())
        return Frames(
            *(part.swapaxes(0, 1).astype(np.float16, order="C") for part in (phase, level_db))
        )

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


def compute_frames(audio: np.ndarray) -> Frames:
    """`audio` has shape (samples, microphones), at the working rate, and fills a frame."""
    return Frames.of(stft(audio))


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
