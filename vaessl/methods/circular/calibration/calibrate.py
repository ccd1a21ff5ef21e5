"""From places to the response that a model will use.

It grows in steps: the stated array, a fitted departure, and a remainder between the labels. One
criterion decides each step, which is the gain in likelihood at places that were held out.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.engine.tuning import RigidSphere
from vaessl.methods.circular.calibration.fitting import Fit, gauss_newton, located, nats_of
from vaessl.methods.circular.calibration.model import direction_nats, level_nats
from vaessl.methods.circular.calibration.places import Places
from vaessl.methods.circular.calibration.posterior import Posterior, bias_deg
from vaessl.methods.circular.calibration.remainder import with_remainder
from vaessl.methods.circular.calibration.response import (
    ArrayResponse,
    Part,
    along_the_arc,
    correlation,
)
from vaessl.methods.circular.calibration.tuning import Fitting, Uncertainty


def is_beyond_chance(gains: np.ndarray) -> bool:
    """Whether their mean exceeds its standard error. One that rests on a single place does not."""
    count = len(gains)
    return count >= Fitting.LEAST_PLACES and bool(gains.mean() > gains.std(ddof=1) / count**0.5)


class Calibration(NamedTuple):
    posterior: Posterior
    gains: np.ndarray = np.empty(0)
    """In nats, of each place while it was held out. Empty if no departure was checked so."""
    jackknife_deg: np.ndarray = np.zeros(1)
    """For each degree of the arc, how much the fit changes as places are held out."""
    held_out_errors_deg: np.ndarray = np.empty(0)
    stated_errors_deg: np.ndarray = np.empty(0)
    """Of the fit and of the stated array, at the labels that can tell against them."""
    interpolated: ArrayResponse | None = None
    """The response with its remainder, if that gains too."""

    @property
    def is_used(self) -> bool:
        return is_beyond_chance(self.gains)

    @property
    def errors_deg(self) -> np.ndarray:
        return self.held_out_errors_deg if self.is_used else self.stated_errors_deg

    @property
    def is_as_stated(self) -> bool:
        return self.posterior.chance_as_stated >= Fitting.CERTAIN

    @property
    def is_checked(self) -> bool:
        """Whether enough places bear `response` out, be it a learned one or the stated one."""
        is_borne_out = self.is_as_stated and self.posterior.places.count >= Fitting.LEAST_PLACES
        return self.is_used or is_borne_out or self.interpolated is not None

    @property
    def fitted(self) -> ArrayResponse:
        mean = self.posterior.mean()
        return mean if self.is_used else ArrayResponse.stated(mean.array)

    @property
    def response(self) -> ArrayResponse:
        return self.interpolated or self.fitted

    @property
    def heard_deg(self) -> np.ndarray:
        best = self.posterior.best
        return best.response.array.mirrored_to_front(best.directions_deg[:, 0])

    @property
    def is_heard(self) -> np.ndarray:
        """For each degree of the arc, whether a source stood near it."""
        arc_deg = self.posterior.best.response.array.arc_deg
        apart_deg = angles.distance(arc_deg[:, None], self.heard_deg)
        return apart_deg.min(axis=1) <= Uncertainty.HEARD_WITHIN_DEG

    @property
    def has_a_residual(self) -> bool:
        """Unlike a sphere or a delay, that says nothing of directions that were not heard."""
        is_fitted = self.is_used and self.posterior.best.prior.by_part[Part.RESIDUAL] > 0
        return is_fitted or self.interpolated is not None

    def azimuth_error_deg(self) -> np.ndarray:
        """The standard deviation that doubt of the response gives each degree of the arc."""
        error_deg = self.posterior.azimuth_error_deg(self.fitted)
        if self.is_used:
            error_deg = np.maximum(error_deg, self.jackknife_deg)
        else:
            # Confidences vote for a file's azimuth. Were this uneven, babble from a direction of
            # little doubt could outvote a talker whom `pretrained` finds.
            error_deg[:] = np.median(error_deg)
        missed_deg = np.minimum(self.errors_deg, Uncertainty.WRONG_LABEL_DEG)
        excess = missed_deg @ missed_deg / max(len(missed_deg), 1) - Uncertainty.ECHO_DEG**2
        unheard_deg = Uncertainty.UNHEARD_ERROR_DEG * (~self.is_heard & self.has_a_residual)
        error_deg = np.sqrt(error_deg**2 + max(excess, 0) + unheard_deg**2)
        if not len(missed_deg) and self.fitted.is_a_head:
            # The fit's own spread is about the same shape, so the two do not add.
            error_deg = np.maximum(error_deg, RigidSphere.HEAD_ERROR_DEG)
        if response := self.interpolated:  # Near a label, it has mended what the fit missed.
            shares = correlation(along_the_arc(response.array), response.knots_deg)
            error_deg *= 1 - shares.max(axis=1)
        return error_deg


def calibrate(places: Places, array: Array) -> Calibration:
    found = Calibration(Posterior.of(places.up_to(np.inf), array))
    if found.posterior.departs and places.count >= Fitting.LEAST_PLACES:
        found = cross_validated(found.posterior)
    places = found.posterior.places
    places = places.only(~places.is_labelled | (places.windows >= Fitting.LEAST_WINDOWS))
    if not places.is_labelled.any():
        return found
    interpolated, gains = with_remainder(found.response, places)
    return found._replace(
        stated_errors_deg=np.array(errors_at_labels_deg(ArrayResponse.stated(array), places)),
        interpolated=interpolated if is_beyond_chance(gains) else None,
    )


def cross_validated(posterior: Posterior) -> Calibration:
    """Whole sectors are held out in turn, since neighbours share their echoes."""
    fit, places, biases_deg, errors_deg = posterior.best, posterior.places, [], []
    gains, directions_deg = -_nats_at(posterior.as_stated, places), fit.directions_deg
    order = np.argsort(angles.unroll(fit.response.array.mirrored_to_front(directions_deg[:, 0])))
    for held in np.array_split(order, min(Fitting.FOLDS, places.count)):
        kept = np.setdiff1d(order, held)
        others = gauss_newton(fit.response, fit.prior, places.only(kept), directions_deg[kept])
        steered = gauss_newton(others.response, None, places, directions_deg)
        gains[held] += _nats_at(steered, places)[held]
        biases_deg.append(bias_deg(fit.response, others.response))
        errors_deg += errors_at_labels_deg(others.response, places.only(held))
    jackknife_deg = np.sqrt((len(biases_deg) - 1) * np.var(biases_deg, axis=0))
    return Calibration(posterior, gains, jackknife_deg, np.array(errors_deg))


def errors_at_labels_deg(response: ArrayResponse, places: Places) -> list[float]:
    """As a model would locate them, of those that are long enough and clear of a line's ends.

    A labelled elevation counts as far as it changes the delays, which near a plane is little.
    """
    array, can_tell = response.array, places.is_labelled & (places.windows >= Fitting.LEAST_WINDOWS)
    if (front_deg := array.front_deg) is not None:
        can_tell &= angles.distance(front_deg, places.label_deg[:, 0]) < Fitting.END_OF_A_LINE_DEG
    if not (labelled := places.only(can_tell)).count:
        return []
    found_deg, found_up_deg = located(replace(response, surface=None), labelled.without_labels()).T
    true_deg, true_up_deg = labelled.label_deg.T
    up_deg = found_up_deg - true_up_deg
    if array.is_level:
        up_deg = np.degrees(np.cos(np.radians(found_up_deg)) - np.cos(np.radians(true_up_deg)))
    aside_deg = angles.distance(array.mirrored_to_front(found_deg), true_deg)
    return np.hypot(aside_deg, np.nan_to_num(up_deg) * (array.dimensions > 1)).tolist()


def _nats_at(fit: Fit, places: Places) -> np.ndarray:
    given = fit.response, places, fit.directions_deg
    return nats_of(*given) + level_nats(*given) + direction_nats(*given)[0]
