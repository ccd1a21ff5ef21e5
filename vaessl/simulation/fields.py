"""How sound spreads: a talker's directivity, and noise from all round (Habets et al., 2008)."""

from typing import NamedTuple

import numpy as np

from vaessl.core.array import Array, Point
from vaessl.core.conventions import SAMPLE_RATE_HZ

COHERENCE_HZ = np.linspace(0, SAMPLE_RATE_HZ / 2, 129)
USUAL_DB = np.array([5, 15])
"""A talker's front-to-back ratio, in the bass and in the treble."""
_BASS_HZ, _TREBLE_HZ = 500, 3000


def with_coherence(independent: np.ndarray, coherence: np.ndarray) -> np.ndarray:
    """From spectra of shape (microphones, frequencies), and a matrix for each of `COHERENCE_HZ`."""
    mixing = np.linalg.cholesky(coherence + 1e-4 * np.eye(len(independent)))
    nearest = np.linspace(0.5, len(mixing) - 0.5, independent.shape[1]).astype(int)
    return np.einsum("fmn,nf->mf", mixing.astype(np.complex64)[nearest], independent)


def spherical_coherence(array: Array) -> np.ndarray:
    apart_m = np.linalg.norm(array.centred_m[:, None] - array.centred_m, axis=2)
    return np.sinc(2 * COHERENCE_HZ[:, None, None] * apart_m / array.speed_of_sound_m_s)


class Directivity(NamedTuple):
    """In one band."""

    facing: Point
    front_to_back_db: float

    def gains(self, leaving: np.ndarray) -> np.ndarray:
        """Of sound that leaves in each of these ways. The level goes with the angle's cosine."""
        backwards = (1 - leaving @ self.facing / np.linalg.norm(leaving, axis=-1)) / 2
        return 10 ** (-self.front_to_back_db * backwards / 20)


def blended(bass: np.ndarray, treble: np.ndarray, hertz: np.ndarray) -> np.ndarray:
    """One spectrum of the two bands', along their last axis."""
    share = np.log(hertz.clip(_BASS_HZ, _TREBLE_HZ) / _BASS_HZ) / float(
        np.log(_TREBLE_HZ / _BASS_HZ)
    )
    return bass + share * (treble - bass)
