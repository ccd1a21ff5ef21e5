"""How the direct sound departs from a plane wave in free air: by a head, a housing, a bad ruler."""

import numpy as np

from vaessl.features.stft import FREQUENCIES_HZ
from vaessl.geometry import angles
from vaessl.geometry.array import Array
from vaessl.methods.steered.posterior import azimuths_of, softmax
from vaessl.methods.steered.steering import Steering, free_field_phase

_TURNS = 2 * np.pi * FREQUENCIES_HZ
_MIN_WIDTH_DEG = 15
_SMOOTH_BINS = 3
_SURE_NATS = 30
_LEFT_OUT = 16
# Below the first mean error a correction would only learn echoes; above the second, any is better.
_GOOD_DEG, _BAD_DEG = 1, 6
_MIN_GAIN = 0.75
_OUTLIER_DEG = 10


def learn_correction(
    sums: np.ndarray, grid_deg: np.ndarray, array: Array, on_trial: bool = False
) -> np.ndarray:
    """The phase to add at each degree of the arc: shape (azimuths, pairs, bins).

    `sums` holds each DOA's direct sound, as the row that `Steering` takes. The correction is zero
    unless free air explains the labels badly, and one from the other DOAs explains each one better.
    One that is `on_trial` is spared the second test.
    """
    fit = _Fit(sums.view(np.complex64).reshape(len(sums), len(array.pairs), -1), grid_deg, array)
    reliability = fit.weights.mean(axis=1)
    sample = np.flatnonzero(reliability >= 0.1 * reliability.max())
    doas: list[int] = sample[:: 1 + len(sample) // _LEFT_OUT].tolist()

    longest_s = array.aperture_m / array.speed_of_sound_m_s

    def error_deg(doa: int, correction: np.ndarray) -> float:
        steering = Steering(array, array.arc_deg, correction.astype(np.float32))
        posterior = softmax(steering(sums[doa : doa + 1]))
        found, stated = array.tdoas_s(
            array.pairs, [azimuths_of(posterior, array)[0], grid_deg[doa]]
        )
        # As at broadside, since towards a line's ends many degrees sound alike.
        return min(np.degrees(np.abs(found - stated).max() / longest_s), _OUTLIER_DEG)

    none = np.zeros((len(array.arc_deg), len(array.pairs), len(_TURNS)))
    free_deg = np.mean([error_deg(doa, none) for doa in doas])
    if free_deg < _GOOD_DEG:
        return none
    if on_trial or free_deg > _BAD_DEG:
        return fit.correction()
    corrected_deg = np.mean([error_deg(doa, fit.correction(without=doa)) for doa in doas])
    return fit.correction() if corrected_deg < _MIN_GAIN * free_deg else none


class _Fit:
    """First an extra delay, since phase wraps and delay does not; then the phase that is left."""

    def __init__(self, sums: np.ndarray, grid_deg: np.ndarray, array: Array) -> None:
        self._rest = sums * np.exp(-1j * free_field_phase(grid_deg, array, array.pairs))
        self._longest_s = np.abs(array.tdoas_s(array.pairs, array.arc_deg)).max() + 1e-4
        tried_s = np.arange(-2.5 * self._longest_s, 2.5 * self._longest_s, 4e-6)
        nats = (self._rest @ np.exp(-1j * np.outer(_TURNS, tried_s))).real * len(array.pairs)
        self._delays_s = tried_s[nats.argmax(axis=2)]
        self.weights = np.clip(nats.max(axis=2) / _SURE_NATS, 1e-3, 1) ** 2
        width_deg = max(1.5 * np.median(np.diff(np.sort(angles.unroll(grid_deg)))), _MIN_WIDTH_DEG)
        self._within, self._to_arc = (
            np.exp(-((angles.chord(each[:, None], grid_deg) / width_deg) ** 2) / 2)
            for each in (grid_deg, array.arc_deg)
        )

    def correction(self, without: int | None = None) -> np.ndarray:
        weights = self.weights.copy()
        if without is not None:
            weights[without] = 1e-9
        by_pair = zip(self._delays_s.T, weights.T, strict=True)
        shares = np.transpose(
            [self._regression(delays_s, reliability) for delays_s, reliability in by_pair]
        )
        rest = self._rest * np.exp(-1j * (self._within @ shares)[..., None] * _TURNS)
        rest *= (weights / (np.abs(rest).mean(axis=2) + 1e-12))[..., None]
        bins = np.arange(len(_TURNS))
        smooth = np.exp(-(((bins[:, None] - bins) / _SMOOTH_BINS) ** 2) / 2)
        left = np.tensordot(self._to_arc**2, rest @ (smooth / smooth.sum(axis=0)), 1)
        # Where little was heard, the added half keeps the phase near zero.
        return (self._to_arc @ shares)[..., None] * _TURNS + np.angle(left + 0.5)

    def _regression(self, delays_s: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """A Gaussian process over azimuth, reweighted so that a DOA's false peak does not pull."""
        noise = 0.02 / weights
        for _ in range(4):
            inverse = np.linalg.inv(self._within + np.diag(noise))
            shares = inverse @ delays_s
            noise = (
                0.02 / weights * (1 + (shares / inverse.diagonal() / (0.1 * self._longest_s)) ** 2)
            )
        return shares
