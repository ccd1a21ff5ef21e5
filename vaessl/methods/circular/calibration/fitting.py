"""One explanation of the audio: a response and the places' directions, inferred together.

The guide is Laplace's approximation, a Gaussian about the mode, which also gives the evidence
(MacKay, 1992).
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vaessl.core import angles
from vaessl.engine.spectra.spectra import unit_rows
from vaessl.methods.circular.calibration.expansion import Expansion, expand
from vaessl.methods.circular.calibration.model import (
    Prior,
    concentrations,
    direction_prior,
    fits_elevation,
    level_nats,
)
from vaessl.methods.circular.calibration.places import Places
from vaessl.methods.circular.calibration.response import ArrayResponse, Part
from vaessl.methods.circular.calibration.tuning import Fitting, Priors, Surfaces

_MOST_STEPS, _CONVERGED_NATS, _MOST_SHIFT_DEG = 12, 0.1, 10
_SEARCH_STEP_DEG = 3


class Fit(NamedTuple):
    response: ArrayResponse
    prior: Prior
    directions_deg: np.ndarray
    """Each place's azimuth and elevation."""
    expansion: Expansion
    evidence: float
    """In nats, with the odds against its kind."""

    def under(self, prior: Prior, places: Places) -> "Fit":
        return gauss_newton(self.response, prior, places, self.directions_deg)


def fit_from(response: ArrayResponse, prior: Prior, places: Places) -> Fit:
    """With no directions to start from."""
    directions_deg = direction_prior(places, response)[0]
    for top_hz in Fitting.BAND_EDGES_HZ:
        in_band = places.up_to(top_hz)
        fit = gauss_newton(response, prior, in_band, searched(response, in_band, directions_deg))
        response, directions_deg = fit.response, fit.directions_deg
    return fit


def located(response: ArrayResponse, places: Places) -> np.ndarray:
    """Each place's direction, by a response that is held as it is."""
    start_deg = searched(response, places, direction_prior(places, response)[0])
    return gauss_newton(response, None, places, start_deg).directions_deg


def gauss_newton(
    response: ArrayResponse, prior: Prior | None, places: Places, directions_deg: np.ndarray
) -> Fit:
    """To the nearest mode. With no prior, only the directions move."""
    before = np.inf
    for _ in range(_MOST_STEPS):
        expansion = expand(response, places, directions_deg)
        values, nats = response.values, expansion.nats
        if prior:
            values, nats = expansion.mode(prior.spreads(response))
            # Raised talkers and echoes shorten a level array's delays just as a smaller size would.
            if values[0] < 0 and response.array.is_level and not places.is_labelled.any():
                values, nats = expansion.mode(prior.with_spread(Part.SCALE, 0).spreads(response))
        shifts_deg = expansion.shifts_deg @ np.append(1, values - response.values)
        directions_deg = directions_deg + shifts_deg.clip(-_MOST_SHIFT_DEG, _MOST_SHIFT_DEG)
        response = replace(response, values=values)
        if (front_deg := response.front_deg) is not None:
            aside_deg = angles.turn(front_deg, directions_deg[:, 0])
            directions_deg[:, 0] += aside_deg.clip(-90, 90) - aside_deg
        if abs(nats - before) < _CONVERGED_NATS:
            break
        before = nats
    prior = prior or Prior()
    nats += level_nats(response, places, directions_deg).sum() - cost(response, prior)
    return Fit(response, prior, directions_deg, expansion, nats)


def cost(response: ArrayResponse, prior: Prior) -> float:
    """The nats against an explanation, before any audio.

    No housing is just a sphere of the stated size, so one part pays for it, its size and its shape.
    An array with a late channel is home-made, so its positions are as likely wrong as not.
    """
    if prior.by_part[Part.DELAYS] == Priors.SPREADS[Part.DELAYS][-1]:
        prior = prior.with_spread(Part.POSITIONS, 0)
    if response.is_sphere:
        prior = prior.with_spread(Part.SCALE, 1).with_spread(Part.RESIDUAL, 0)
    of_parts = float(np.sign(prior.by_part) @ Priors.NATS_AGAINST)
    of_the_set = math.log(math.comb(response.array.microphones, len(prior.late)))
    return of_parts + of_the_set + Surfaces.NATS_AGAINST * (response.surface is not None)


def nats_of(response: ArrayResponse, places: Places, directions_deg: np.ndarray) -> np.ndarray:
    """Of each place's phases."""
    phase = response.pair_phase(directions_deg, places.sums.shape[2]).astype(np.float32)
    return concentrations(places, np.cos(np.angle(places.sums) - phase))[1]


def searched(response: ArrayResponse, places: Places, directions_deg: np.ndarray) -> np.ndarray:
    """Steps find only the nearest peak, so a place moves to any direction that fits it better."""
    array, bins = response.array, places.sums.shape[2]
    heights = range(5 if array.is_level else -35, 70, 10) if fits_elevation(response) else [0]
    azimuths_deg: np.ndarray = np.arange(-180, 180, _SEARCH_STEP_DEG)
    if (front_deg := response.front_deg) is not None:
        azimuths_deg = front_deg + np.arange(-90, 91, _SEARCH_STEP_DEG)
    grid_deg = np.reshape(np.meshgrid(azimuths_deg, heights), (2, -1)).T.astype(float)
    rows = np.ascontiguousarray(places.sums, np.complex64).reshape(places.count, -1).view("f4")
    on_grid, own = (
        unit_rows(response.pair_phase(each, bins).astype(np.float32))
        for each in (grid_deg, directions_deg)
    )
    fits = rows @ on_grid.T
    fits[angles.distance(places.label_deg[:, :1], grid_deg[:, 0]) > _SEARCH_STEP_DEG] = -np.inf
    best_deg = np.where(np.isnan(places.label_deg), grid_deg[fits.argmax(axis=1)], places.label_deg)
    return np.where((fits.max(axis=1) > np.vecdot(rows, own))[:, None], best_deg, directions_deg)
