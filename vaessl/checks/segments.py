"""The TDOAs of a few seconds of audio, by an onset-weighted GCC-PHAT (Knapp and Carter, 1976)."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from vaessl.checks.tuning import Delays
from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ, SPEED_OF_SOUND_M_S
from vaessl.engine.activity.activity import kinds_in
from vaessl.engine.kernels.calling import Kernels, fastest, singles
from vaessl.engine.record import STEADY, TRANSIENT
from vaessl.engine.spectra.onsets import noise_floor_of, onset_weights
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import BINS, FFT_SIZE, STRIDE

_LAGS = FFT_SIZE * Delays.UPSAMPLING
_LAGS_A_SECOND = SAMPLE_RATE_HZ * Delays.UPSAMPLING


@dataclass(frozen=True, eq=False)
class Segment:
    start_s: float
    end_s: float
    covariance: np.ndarray
    peak: np.ndarray
    trough: np.ndarray
    """Of each two channels' correlation, in standard deviations of chance."""
    range_differences_m: np.ndarray | None
    """How much nearer to the source each microphone is than their mean, if all pairs agree."""
    is_steady: bool
    onsets: float
    """How many strides its evidence is spread over. It is 0 for sound from all round."""
    explained: float
    """The share of the correlations' peaks that the array's best direction reaches."""
    longest_delay_m: float
    """Among the pairs that correlate most, upwards or downwards."""

    @property
    def fits_the_array(self) -> bool:
        """Whether some direction explains it nearly as well as free delays, or but for chance."""
        mean_peak = self.peak.sum() / len(self.peak) / (len(self.peak) - 1)
        return self.explained > min(Delays.EXPLAINED, 1 - Delays.BEYOND_CHANCE / mean_peak)


def segment_of(spectra: Spectra, array: Array | None, start_s: float, end_s: float) -> Segment:
    count, (weights, cross) = len(spectra.phasors), _sums_at_onsets(spectra)
    first, second = _all_pairs(count)
    by_stride = np.add.reduceat(weights.sum(axis=1), range(0, len(weights), STRIDE), dtype=float)
    correlation = np.fft.irfft(np.column_stack([0 * cross[:, 0], cross * (_LAGS / 2)]), _LAGS)
    (lag, top), (either_lag, either) = _peaks(correlation), _peaks(np.abs(correlation))
    # Neighbouring points overlap, and so count as fewer.
    chance = math.sqrt(np.vdot(weights, weights)) + 1e-20

    def table(values: np.ndarray, sign: int = 1) -> np.ndarray:
        filled = np.zeros((count, count))
        filled[first, second], filled[second, first] = values, sign * values
        return filled

    kinds, explained = kinds_in([spectra], array, count), 0.0
    has_direction = either.mean() > Delays.CLEAR * chance and (kinds.any() or not len(kinds))
    if array:
        steered = correlation.take(_lags_of_directions(array)).sum(axis=0)
        explained = steered.max() / (top.sum() + 1e-20)
    metres_a_lag = (array.speed_of_sound_m_s if array else SPEED_OF_SOUND_M_S) / _LAGS_A_SECOND
    by_pair_m = table(lag * metres_a_lag, -1)
    ranges_m = by_pair_m.mean(axis=0)
    disagreement_m = np.abs(by_pair_m - (ranges_m - ranges_m[:, None])).max()
    slack_m = Delays.AGREEMENT_LAGS * metres_a_lag + Delays.AGREEMENT_SHARE * np.ptp(ranges_m)
    is_clear = top.min() > max(Delays.CLEAR * chance, Delays.MIN_CORRELATION * by_stride.sum())
    is_clear &= disagreement_m < slack_m
    longest_lag = np.abs(either_lag[either >= either.max() / 2]).max()
    points = (spectra.magnitude[:, ::4] * spectra.phasors[:, ::4]).reshape(count, -1).view("f4")
    points = points.astype(float)
    return Segment(
        start_s,
        end_s,
        covariance=np.vecdot(points[:, None], points),
        peak=table(top / chance),
        trough=table(-correlation.min(axis=1) / chance),
        range_differences_m=ranges_m if is_clear and has_direction else None,
        is_steady=STEADY in kinds and TRANSIENT not in kinds,
        onsets=float(has_direction * by_stride.sum() ** 2 / (by_stride @ by_stride + 1e-20)),
        explained=float(explained),
        longest_delay_m=float(longest_lag * metres_a_lag),
    )


def _sums_at_onsets(spectra: Spectra) -> tuple[np.ndarray, np.ndarray]:
    """Each point's weight, and the weighted sums of all pairs' cross-phasors."""
    magnitude = singles(spectra.magnitude)
    # Without equal gains, a louder channel would choose the onsets.
    means = np.vecdot(magnitude, magnitude).sum(axis=1, dtype=float)
    gains = singles((np.median(means) / means).clip(1 / Delays.MOST_GAIN, Delays.MOST_GAIN))
    return fastest("segments.c", _in_c, _in_numpy)(gains, magnitude, spectra.phasors)


def _in_c(
    kernels: Kernels, gains: np.ndarray, magnitude: np.ndarray, phasors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    count, frames, _ = magnitude.shape
    room, cross = np.empty((3, frames, BINS), "f4"), np.empty((math.comb(count, 2), BINS), "c8")
    kernels.sums_at_onsets(
        count=count,
        frames=frames,
        gains=gains,
        magnitude=magnitude,
        unit=np.ascontiguousarray(phasors),
        power=room[:2],
        weights=room[2],
        cross=cross,
    )
    return room[2], cross


def _in_numpy(
    gains: np.ndarray, magnitude: np.ndarray, phasors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    first, second = _all_pairs(len(gains))
    power = np.tensordot(gains, magnitude**2, 1)
    weights = onset_weights(power, noise_floor_of(power)) ** 2
    weights[:, -1] = 0  # At half the rate a spectrum is real, and says nothing of delay.
    heard = np.flatnonzero(weights.any(axis=1))
    by_bin = phasors[:, heard].transpose(2, 0, 1).copy()
    return weights, ((by_bin * weights[heard].T[:, None]) @ by_bin.conj().mT)[:, first, second].T


@functools.cache
def _all_pairs(count: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(count, 1)


def _peaks(correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's lag, refined by a parabola, and its height."""
    lag = correlation.argmax(axis=1)
    before, top, after = (correlation[range(len(lag)), (lag + k) % _LAGS] for k in (-1, 0, 1))
    between = (before - after) / np.minimum(2 * (before - 2 * top + after), -1e-20)
    return (lag + _LAGS // 2) % _LAGS - _LAGS // 2 + between, top


@functools.lru_cache(maxsize=4)
def _lags_of_directions(array: Array) -> np.ndarray:
    """Shape (pairs, directions): places in the pairs' correlations, laid end to end."""
    azimuths, elevations = np.meshgrid(np.arange(0, 360, 2), np.arange(-75, 76, 15))
    tdoas_s = array.tdoas_s(array.all_pairs, azimuths.ravel(), elevations.ravel()).T
    lags = np.rint(tdoas_s * _LAGS_A_SECOND).astype(int) % _LAGS
    return lags + _LAGS * np.arange(len(lags))[:, None]
