"""The STFT as the engine's stages take it, whether it comes from audio or from stored frames."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from vaessl.core.array import Pairs
from vaessl.engine.kernels.calling import Kernels, fastest, singles
from vaessl.engine.spectra.frames import FLOOR, FLOOR_DB, Frames, as_single
from vaessl.engine.spectra.stft import (
    BINS,
    FREQUENCIES_HZ,
    STRIDE,
    TAPER,
    frame_count,
    leakage,
    stft,
)

_TIMES_THE_LEAKAGE = 2
_TURNS = np.exp(-1j * np.pi * np.arange(BINS) / BINS).astype(np.complex64)
_BITS_REVERSED = np.arange(BINS, dtype=np.int32).reshape([2] * (BINS - 1).bit_length()).T.flatten()


@dataclass(frozen=True)
class Spectra:
    """Both arrays have shape (microphones, frames, bins)."""

    magnitude: np.ndarray
    """At least `FLOOR`."""
    phasors: np.ndarray
    """The phase transform, X / |X|. It is zero in digital silence, which has no phase."""
    origin: np.ndarray | Frames | None = None
    """The audio, its STFT, or the stored frames."""
    _cross: dict[tuple, np.ndarray] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return self.magnitude.shape[1]

    def __getitem__(self, frames: slice) -> "Spectra":
        return Spectra(self.magnitude[:, frames], self.phasors[:, frames])

    @staticmethod
    def join(parts: Sequence["Spectra"]) -> "Spectra":
        both = zip(*((part.magnitude, part.phasors) for part in parts), strict=True)
        return Spectra(*(np.concatenate(each, axis=1) for each in both))

    @staticmethod
    def of_audio(audio: np.ndarray) -> "Spectra":
        """From shape (samples, microphones), at the working rate."""
        return fastest("spectra.c", _of_audio_in_c, _of_audio)(audio)

    @staticmethod
    def of(origin: np.ndarray | Frames) -> "Spectra":
        """From the STFT, or from frames, whose phase is that against the first microphone."""
        if not isinstance(origin, Frames):
            phasors = origin.copy()  # Contiguous, which is faster.
            magnitude = np.maximum(np.abs(phasors), FLOOR)
            phasors *= np.reciprocal(magnitude)
            return Spectra(magnitude, phasors, origin)
        level_db, phase = (
            as_single(part.swapaxes(0, 1)) for part in (origin.level_db, origin.phase)
        )
        phasors = np.ones(level_db.shape, np.complex64)
        phasors[1:].real, phasors[1:].imag = np.cos(phase), np.sin(phase)
        magnitude = np.exp(level_db * np.float32(np.log(10) / 20))
        if level_db.min() <= FLOOR_DB:
            phasors[level_db <= FLOOR_DB], magnitude[level_db <= FLOOR_DB] = 0, FLOOR
        return Spectra(magnitude, phasors, origin)

    def stft(self) -> np.ndarray:
        """Complex, of shape (microphones, frames, bins)."""
        assert isinstance(self.origin, np.ndarray)
        return self.origin if np.iscomplexobj(self.origin) else stft(self.origin)

    def frames(self) -> Frames:
        """To the bit as the store would hold them, for the methods that trained on those."""
        return self.origin if isinstance(self.origin, Frames) else Frames.of(self.stft())

    def power(self) -> np.ndarray:
        """Shape (frames, bins), summed over the microphones."""
        return np.einsum("mtf,mtf->tf", self.magnitude, self.magnitude)

    def cross_phasors(self, pairs: Pairs) -> np.ndarray:
        """The phasor of each pair's second microphone over its first: (pairs, frames, bins).

        Several stages ask for them, and share one array.
        """
        if (cross := self._cross.get(key := tuple(pairs))) is None:
            cross = self._cross[key] = np.empty((len(key), *self.phasors.shape[1:]), np.complex64)
            fastest("spectra.c", _cross_in_c, _cross)(self.phasors, key, cross)
        return cross


def in_band(spectra: Spectra, low_hz: float, high_hz: float) -> Spectra:
    """With digital silence in all other bins. They must not come from stored frames.

    Where the band is empty, it holds only what the taper leaks from other frequencies. That has
    the same phase in every channel, and would pass for a source, so it is given no phase.
    """
    kept = Spectra.of(spectra.stft() * ((low_hz <= FREQUENCIES_HZ) & (high_hz >= FREQUENCIES_HZ)))
    power = spectra.power()
    kept.phasors[:, power < _TIMES_THE_LEAKAGE * power @ leakage()] = 0
    return kept


def _of_audio(audio: np.ndarray) -> Spectra:
    return Spectra.of(stft(audio))


def _of_audio_in_c(kernels: Kernels, audio: np.ndarray) -> Spectra:
    (samples, microphones), frames = audio.shape, frame_count(len(audio))
    if frames % STRIDE:
        return _of_audio(audio)
    magnitude, unit = (np.empty((microphones, frames, BINS), kind) for kind in ("f4", "c8"))
    kernels.spectra(
        microphones=microphones,
        frames=frames,
        samples=samples,
        audio=singles(audio.T),
        taper=TAPER,
        turns=_TURNS,
        reversed=_BITS_REVERSED,
        magnitude=magnitude,
        unit=unit,
    )
    return Spectra(magnitude, unit, audio)


def _cross(phasors: np.ndarray, pairs: Pairs, cross: np.ndarray) -> None:
    for out, (first, second) in zip(cross, pairs, strict=True):
        np.multiply(phasors[second], phasors[first].conj(), out=out)


def _cross_in_c(kernels: Kernels, phasors: np.ndarray, pairs: Pairs, cross: np.ndarray) -> None:
    microphones, frames, bins = phasors.shape
    kernels.cross_phasors(
        microphones=microphones,
        pairs=len(pairs),
        frames=frames,
        bins=bins,
        out=cross,
        pair=np.array(pairs, np.int32),
        unit=np.ascontiguousarray(phasors, np.complex64),
    )


def as_rows(sums: np.ndarray) -> np.ndarray:
    """From complex (pairs, steps, bins) to a real row a step, each part beside its partner."""
    return np.ascontiguousarray(sums.swapaxes(0, 1)).reshape(sums.shape[1], -1).view(np.float32)


def unit_rows(phase: np.ndarray) -> np.ndarray:
    """exp(i·phase), from (directions, pairs, bins) to the rows that go with `as_rows`."""
    rows = np.empty((*phase.shape, 2), np.float32)
    rows[..., 0], rows[..., 1] = np.cos(phase), np.sin(phase)
    return rows.reshape(len(phase), -1)
