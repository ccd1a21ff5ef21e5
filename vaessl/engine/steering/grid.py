"""The directions and distances that are summed out of each azimuth's likelihood."""

import math
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from vaessl.core import sphere
from vaessl.core.array import Array
from vaessl.engine.spectra.stft import FREQUENCIES_HZ
from vaessl.engine.tuning import Elevations, NearField, RigidSphere


class Layer(NamedTuple):
    """One wave for each azimuth."""

    elevation_deg: float
    prior: float
    curvature: float = 0
    turn_deg: float = 0
    """From the whole degree."""
    is_on_a_sphere: bool = False


def beamwidth_deg(array: Array) -> float:
    """Of its main lobe, at the top of the band."""
    return math.degrees(array.speed_of_sound_m_s / FREQUENCIES_HZ[-1] / array.aperture_m)


def fits_on_a_head(array: Array) -> bool:
    return array.aperture_in_air_m <= 2 * RigidSphere.MOST_RADIUS_M


def layers_of(array: Array, is_near: bool) -> list[Layer]:
    """So close together that no source falls between two beams."""
    step_deg = beamwidth_deg(array) / Elevations.DIRECTIONS_A_BEAMWIDTH
    turns_deg = (np.arange(count := math.ceil(1 / step_deg)) + 0.5) / count - 0.5
    others = list(product(_curvatures(array) if is_near else [0], turns_deg))
    return [
        Layer(elevation_deg, prior / len(others), *other)
        for elevation_deg, prior in _elevations(array, step_deg)
        for other in others
    ]


def layers_on_a_sphere(array: Array, layers: list[Layer]) -> list[Layer]:
    """An array may lie on a head or a ball, and its delays can tell.

    Those of a line cannot: on a sphere they would pass for a wider angle in free air.
    """
    if array.dimensions == 1 or (centre_m := sphere.centre_of(array.centred_m)) is None:
        return []
    least_m = RigidSphere.LEAST_FLAT_RADIUS_M * (array.dimensions == 2)
    if not least_m <= np.linalg.norm(array.centred_m[0] - centre_m) <= RigidSphere.MOST_RADIUS_M:
        return []
    return [
        layer._replace(prior=layer.prior * RigidSphere.ODDS, is_on_a_sphere=True)
        for layer in layers
        if RigidSphere.LOWEST_DEG <= layer.elevation_deg <= RigidSphere.HIGHEST_DEG
    ]


def _elevations(array: Array, step_deg: float) -> list[tuple[float, float]]:
    if array.is_level and array.front_deg is not None:
        return [(0, 1)]
    if array.is_level:  # One that is longer than it is wide turns a wrong elevation into azimuth.
        long, wide, _ = np.linalg.svd(array.centred_m)[1] ** 2
        oblong = (long - wide) / (long + wide) + 1e-9
        step_deg = min(step_deg, Elevations.STEP_OF_AN_OBLONG_DEG / oblong)
    found: list[tuple[float, float]] = []
    table = Elevations.OF_A_PLANE if array.is_level else Elevations.OF_A_SOLID
    for (low_deg, low_prior), (high_deg, high_prior) in pairwise(table):
        # A level array's delays go with the elevation's cosine.
        ends = np.radians([low_deg, high_deg])
        ends = np.cos(ends) if array.is_level else ends
        count = math.ceil(np.degrees(np.ptp(ends)) / step_deg)
        between = np.linspace(ends[0], ends[1], count, endpoint=False)
        priors = np.geomspace(low_prior, high_prior, count, endpoint=False) / count
        ups_deg = np.degrees(np.arccos(between) if array.is_level else between)
        found += zip(ups_deg.tolist(), priors.tolist(), strict=True)
    return found


def _curvatures(array: Array) -> np.ndarray:
    """The inverse distances of a source that the array can tell apart, if it is flat.

    A near source's wavefront bulges across a large array, and a plane one then fits to either side.
    """
    nearest_m = max(NearField.NEAREST_M, NearField.NEAREST_APERTURES * array.aperture_m)
    bulge_s = array.aperture_m**2 / (8 * nearest_m) / array.speed_of_sound_m_s
    steps = min(int(bulge_s / NearField.STEP_S), NearField.MOST_STEPS) * array.is_level
    return np.linspace(0, 1 / nearest_m, 1 + steps)
