"""Which windows hold a sound that the microphones share. No test depends on the gain."""

import functools

import numpy as np

from vaessl.core.array import Array, Pairs
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import FREQUENCIES_HZ, WINDOW_FRAMES
from vaessl.engine.spectra.windows import Windows, window_sums
from vaessl.engine.tuning import GateTuning

INCOHERENT, BRIEF_OR_NARROW, COHERENT = range(3)


def coherence_of(spectra: Spectra, starts: np.ndarray) -> np.ndarray:
    """One of the three above for each window. Zeros, dither and sensor noise are incoherent."""
    # Each microphone is compared with the next two, in case one of them is dead.
    count = len(spectra.phasors)
    pairs = [(m, m + step) for step in (1, 2) for m in range(count - step)]
    phasors = spectra.cross_phasors(pairs)
    if (by_bins := shares_most_bins(window_sums(phasors, starts))).all():
        return np.full(len(starts), COHERENT)
    by_energy = _shares_most_energy(spectra.magnitude, phasors, pairs, starts)
    return np.where(by_bins, COHERENT, BRIEF_OR_NARROW * by_energy)


def is_shared(windows: Windows) -> np.ndarray:
    """For each window, whether the microphones hear a common sound."""
    each = [coherence_of(Spectra.of(block.frames), block.starts) for block in windows.blocks()]
    return np.concatenate(each) != INCOHERENT


@functools.lru_cache(maxsize=4)
def diffuse_range(array: Array, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """The least and most mean phasor of each pair and bin, in sound from all round. Both are real.

    The field may be spherical or cylindrical, and mixed with the microphones' own noise.
    """
    phase = 2 * np.pi * array.lengths_m(pairs)[:, None] * FREQUENCIES_HZ
    phase /= array.speed_of_sound_m_s
    cylindrical = np.cos(phase[..., None] * np.cos(np.linspace(0, np.pi / 2, 256))).mean(axis=2)
    fields = np.array([0 * phase, np.sinc(phase / np.pi), cylindrical], np.float32)
    return fields.min(axis=0), fields.max(axis=0)


def shares_most_bins(sums: np.ndarray) -> np.ndarray:
    """From each window's sum of cross-phasors, of shape (pairs, windows, bins)."""
    power, bins = np.vecdot(sums, sums).real.max(axis=0), np.count_nonzero(sums, axis=2).max(axis=0)
    return power > GateTuning.MIN_COHERENCE * bins * WINDOW_FRAMES**2


def _shares_most_energy(
    magnitude: np.ndarray, phasors: np.ndarray, pairs: Pairs, starts: np.ndarray
) -> np.ndarray:
    def sums(per_frame: np.ndarray) -> np.ndarray:
        return window_sums(per_frame, starts)[..., GateTuning.LOWEST_BIN :]

    first, second = map(list, zip(*pairs, strict=True))
    # Scaled up, so that the fourth power of faint audio stays within single precision.
    magnitude = magnitude * (1e8 / magnitude.max())
    product = magnitude[first] * magnitude[second]
    cross, rms = sums(product * phasors).astype(complex), np.sqrt(sums(magnitude**2).sum(axis=2))
    shared = np.abs(cross).sum(axis=2)
    lasts = shared > GateTuning.TIMES_CHANCE * np.sqrt(sums(product**2)).sum(axis=2)
    turns = cross[..., GateTuning.APART_BINS :] * cross[..., : -GateTuning.APART_BINS].conj()
    is_even = np.abs(turns.sum(axis=2)) > GateTuning.MIN_EVENNESS * np.abs(turns).sum(axis=2)
    is_shared = shared > GateTuning.MIN_WEIGHTED_COHERENCE * rms[first] * rms[second]
    return (is_shared & (lasts | is_even)).any(axis=0)
