"""What a fitted response leaves unexplained at the labelled directions, interpolated between them.

It is a Gaussian process over the azimuth, with Matérn's kernel of order 3/2. Its prediction for a
held-out label has a closed form (Rasmussen and Williams, 2006, section 5.4.2).
"""

from dataclasses import replace

import numpy as np

from vaessl.core import angles
from vaessl.engine.spectra.stft import BINS, FREQUENCIES_HZ
from vaessl.methods.circular.calibration.fitting import located, nats_of
from vaessl.methods.circular.calibration.places import Places
from vaessl.methods.circular.calibration.response import ArrayResponse, correlation
from vaessl.methods.circular.calibration.tuning import Remainders

_TURNS = 2 * np.pi * FREQUENCIES_HZ
_LAGS = np.linspace(-1, 1, 401)


def with_remainder(response: ArrayResponse, places: Places) -> tuple[ArrayResponse, np.ndarray]:
    """Also the nats that each place gains by it. It is fitted to no unlabelled one."""
    labelled, others = places.only(places.is_labelled), places.only(~places.is_labelled)
    fits = (remainder_of(response, labelled, share) for share in Remainders.NOISE_SHARES)
    best, gains = max(fits, key=lambda fit: fit[1].sum())
    # Labels that lie far apart say nothing of each other.
    apart_deg = angles.distance(best.knots_deg[:, None], best.knots_deg)
    gains = gains[np.sum(apart_deg <= Remainders.NEIGHBOUR_DEG, axis=1) > 1]
    if others.count:
        with_it, without = (nats_of(r, others, located(r, others)) for r in (best, response))
        gains = np.append(gains, with_it - without)
    return best, gains


def remainder_of(
    response: ArrayResponse, labelled: Places, noise_share: float
) -> tuple[ArrayResponse, np.ndarray]:
    """Also the nats that each label gains by it, while that label is held out."""
    directions_deg = _directions_deg(response, labelled)
    signs = response.array.pair_signs
    residuals = labelled.sums * np.exp(-1j * response.pair_phase(directions_deg))
    phase = np.linalg.pinv(signs) @ _smooth_phase(residuals)
    noise = noise_share * np.eye(labelled.count)
    precision = np.linalg.inv(correlation(directions_deg, directions_deg[:, 0]) + noise)
    weights = np.tensordot(precision, phase, 1)
    predicted = signs @ (phase - weights / np.diag(precision)[:, None, None])
    held_out = labelled._replace(sums=labelled.sums * np.exp(-1j * predicted))
    with_it, without = (nats_of(response, each, directions_deg) for each in (held_out, labelled))
    return replace(response, knots_deg=directions_deg[:, 0], remainder=weights), with_it - without


def _directions_deg(response: ArrayResponse, labelled: Places) -> np.ndarray:
    """Labels without an elevation share one, or each one's own would absorb its remainder."""
    elevation_deg = np.median(located(response, labelled)[:, 1])
    is_level = response.array.is_level and abs(elevation_deg) < Remainders.ABOUT_LEVEL_DEG
    return np.nan_to_num(labelled.label_deg, nan=0 if is_level else elevation_deg)


def _smooth_phase(residuals: np.ndarray) -> np.ndarray:
    """Unwrapped: the best delay, and what is left of each band as far as its bins agree."""
    turns = np.outer(_TURNS, Remainders.LONGEST_S * _LAGS)
    heights = (residuals @ np.exp(-1j * turns)).real * (1 - Remainders.FAVOUR * _LAGS**2)
    delays = turns.T[heights.argmax(axis=-1)]
    apart = np.subtract.outer(np.arange(BINS), np.arange(BINS)) / Remainders.SMOOTHED_BINS
    bands = np.exp(-(apart**2) / 2)
    rest = (residuals * np.exp(-1j * delays)).imag
    return delays + rest @ bands / (np.abs(residuals) @ bands + 1e-30)
