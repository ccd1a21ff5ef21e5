"""The average over all that the audio cannot tell apart, and how far those explanations differ."""

import math
from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.engine.tuning import Tracking
from vaessl.methods.circular.calibration.expansion import expand
from vaessl.methods.circular.calibration.fitting import Fit
from vaessl.methods.circular.calibration.places import LEVEL_BANDS, Places
from vaessl.methods.circular.calibration.response import ArrayResponse, Part, along_the_arc
from vaessl.methods.circular.calibration.rivals import EVIDENCE, rivals_of
from vaessl.methods.circular.calibration.tuning import Fitting, Priors

_NEGLIGIBLE = 0.01
_CDF, _INVERSE_CDF = np.vectorize(NormalDist().cdf), np.vectorize(NormalDist().inv_cdf)


class Posterior(NamedTuple):
    places: Places
    fits: list[Fit]
    """The likeliest comes first."""
    chances: np.ndarray

    @staticmethod
    def of(places: Places, array: Array) -> "Posterior":
        places = places.tempered()
        fits = sorted(rivals_of(places, array), key=EVIDENCE, reverse=True)
        odds = np.exp([fit.evidence - fits[0].evidence for fit in fits])
        return Posterior(places, fits, odds / odds.sum())

    @property
    def as_stated(self) -> Fit:
        """The likeliest that blames nothing on the array."""
        return next(fit for fit in self.fits if not fit.response.matters)

    @property
    def chance_as_stated(self) -> float:
        return self.chance_that(lambda response: not response.matters)

    @property
    def departs(self) -> bool:
        return self.chance_as_stated < Fitting.MOST_CHANCE_AS_STATED

    @property
    def best(self) -> Fit:
        """The likeliest departure if the audio calls for one."""
        return next(fit for fit in self.fits if fit.response.matters == self.departs)

    @property
    def is_an_unlabelled_head(self) -> bool:
        return self.best.response.is_a_head and not self.places.is_labelled.any()

    @property
    def kept_parts(self) -> list[Part]:
        """Two ears measure hardly more than one delay, however many microphones they wear.

        So without labels, what a fan or a head's shape leaves in the other parts would turn angles.
        """
        return [Part.SCALE, Part.RESIDUAL] if self.is_an_unlabelled_head else [*Part]

    def chance_that(self, holds: Callable[[ArrayResponse], bool]) -> float:
        return float(self.chances @ [holds(fit.response) for fit in self.fits])

    def chance_of(self, part: Part) -> float:
        chance = self.chances @ [fit.prior.by_part[part] > 0 for fit in self.fits]
        return float(chance) if part in self.kept_parts else 0

    def mean(self) -> ArrayResponse:
        """Of those with the likeliest housing. A surface belongs to the room, and is left out."""
        best = self.best.response
        chances = self.chances * [fit.response.housing == best.housing for fit in self.fits]
        values = chances @ [fit.response.values for fit in self.fits] / chances.sum()
        if self.is_an_unlabelled_head:
            share = min(abs(values[0]) / Priors.SCALE_OF_A_HEADS_SHAPE, 1)
            values[0] = share * values[0] + (1 - share) * Priors.USUAL_SCALE_OF_A_HEAD
        is_kept = self.departs & np.isin(best.parts, self.kept_parts)
        return replace(best, values=values * is_kept, surface=None)

    def azimuth_error_deg(self, used: ArrayResponse) -> np.ndarray:
        """For each degree of the arc, how far out a response may put a source that is there.

        It is the deviation of a Gaussian that stays within the tolerance as often.
        """
        within, weights = 0, self.chances * (self.chances > _NEGLIGIBLE * self.chances.max())
        for fit, weight in zip(self.fits, weights / weights.sum(), strict=True):
            if weight:
                off_deg, spread_deg = bias_deg(used, fit.response), _spread_deg(fit) + 0.1
                below = _CDF((Tracking.TOLERANCE_DEG * np.c_[[1, -1]] - off_deg) / spread_deg)
                within += weight * (below[0] - below[1])
        return Tracking.TOLERANCE_DEG / _INVERSE_CDF(np.clip((1 + within) / 2, 0.51, 1 - 1e-12))


def chance_within_tolerance(error_deg: np.ndarray) -> np.ndarray:
    """That a normal error with this standard deviation stays within a confidence's tolerance."""
    spreads_deg = np.maximum(math.sqrt(2) * error_deg, 1e-3)
    return np.array([math.erf(Tracking.TOLERANCE_DEG / spread) for spread in spreads_deg])


def bias_deg(used: ArrayResponse, true: ArrayResponse) -> np.ndarray:
    """At each degree of the arc. A source is put where the delays come nearest to its own."""
    directions_deg = along_the_arc(used.array)
    ours_m, theirs_m = (each.path_lengths_m(directions_deg) for each in (used, true))
    nearest = (np.vecdot(ours_m, ours_m) - 2 * theirs_m @ ours_m.T).argmin(axis=1)
    return angles.turn(directions_deg[:, 0], directions_deg[nearest, 0])


def _spread_deg(fit: Fit) -> np.ndarray:
    """The standard deviation that one fit's own uncertainty gives each degree."""
    response, arc_deg = replace(fit.response, surface=None), fit.response.array.arc_deg
    if not (spreads := fit.prior.spreads(response)).any():
        return 0 * arc_deg
    directions_deg, count = along_the_arc(response.array)[::5], len(arc_deg[::5])
    levels = np.zeros((count, response.array.microphones, LEVEL_BANDS))
    sums = np.exp(1j * response.pair_phase(directions_deg)).astype(np.complex64)
    ideal = Places(
        sums, levels, levels[:, 0], np.ones(count), np.full((count, 2), np.nan), np.ones(count)
    )
    slopes = expand(response, ideal.up_to(np.inf), directions_deg).shifts_deg[:, 0, 1:]
    return np.interp(arc_deg, arc_deg[::5], np.sqrt(fit.expansion.variance_of(slopes, spreads)))
