"""The generative model of the direct sound, whose decoder is the array's response.

    w ~ N(0, spreads²)                    the values of the response
    u ~ StudentT(label, 1°), or anywhere  each place's azimuth, and likewise its elevation
    angle(S) ~ VonMises(ψ(u; w), κ · |S|)     for each pair and bin of the place's sum S
    levels ~ N(gains + shadow(u), σ²)     for each microphone and band

Each place has a concentration κ and a σ of its own, at their likeliest values, so one that is full
of echoes counts for little. The levels only weigh one housing against another, and move no value.
`expansion.py` gives the density of the phases faster, and a test holds it to this one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vaessl.engine.spectra.stft import BINS
from vaessl.methods.circular.calibration.places import LEVEL_BANDS, Places
from vaessl.methods.circular.calibration.response import ArrayResponse, Part
from vaessl.methods.circular.calibration.tuning import Likelihood, Priors

_FIXED_DEG = 1e-3


class Prior(NamedTuple):
    by_part: tuple[float, ...] = (0,) * len(Part)
    """The spreads, in the units of `Priors.SPREADS`. A part whose spread is 0 is as stated."""
    late: tuple[int, ...] = ()
    """The only microphones that may be out of time, if there are just some."""

    def with_spread(self, part: Part, spread: float) -> "Prior":
        return self._replace(by_part=(*self.by_part[:part], spread, *self.by_part[part + 1 :]))

    def spreads(self, response: ArrayResponse) -> np.ndarray:
        """Of each of its values."""
        array, sizes = response.array, np.ones(response.coefficients.shape)
        sizes[:, 0, 0], sizes[:, 1:4, 0] = array.speed_of_sound_m_s, array.aperture_m
        if self.late:
            sizes[:, 0, 0] *= np.isin(range(array.microphones), self.late)
        # A housing tells most on short waves, and changes slowly with direction.
        sizes[:, 1:, 1:] = np.linspace(0.3, 1, sizes.shape[2] - 1)
        sizes[:, 4:, 0] = 2 / response.frequency_basis[-1, 0]
        sizes[:, 4:] *= np.repeat(2 / np.arange(2, sizes.shape[1] // 2), 2)[:, None]
        sizes[:, 3] *= not array.is_level
        return np.r_[1, sizes.ravel(), 1] * np.take(self.by_part, response.parts)


def model(places: Places, start: ArrayResponse, prior: Prior) -> None:
    import pyro
    import torch
    from pyro.distributions import Normal, StudentT, VonMises

    spreads = torch.tensor(prior.spreads(start)).clip(min=1e-12)
    centres_deg, precisions = map(torch.tensor, direction_prior(places, start))
    response = replace(start, values=pyro.sample("w", Normal(0, spreads).to_event(1)))
    with pyro.plate("places", places.count):
        near_the_label = StudentT(Priors.FREEDOM, centres_deg, precisions.clip(min=1e-12).rsqrt())
        phase = response.pair_phase(pyro.sample("u", near_the_label.to_event(1)))
        cosines = np.cos(np.angle(places.sums) - phase.detach().numpy())
        weights = torch.tensor(concentrations(places, cosines)[0]).clip(min=1e-12)
        observed = torch.tensor(np.angle(places.sums))
        pyro.sample("phase", VonMises(phase, weights).to_event(2), obs=observed)


def fits_elevation(response: ArrayResponse) -> bool:
    """A level line cannot tell it from the azimuth, so there its sources are held level."""
    return response.front_deg is None or not response.array.is_level


def direction_prior(places: Places, response: ArrayResponse) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the precision of each place's azimuth and elevation, in degrees."""
    latent = 0, (Priors.ELEVATION_DEG if fits_elevation(response) else _FIXED_DEG) ** -2
    precisions = np.where(np.isnan(places.label_deg), latent, Priors.LABEL_DEG**-2)
    return np.nan_to_num(places.label_deg), precisions


def direction_nats(
    response: ArrayResponse, places: Places, directions_deg: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each place's log-prior, its slopes, and the precisions of a Gaussian with those slopes."""
    centres_deg, precisions = direction_prior(places, response)
    off_deg, power = directions_deg - centres_deg, (Priors.FREEDOM + 1) / 2
    spreads = 1 + precisions * off_deg**2 / Priors.FREEDOM
    precisions = 2 * power / Priors.FREEDOM * precisions / spreads
    return -power * np.log(spreads).sum(axis=1), -precisions * off_deg, precisions


def concentrations(places: Places, cosines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """κ · |S|, and each place's log-likelihood, from the cosines of its errors of phase.

    The magnitudes of each place must add up to 1.
    """
    weights, microphones = np.abs(places.sums), places.levels.shape[1]
    misfit = (weights * (1 - cosines)).sum(axis=(-2, -1)) + Likelihood.LEAST_MISFIT
    bins = 1 / np.maximum(np.square(weights.sum(axis=1)).sum(axis=1), 1 / BINS)
    observations = bins * (microphones - 1) * places.tempering
    by_place = (observations / 2 / misfit).astype(weights.dtype)
    return weights * by_place[..., None, None], -observations * np.log(misfit) / 2


def level_nats(response: ArrayResponse, places: Places, directions_deg: np.ndarray) -> np.ndarray:
    """Of each place. A housing must show its shadow, which no wall or echo imitates."""
    totals = places.level_weights[:, None] + 1e-30
    weights = totals / totals.sum(axis=2, keepdims=True)
    shadow = Likelihood.SHADOW_SHARE * response.shadow(directions_deg, LEVEL_BANDS)
    errors = places.levels / totals - shadow
    errors -= (weights * errors).sum(axis=2, keepdims=True).mean(axis=0)  # The channels' gains.
    misfit = (weights * errors**2).sum(axis=2).mean(axis=1) + Likelihood.LEAST_LEVEL_MISFIT
    observations = Likelihood.LEVELS_A_PAIR * (response.array.microphones - 1) * places.tempering
    return -observations * np.log(misfit) / 2
