"""From places to the response that a model will use. A fit that fails at held-out places is not."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.methods.circular.calibration.fitting import Fit, gauss_newton, located, nats_of
from vaessl.methods.circular.calibration.model import direction_prior, level_nats
from vaessl.methods.circular.calibration.places import Places
from vaessl.methods.circular.calibration.posterior import Posterior, bias_deg
from vaessl.methods.circular.calibration.remainder import with_remainder
from vaessl.methods.circular.calibration.response import ArrayResponse, Part
from vaessl.methods.circular.calibration.tuning import Fitting, Uncertainty


class Calibration(NamedTuple):
    posterior: Posterior
    gains: np.ndarray = np.empty(0)
    """In nats, of each place while it was held out. Empty if no departure was checked so."""
    jackknife_deg: np.ndarray = np.zeros(1)
    """For each degree of the arc, how much the fit changes as places are held out."""
    errors_deg: np.ndarray = np.empty(0)
    """At each labelled direction, while its label was held out."""
    stated_errors_deg: np.ndarray = np.empty(0)
    losses_deg: np.ndarray = np.empty(0)
    """The difference of those, at the labels that can tell against a fit."""
    interpolated: ArrayResponse | None = None
    """The response with its remainder, if that gains at held-out labels."""
    own_errors_deg: np.ndarray = np.empty(0)
    """Of `response`, at those labels that can tell against it."""

    @property
    def fails_at_places(self) -> bool:
        """It may lose at only a few, and its gain must not rest on one alone."""
        gains, count = self.gains, len(self.gains)
        losses = np.count_nonzero(count * gains < -Fitting.TIE_SHARE * gains.sum())
        holds = losses <= round(Fitting.LOSING_SHARE * count) and np.sort(gains)[:-1].sum() > 0
        return self.posterior.departs and not holds

    @property
    def fails_at_labels(self) -> bool:
        return len(self.losses_deg) > 0 and bool(
            self.losses_deg.sum() > Fitting.LOSS_BY_CHANCE_DEG * np.sqrt(len(self.losses_deg))
        )

    @property
    def is_used(self) -> bool:
        return self.posterior.departs and not (self.fails_at_places or self.fails_at_labels)

    @property
    def is_as_stated(self) -> bool:
        return self.posterior.chance_as_stated >= Fitting.CERTAIN

    @property
    def is_checked(self) -> bool:
        """Whether enough places bear `response` out, be it a learned one or the stated one."""
        is_borne_out = self.is_as_stated and self.posterior.places.count >= Fitting.LEAST_PLACES
        return self.is_used or is_borne_out or self.interpolated is not None

    @property
    def response(self) -> ArrayResponse:
        mean = self.posterior.mean()
        return self.interpolated or (mean if self.is_used else ArrayResponse.stated(mean.array))

    @property
    def heard_deg(self) -> np.ndarray:
        best = self.posterior.best
        return best.response.array.mirrored_to_front(best.directions_deg[:, 0])

    @property
    def is_heard(self) -> np.ndarray:
        """For each degree of the arc, whether a source stood near it."""
        apart_deg = angles.distance(
            self.posterior.best.response.array.arc_deg[:, None], self.heard_deg
        )
        return apart_deg.min(axis=1) <= Uncertainty.HEARD_WITHIN_DEG

    @property
    def has_a_residual(self) -> bool:
        """Unlike a sphere or a delay, that says nothing of directions that were not heard."""
        return self.is_used and self.posterior.best.prior.by_part[Part.RESIDUAL] > 0

    def azimuth_error_deg(self) -> np.ndarray:
        """The standard deviation that doubt of the response gives each degree of the arc."""
        missed_deg = np.minimum(self.own_errors_deg, Uncertainty.WRONG_LABEL_DEG)
        excess = missed_deg @ missed_deg / max(len(missed_deg), 1) - Uncertainty.ECHO_DEG**2
        return np.sqrt(self._doubt_deg() ** 2 + max(excess, 0))

    def _doubt_deg(self) -> np.ndarray:
        if response := self.interpolated:  # Near its labels, they alone say how good it is.
            apart_deg = angles.distance(response.array.arc_deg[:, None], response.knots_deg)
            is_far = apart_deg.min(axis=1) > Uncertainty.HEARD_WITHIN_DEG
            doubt_deg = self._replace(interpolated=None)._doubt_deg()
            return is_far * np.hypot(doubt_deg, Uncertainty.UNMEASURED_ERROR_DEG)
        error_deg = self.posterior.azimuth_error_deg(self.response)
        if not self.is_used:
            # Confidences vote for a file's azimuth. Were this uneven, babble from a direction of
            # little doubt could outvote a talker whom `pretrained` finds.
            return np.full_like(error_deg, np.median(error_deg))
        unheard_deg = Uncertainty.UNHEARD_ERROR_DEG * (~self.is_heard & self.has_a_residual)
        return np.hypot(np.maximum(error_deg, self.jackknife_deg), unheard_deg)


def calibrate(places: Places, array: Array) -> Calibration:
    places = places.up_to(np.inf)
    found = _checked(Posterior.of(places.without_labels(), array))
    if not places.is_labelled.any():
        return found
    found = _with_labels(found, places, array)
    long = places.only(places.is_labelled & (places.windows >= Fitting.LEAST_WINDOWS))
    return _interpolated(found, long) if long.count else found


def _with_labels(without: Calibration, places: Places, array: Array) -> Calibration:
    """Labels are first used to judge a fit without them. They join it only if that gains."""
    labelled = places.only(places.is_labelled)
    own_deg, stated_deg = (
        errors_at_labels_deg(each, labelled)
        for each in (without.response, ArrayResponse.stated(array))
    )
    losses_deg = (own_deg - stated_deg)[_can_tell(labelled, array)]
    without = without._replace(
        errors_deg=own_deg, stated_errors_deg=stated_deg, losses_deg=losses_deg
    )
    if (with_labels := _checked(Posterior.of(places, array))).is_used:
        errors_deg = errors_at_unheard_labels_deg(with_labels.posterior.best, places)
        to_beat_deg = own_deg if without.is_used else stated_deg - Fitting.LEAST_GAIN_DEG
        if errors_deg.mean() < to_beat_deg.mean():
            return with_labels._replace(errors_deg=errors_deg, stated_errors_deg=stated_deg)
    return without


def _interpolated(found: Calibration, labelled: Places) -> Calibration:
    found = found._replace(interpolated=with_remainder(found.response, labelled))
    errors_deg = errors_at_labels_deg(found.response, labelled)
    return found._replace(own_errors_deg=errors_deg[_can_tell(labelled, found.response.array)])


def _can_tell(labelled: Places, array: Array) -> np.ndarray:
    """Which labels can tell against a response."""
    aside_deg = angles.distance(array.front_deg or 0, labelled.label_deg[:, 0])
    return (aside_deg < Fitting.END_OF_A_LINE_DEG) | (array.front_deg is None)


def _checked(posterior: Posterior) -> Calibration:
    if not posterior.departs or posterior.places.count < Fitting.LEAST_PLACES:
        return Calibration(posterior)
    if (
        posterior.best.evidence > posterior.as_stated.evidence + Fitting.SURE_NATS
        and posterior.places.count >= Fitting.MANY_PLACES
        and Calibration(posterior).is_heard.mean() > Fitting.ALL_ROUND_SHARE
    ):
        posterior = posterior.refined()
    given = posterior.best, posterior.as_stated, posterior.places
    return Calibration(posterior, *at_unheard_places(*given))


def at_unheard_places(fit: Fit, rival: Fit, places: Places) -> tuple[np.ndarray, np.ndarray]:
    """Each place's gain over the rival in nats, and the jackknife's deviation of each azimuth.

    Whole sectors are held out, since neighbours share their echoes. The deviation is large where
    a fit rests on one of them.
    """
    gains, heard_deg = -_nats_at(rival, places), fit.directions_deg[:, 0]
    order = np.argsort(angles.unroll(fit.response.array.mirrored_to_front(heard_deg)))
    biases_deg = []
    for held in np.array_split(order, min(Fitting.FOLDS, places.count)):
        response = _without(held, fit, places)
        gains[held] += _nats_at(gauss_newton(response, None, places, fit.directions_deg), places)[
            held
        ]
        biases_deg.append(bias_deg(fit.response, response))
    return gains, np.sqrt((len(biases_deg) - 1) * np.var(biases_deg, axis=0))


def errors_at_unheard_labels_deg(fit: Fit, places: Places) -> np.ndarray:
    """Of each labelled direction, as it is located by a fit that has not heard it."""
    labelled, errors_deg = np.flatnonzero(places.is_labelled), np.zeros(places.count)
    for fold in range(min(Fitting.FOLDS, len(labelled))):
        held = labelled[fold :: Fitting.FOLDS]
        errors_deg[held] = errors_at_labels_deg(_without(held, fit, places), places.only(held))
    return errors_deg[labelled]


def errors_at_labels_deg(response: ArrayResponse, labelled: Places) -> np.ndarray:
    """As a model would locate them: with no surface, and in front of a line.

    A labelled elevation counts as far as it changes the delays, which near a plane is little.
    """
    array = response.array
    found_deg, found_up_deg = located(replace(response, surface=None), labelled.without_labels()).T
    true_deg, true_up_deg = labelled.label_deg.T
    up_deg = found_up_deg - true_up_deg
    if array.is_level:
        up_deg = np.degrees(np.cos(np.radians(found_up_deg)) - np.cos(np.radians(true_up_deg)))
    aside_deg = angles.distance(array.mirrored_to_front(found_deg), true_deg)
    return np.hypot(aside_deg, np.nan_to_num(up_deg) * (array.dimensions > 1))


def _without(held: np.ndarray, fit: Fit, places: Places) -> ArrayResponse:
    kept = np.setdiff1d(np.arange(places.count), held)
    return gauss_newton(
        fit.response, fit.prior, places.only(kept), fit.directions_deg[kept]
    ).response


def _nats_at(fit: Fit, places: Places) -> np.ndarray:
    given = fit.response, places, fit.directions_deg
    centres_deg, precisions = direction_prior(places, fit.response)
    of_labels = np.vecdot(precisions, (fit.directions_deg - centres_deg) ** 2) / 2
    return nats_of(*given) + level_nats(*given) - of_labels
