"""The STFT as the engine's stages take it, whether it comes from audio or from stored frames."""

from dataclasses import dataclass, field

import numpy as np

from vaessl.features.frames import FLOOR, FLOOR_DB, Frames, as_single
from vaessl.features.stft import FREQUENCIES_HZ, leakage
from vaessl.geometry.array import Pairs

_TIMES_THE_LEAKAGE = 2


@dataclass(frozen=True)
class Spectra:
    """Both arrays have shape (microphones, frames, bins)."""

    magnitude: np.ndarray
    """At least `FLOOR`."""
    phasors: np.ndarray
    """The phase transform, X / |X|. It is zero in digital silence, which has no phase."""
    origin: np.ndarray | Frames | None = None
    _cross: dict[tuple, np.ndarray] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return self.magnitude.shape[1]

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

    def first(self, frames: int) -> "Spectra":
        return Spectra(self.magnitude[:, :frames], self.phasors[:, :frames])

    def frames(self) -> Frames:
        """To the bit as the store would hold them, for the methods that trained on those."""
        assert self.origin is not None
        return self.origin if isinstance(self.origin, Frames) else Frames.of(self.origin)

    def power(self) -> np.ndarray:
        """Shape (frames, bins), summed over the microphones."""
        return np.einsum("mtf,mtf->tf", self.magnitude, self.magnitude)

    def cross_phasors(self, pairs: Pairs) -> np.ndarray:
        """The phasor of each pair's second microphone over its first: (pairs, frames, bins).

        Several stages ask for them, and share one array.
        """
        if (cross := self._cross.get(key := tuple(pairs))) is None:
            cross = self._cross[key] = np.empty((len(key), *self.phasors.shape[1:]), np.complex64)
            conjugate = self.phasors[: max(first for first, _ in pairs) + 1].conj()
            for out, (first, second) in zip(cross, pairs, strict=True):
                np.multiply(self.phasors[second], conjugate[first], out=out)
        return cross


def in_band(spectra: Spectra, low_hz: float, high_hz: float) -> Spectra:
    """With digital silence in all other bins. They must come from the STFT.

    Where the band is empty, it holds only what the taper leaks from other frequencies. That has
    the same phase in every channel, and would pass for a source, so it is given no phase.
    """
    assert isinstance(spectra.origin, np.ndarray)
    kept = Spectra.of(spectra.origin * ((low_hz <= FREQUENCIES_HZ) & (high_hz >= FREQUENCIES_HZ)))
    power = spectra.power()
    kept.phasors[:, power < _TIMES_THE_LEAKAGE * power @ leakage()] = 0
    return kept
