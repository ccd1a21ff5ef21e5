"""Cross-validation: a fit is made again without some places, and is then tried on them."""

from dataclasses import replace

import numpy as np

from vaessl.core import angles
from vaessl.methods.circular.calibration.fitting import Fit, gauss_newton, located, nats_of
from vaessl.methods.circular.calibration.model import direction_prior, level_nats
from vaessl.methods.circular.calibration.places import Places
from vaessl.methods.circular.calibration.posterior import bias_deg
from vaessl.methods.circular.calibration.response import ArrayResponse
from vaessl.methods.circular.calibration.tuning import Fitting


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
