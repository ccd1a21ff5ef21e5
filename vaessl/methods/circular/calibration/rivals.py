"""All that may explain the audio: the array as stated, its faults, a housing, or the room.

A better likelihood shows no better angles, unless what else could have given it has had its chance.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from vaessl.core import sphere
from vaessl.core.array import Array
from vaessl.methods.circular.calibration.expansion import expand
from vaessl.methods.circular.calibration.fitting import (
    Fit,
    cost,
    fit_from,
    gauss_newton,
    nats_of,
    searched,
)
from vaessl.methods.circular.calibration.model import Prior, level_nats
from vaessl.methods.circular.calibration.places import Places
from vaessl.methods.circular.calibration.response import ArrayResponse, Part
from vaessl.methods.circular.calibration.surface import Surface, surfaces_near, surfaces_round
from vaessl.methods.circular.calibration.tuning import Fitting, Priors

EVIDENCE = attrgetter("evidence")
_Choices = dict[Part, Sequence[float]]
"""The spreads that each part may have, in ascending order."""
_MOST_SETS, _REFITTED_SETS = 140, 2
_OUT_OF_REACH_NATS = 15
# A line that spans more is as good as a pair of ears.
_STEPS_OF_A_SPAN, _WIDEST_SPAN_DEG = (1.3, 1.14), 65
# The top of the band, and a share of the coarse grid's step.
_SURFACE_SEARCH = (2000, 0.5), (4000, 0.3), (4000, 0.2), (8000, 0.1), (8000, 0.05)


def rivals_of(places: Places, array: Array) -> list[Fit]:
    stated = fit_from(ArrayResponse.stated(array), Prior(), places)
    housed = _choices(array, True, places)
    housings = _housings(stated, _end_of(housed, 0), places)
    fits = [stated, *housings]
    # Faults in free air can mimic the phases of hearing aids at other angles, but not their shadow.
    if array.microphones == 2 or not any(fit.response.is_a_head for fit in housings):
        fits += _in_free_air(stated, _choices(array, False, places), places)
    best = max(housings, key=EVIDENCE, default=None)
    if best and best.evidence > stated.evidence - _OUT_OF_REACH_NATS:
        fits += _fits_of(best.response, housed, places)
    distinct = {(fit.response.surroundings, fit.prior): fit for fit in sorted(fits, key=EVIDENCE)}
    return list(distinct.values())


def _choices(array: Array, is_housed: bool, places: Places) -> _Choices:
    """Without labels, a part must not be free if it could pass for other directions."""
    choices: _Choices = {part: (0, *Priors.SPREADS[part]) for part in Part}
    has_labels, is_a_pair = places.is_labelled.any(), array.microphones == 2
    *milder, strong = choices[Part.RESIDUAL]
    # A strong residual is the work of a body. In free air it would mimic one, or the room.
    choices[Part.RESIDUAL] = [*milder, strong] if is_housed else milder
    if not has_labels:
        choices |= {Part.RESIDUAL: (0,), Part.TURN: (0,)}
    # A pair's lateness shows only at its ends, where a housing departs most too.
    if is_a_pair and not has_labels and (is_housed or places.count < Fitting.MANY_PLACES):
        choices |= {Part.DELAYS: (0,), Part.PHASES: (0,)}
    if is_housed:  # Microphones seldom lie right on its surface, so its size is always fitted.
        choices[Part.SCALE] = (Priors.SCALE_OF_A_HOUSING,)
    # A pair's directions absorb most of a residual, which would then seem absent.
    if is_housed and is_a_pair:
        choices[Part.RESIDUAL] = (strong,)
    return choices


def _in_free_air(stated: Fit, choices: _Choices, places: Places) -> list[Fit]:
    """A fault may hide a surface, and a surface a fault, so both orders are tried."""
    fits = _fits_of(stated.response, choices, places)
    best = max(fits, key=EVIDENCE)
    for fit in (stated, best) if best.response.is_learned else (stated,):
        if (near := _with_a_surface(fit, places)).evidence > fit.evidence:
            start = replace(stated.response, surface=near.response.surface)
            return [*fits, fit_from(start, Prior(), places), *_fits_of(start, choices, places)]
    return fits


def _housings(stated: Fit, prior: Prior, places: Places) -> list[Fit]:
    """A sphere through all the microphones, and bodies of several sizes behind a line."""

    def is_possible(housing: ArrayResponse) -> bool:
        """It must show its shadow. Phases are many, and their echoes could outvote the levels."""
        if housing.radius_m > sphere.MAX_RADIUS_M:
            return False
        # Free air may put a source beside a head on the wrong side, so it has its own directions.
        directions_deg = searched(housing, places, stated.directions_deg)
        housed, in_free_air = (
            level_nats(each, places, directions_deg).sum() for each in (housing, stated.response)
        )
        return housed > in_free_air

    fits, array, has_labels = [], stated.response.array, places.is_labelled.any()
    # A pair has one delay a place, so only labels can tell a body's size from other angles.
    if array.front_deg is not None and array.is_level and (array.microphones > 2 or has_labels):
        bodies = (ArrayResponse.stated(array, True, span_deg) for span_deg in Priors.SPANS_DEG)
        fits = [fit_from(body, prior, places) for body in filter(is_possible, bodies)]
    for step in _STEPS_OF_A_SPAN if fits else ():
        best = max(fits, key=EVIDENCE)
        for span_deg in best.response.span_deg * np.array([step, 1 / step]):
            body = replace(best.response, span_deg=float(span_deg))
            if span_deg < _WIDEST_SPAN_DEG and is_possible(body):
                fits.append(gauss_newton(body, prior, places, best.directions_deg))
    ball = ArrayResponse.stated(array, is_sphere=True)
    if sphere.centre_of(array.centred_m) is not None and is_possible(ball):
        fits.append(fit_from(ball, prior, places))
    return fits


def _end_of(choices: _Choices, end: int) -> Prior:
    return Prior(tuple(choices[part][end] for part in Part))


def _fits_of(start: ArrayResponse, choices: _Choices, places: Places) -> list[Fit]:
    """Under the likeliest spreads, and under those with a part less."""
    widest = fit_from(start, _end_of(choices, -1), places)
    fits: dict[Prior, Fit] = {}

    def under(prior: Prior) -> Fit:
        prior = prior if prior.by_part[Part.DELAYS] else prior._replace(late=())
        if prior not in fits:
            fits[prior] = widest.under(prior, places)
        return fits[prior]

    best = under(_likeliest_spreads(widest, choices))
    if best.prior.by_part[Part.DELAYS]:
        best = max(best, *map(under, _with_some_late(best)), key=EVIDENCE)
    # An expansion holds only near its mode, so each part is also fitted without.
    for part in reversed(Part):
        best = max(best, under(best.prior.with_spread(part, choices[part][0])), key=EVIDENCE)
    return list(fits.values())


def _evidence_near(fit: Fit, prior: Prior) -> float:
    return fit.expansion.mode(prior.spreads(fit.response))[1] - cost(fit.response, prior)


def _likeliest_spreads(widest: Fit, choices: _Choices) -> Prior:
    """One part at a time, and twice over."""
    evidence, prior = functools.cache(lambda each: _evidence_near(widest, each)), widest.prior
    for part in [*reversed(Part)] * 2:
        prior = max((prior.with_spread(part, spread) for spread in choices[part]), key=evidence)
    return prior


def _with_some_late(fit: Fit) -> list[Prior]:
    """Most channels are in time. That tells lateness from direction, even at a few seats."""
    count = fit.response.array.microphones
    sets = (
        each for n in range(1, count // 2 + 1) for each in itertools.combinations(range(count), n)
    )
    widest = fit.prior.with_spread(Part.DELAYS, Priors.SPREADS[Part.DELAYS][-1])
    priors = [widest._replace(late=late) for late in itertools.islice(sets, _MOST_SETS)]
    return sorted(priors, key=lambda prior: -_evidence_near(fit, prior))[:_REFITTED_SETS]


def _with_a_surface(fit: Fit, places: Places) -> Fit:
    """Searched for in long waves, and then ever more finely in short ones."""

    def evidence(surface: Surface) -> float:
        """The directions follow each trial, or they would hold the surface where it is."""
        response = replace(fit.response, surface=surface)
        expansion = expand(response, in_band, fit.directions_deg)
        return expansion.mode(fit.prior.spreads(response))[1]

    in_band, array = places.up_to(_SURFACE_SEARCH[0][0]), fit.response.array
    trials = [replace(fit.response, surface=each) for each in (None, *surfaces_round(array))]
    nats = [nats_of(each, in_band, fit.directions_deg).sum() for each in trials]
    if not (surface := trials[int(np.argmax(nats))].surface):
        return fit
    for top_hz, step in _SURFACE_SEARCH:
        in_band = places.up_to(top_hz)
        surface = max(surfaces_near(surface, step, array), key=evidence)
        response = replace(fit.response, surface=surface)
        fit = gauss_newton(
            response, fit.prior, in_band, searched(response, in_band, fit.directions_deg)
        )
    return fit
