"""The TDOAs of a few seconds of audio, by an onset-weighted GCC-PHAT (Knapp and Carter, 1976)."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from vaessl.conventions import SAMPLE_RATE_HZ, SPEED_OF_SOUND_M_S
from vaessl.features.onsets import noise_floor_of, onset_weights
from vaessl.features.spectra import Spectra
from vaessl.features.stft import FFT_SIZE
from vaessl.tuning import Delays

_LAGS = FFT_SIZE * Delays.UPSAMPLING
_METRES_A_LAG = SPEED_OF_SOUND_M_S / SAMPLE_RATE_HZ / Delays.UPSAMPLING


@dataclass(frozen=True)
class Segment:
    peak: np.ndarray
    trough: np.ndarray
    """Of each two channels' correlation, in standard deviations of chance."""
    range_differences_m: np.ndarray | None
    """How much nearer to the source each microphone is than their mean, if all pairs agree."""
    is_steady: bool


def segment_of(spectra: Spectra) -> Segment:
    count, power = len(spectra.phasors), spectra.power()
    first, second = np.transpose(list(itertools.combinations(range(count), 2)))
    weights = onset_weights(power, noise_floor_of(power)) ** 2
    weights[:, -1] = 0  # At half the rate a spectrum is real, and says nothing of delay.
    heard = np.flatnonzero(weights.any(axis=1))
    weights, by_bin = weights[heard], spectra.phasors[:, heard].transpose(2, 0, 1).copy()
    cross = ((by_bin * weights.T[:, None]) @ by_bin.conj().mT)[:, first, second].T
    correlation = np.fft.irfft(np.pad(cross, [(0, 0), (1, 0)]), _LAGS) * _LAGS / 2
    lag = correlation.argmax(axis=1)
    before, top, after = (correlation[range(len(lag)), (lag + k) % _LAGS] for k in (-1, 0, 1))
    between = (before - after) / np.minimum(2 * (before - 2 * top + after), -1e-20)

    def table(values: np.ndarray, sign: int = 1) -> np.ndarray:
        filled = np.zeros((count, count))
        filled[first, second], filled[second, first] = values, sign * values
        return filled

    # Neighbouring points overlap, and so count as fewer.
    chance = math.sqrt(np.sum(weights**2)) + 1e-20
    by_pair_m = table(((lag + _LAGS // 2) % _LAGS - _LAGS // 2 + between) * _METRES_A_LAG, -1)
    ranges_m = by_pair_m.mean(axis=0)
    disagreement_m = np.abs(by_pair_m - (ranges_m - ranges_m[:, None])).max()
    is_clear = top.min() > max(Delays.CLEAR * chance, Delays.MIN_CORRELATION * weights.sum())
    is_clear &= disagreement_m < Delays.AGREEMENT_M + Delays.AGREEMENT_SHARE * np.ptp(ranges_m)
    level_db = 20 * np.log10(spectra.magnitude[:, min(1, len(spectra) - 1) :]).mean(axis=(0, 2))
    troughs, is_steady = table(-correlation.min(axis=1) / chance), level_db.std() < Delays.STEADY_DB
    return Segment(table(top / chance), troughs, ranges_m if is_clear else None, bool(is_steady))
