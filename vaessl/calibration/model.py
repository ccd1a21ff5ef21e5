"""The generative model of the direct sound, whose decoder is the array's response.

    w ~ N(0, spreads²)                    the values of the response
    u ~ N(label, 1°), or anywhere         each place's azimuth, and likewise its elevation
    angle(S) ~ VonMises(ψ(u; w), κ · |S|)     for each pair and bin of the place's sum S

Each place has a concentration κ of its own, at its likeliest value, so one that is full of echoes
counts for little. `expansion.py` gives the same density faster, and a test holds it to this one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vaessl.calibration.places import Places
from vaessl.calibration.response import ArrayResponse
from vaessl.calibration.tuning import Calibration
from vaessl.features.stft import BINS
from vaessl.geometry.array import Array

_FIXED_DEG = 1e-3


def model(places: Places, start: ArrayResponse, by_part: Sequence[float]) -> None:
    import pyro
    import torch
    from pyro.distributions import Normal, VonMises

    spreads = torch.tensor(spreads_of(start, by_part)).clip(min=1e-12)
    centres_deg, precisions = map(torch.tensor, direction_prior(places, start.array))
    response = replace(start, values=pyro.sample("w", Normal(0, spreads).to_event(1)))
    with pyro.plate("places", len(places.sums)):
        near_the_label = Normal(centres_deg, precisions.clip(min=1e-12).rsqrt())
        phase = response.pair_phase(pyro.sample("u", near_the_label.to_event(1)))
        errors = np.angle(places.sums) - phase.detach().numpy()
        weights = torch.tensor(concentrations(places, errors, start.array)[0]).clip(min=1e-12)
        observed = torch.tensor(np.angle(places.sums))
        pyro.sample("phase", VonMises(phase, weights).to_event(2), obs=observed)


def spreads_of(response: ArrayResponse, by_part: Sequence[float]) -> np.ndarray:
    """Each value's, from those of the parts in the units of `Calibration.SPREADS`."""
    array, sizes = response.array, np.ones(response.coefficients.shape)
    sizes[:, 0, 0], sizes[:, 1:4, 0] = array.speed_of_sound_m_s, array.aperture_m
    # A housing tells most on short waves, and changes slowly with direction.
    sizes[:, 1:, 1:] = np.linspace(0.3, 1, sizes.shape[2] - 1)
    sizes[:, 4:, 0] = 2 / response.frequency_basis[-1, 0]
    sizes[:, 4:] *= np.repeat(2 / np.arange(2, sizes.shape[1] // 2), 2)[:, None]
    sizes[:, 3] *= not array.is_level
    return np.append(1, sizes) * np.take(by_part, response.parts)


def fits_elevation(array: Array) -> bool:
    """A level line cannot tell it from the azimuth, so there its sources are held level."""
    return array.front_deg is None or not array.is_level


def direction_prior(places: Places, array: Array) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the precision of each place's azimuth and elevation, in degrees."""
    latent = 0, (Calibration.ELEVATION_DEG if fits_elevation(array) else _FIXED_DEG) ** -2
    precisions = np.where(np.isnan(places.label_deg), latent, Calibration.LABEL_DEG**-2)
    return np.nan_to_num(places.label_deg), precisions


def concentrations(places: Places, errors: np.ndarray, array: Array) -> tuple[np.ndarray, float]:
    """κ · |S|, and the log-likelihood. The magnitudes of each place must add up to 1."""
    weights = np.abs(places.sums)
    misfit = (weights * (1 - np.cos(errors))).sum(axis=(1, 2)) + Calibration.LEAST_MISFIT
    bins = 1 / np.maximum(np.square(weights.sum(axis=1)).sum(axis=1), 1 / BINS)
    observations = bins * (array.microphones - 1)
    return weights * (observations / 2 / misfit)[:, None, None], -observations @ np.log(misfit) / 2
