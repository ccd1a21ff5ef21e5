"""Self-calibration: the response and the unlabelled directions, inferred together.

The guide is Laplace's approximation, a Gaussian about the mode. Its evidence chooses the housing
and each part's spread (MacKay, 1992). A part that the audio does not call for has a spread of 0,
and stays as it was stated.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple, TypeVar

import numpy as np

from vaessl.calibration.expansion import Expansion, expand
from vaessl.calibration.model import direction_prior, fits_elevation, spreads_of
from vaessl.calibration.places import Places
from vaessl.calibration.response import ArrayResponse, Part, along_the_arc
from vaessl.calibration.tuning import Calibration
from vaessl.features.rows import unit_rows
from vaessl.geometry import angles, sphere
from vaessl.geometry.array import Array

_MOST_STEPS, _CONVERGED_NATS, _MOST_SHIFT_DEG = 12, 0.2, 10
_SEARCH_STEP_DEG = 3
_T = TypeVar("_T")
_Choices = Sequence[Sequence[float]]
"""The spreads that each part may have."""
_EVIDENCE = attrgetter("evidence")


class Posterior(NamedTuple):
    response: ArrayResponse
    by_part: Sequence[float]
    """The spreads of the prior."""
    directions_deg: np.ndarray
    """Each place's azimuth and elevation."""
    expansion: Expansion
    evidence: float

    def heard(self) -> np.ndarray:
        """For each degree of the arc, whether a source stood near it."""
        array = self.response.array
        apart_deg = angles.distance(
            array.arc_deg[:, None], array.mirrored_to_front(self.directions_deg[:, 0])
        )
        return apart_deg.min(axis=1) <= Calibration.HEARD_WITHIN_DEG

    def azimuth_error_deg(self) -> np.ndarray:
        """The standard deviation that the response's own uncertainty gives each degree."""
        directions_deg = along_the_arc(self.response.array)
        ideal = np.exp(1j * self.response.pair_phase(directions_deg))
        places = Places(ideal, np.full((len(ideal), 2), np.nan)).up_to(np.inf)
        slopes = expand(self.response, places, directions_deg).shifts_deg[:, 0, 1:]
        variance = self.expansion.variance_of(slopes, spreads_of(self.response, self.by_part))
        if (front_deg := self.response.array.front_deg) is not None and self.response.is_learned:
            aside = np.radians(angles.distance(front_deg, directions_deg[:, 0]).clip(max=85))
            variance += np.degrees(Calibration.DELAY_ERROR * np.tan(aside)) ** 2
        return np.sqrt(variance + Calibration.UNHEARD_ERROR_DEG**2 * ~self.heard())


def calibrate(places: Places, array: Array) -> Posterior:
    choices: _Choices = [(0, *spreads) for spreads in Calibration.SPREADS]
    if not places.surround(array):
        # A few seats' echoes would pass for the array's own. Labels at least hold the azimuths.
        choices = _with(choices, Part.RESIDUAL, (0,)) if places.has_labels else [(0,)] * len(Part)
    if sphere.centre_of(array.centred_m) is None:
        return _fit(places, ArrayResponse.stated(array), choices)
    # A strong residual is the work of a body. In free air it could mimic one, at a wrong scale.
    in_free_air = _with(choices, Part.RESIDUAL, choices[Part.RESIDUAL][:-1] or (0,))
    # Microphones seldom lie right on a housing's surface, so its size is fitted wherever it may be.
    housed = _with(choices, Part.SCALE, choices[Part.SCALE][-1:])
    return max(
        _fit(places, ArrayResponse.stated(array), in_free_air),
        _fit(places, ArrayResponse.stated(array, is_sphere=True), housed),
        key=_EVIDENCE,
    )


def _fit(places: Places, response: ArrayResponse, choices: _Choices) -> Posterior:
    widest, narrowest = (tuple(map(end, choices)) for end in (max, min))
    directions_deg = direction_prior(places, response.array)[0]
    for top_hz in Calibration.BAND_EDGES_HZ:
        in_band = places.up_to(top_hz)
        directions_deg = _searched(response, in_band, directions_deg)
        response, _, directions_deg, expansion, _ = _climb(
            response, widest, in_band, directions_deg
        )

    @functools.cache
    def under(by_part: tuple[float, ...]) -> Posterior:
        return _climb(response, by_part, in_band, directions_deg)

    best = under(_likeliest_spreads(response, expansion, choices))
    # An expansion holds only near its mode, so a part stays only if a fit without it is worse.
    for part in reversed(Part):
        best = max(best, under(_with(best.by_part, part, narrowest[part])), key=_EVIDENCE)
    return max(best, under(narrowest), key=_EVIDENCE)


def _climb(
    response: ArrayResponse, by_part: Sequence[float], places: Places, directions_deg: np.ndarray
) -> Posterior:
    spreads, before = spreads_of(response, by_part), np.inf
    for _ in range(_MOST_STEPS):
        expansion = expand(response, places, directions_deg)
        values, nats = expansion.mode(spreads)
        shifts_deg = expansion.shifts_deg @ np.append(1, values - response.values)
        directions_deg = directions_deg + shifts_deg.clip(-_MOST_SHIFT_DEG, _MOST_SHIFT_DEG)
        if (front_deg := response.array.front_deg) is not None:
            aside_deg = angles.turn(front_deg, directions_deg[:, 0])
            directions_deg[:, 0] += aside_deg.clip(-90, 90) - aside_deg
        response = replace(response, values=values)
        if abs(nats - before) < _CONVERGED_NATS:
            break
        before = nats
    return Posterior(response, by_part, directions_deg, expansion, nats - _cost(response, by_part))


def _searched(response: ArrayResponse, places: Places, directions_deg: np.ndarray) -> np.ndarray:
    """Steps find only the nearest peak, so a place moves to any direction that fits it better."""
    array = response.array
    heights = range(5 if array.is_level else -35, 70, 10) if fits_elevation(array) else [0]
    grid_deg = np.concatenate([along_the_arc(array, up)[::_SEARCH_STEP_DEG] for up in heights])
    rows = places.sums.astype(np.complex64).reshape(len(places.sums), -1).view(np.float32)
    on_grid, own = (
        unit_rows(response.pair_phase(each).astype(np.float32))
        for each in (grid_deg, directions_deg)
    )
    fits = rows @ on_grid.T
    fits[angles.distance(places.label_deg[:, :1], grid_deg[:, 0]) > _SEARCH_STEP_DEG] = -np.inf
    best_deg = np.where(np.isnan(places.label_deg), grid_deg[fits.argmax(axis=1)], places.label_deg)
    return np.where((fits.max(axis=1) > np.vecdot(rows, own))[:, None], best_deg, directions_deg)


def _likeliest_spreads(
    response: ArrayResponse, expansion: Expansion, choices: _Choices
) -> tuple[float, ...]:
    """One part at a time, and twice over."""

    @functools.cache
    def evidence(by_part: tuple[float, ...]) -> float:
        return expansion.mode(spreads_of(response, by_part))[1] - _cost(response, by_part)

    by_part = tuple(map(max, choices))
    for part in [*reversed(Part)] * 2:
        by_part = max((_with(by_part, part, spread) for spread in choices[part]), key=evidence)
    return by_part


def _cost(response: ArrayResponse, by_part: Sequence[float]) -> float:
    """A housing and its size count as one part."""
    parts = _with(by_part, Part.SCALE, response.is_sphere or by_part[Part.SCALE])
    return Calibration.NATS_FOR_A_PART * int(np.count_nonzero(parts))


def _with(by_part: Sequence[_T], part: int, own: _T) -> tuple[_T, ...]:
    return (*by_part[:part], own, *by_part[part + 1 :])
