"""Noise from all round: independent noises, mixed to have its coherence (Habets et al., 2008)."""

import numpy as np

from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ

COHERENCE_HZ = np.linspace(0, SAMPLE_RATE_HZ / 2, 129)


def with_coherence(independent: np.ndarray, coherence: np.ndarray) -> np.ndarray:
    """From spectra of shape (microphones, frequencies), and a matrix for each of `COHERENCE_HZ`."""
    mixing = np.linalg.cholesky(coherence + 1e-4 * np.eye(len(independent)))
    nearest = np.linspace(0.5, len(mixing) - 0.5, independent.shape[1]).astype(int)
    return np.einsum("fmn,nf->mf", mixing.astype(np.complex64)[nearest], independent)


def spherical_coherence(array: Array) -> np.ndarray:
    apart_m = np.linalg.norm(array.centred_m[:, None] - array.centred_m, axis=2)
    return np.sinc(2 * COHERENCE_HZ[:, None, None] * apart_m / array.speed_of_sound_m_s)
