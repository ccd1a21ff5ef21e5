"""The model's log-density to second order in the response's values, for Gauss-Newton steps.

Each place's direction follows the values, and is eliminated by a Schur complement as in bundle
adjustment (Triggs et al., 2000). What is left is all that the audio says of the response.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vaessl.core import angles
from vaessl.methods.circular.calibration.model import concentrations, direction_nats
from vaessl.methods.circular.calibration.places import Places
from vaessl.methods.circular.calibration.response import ArrayResponse, Part

_NUDGE_DEG, _NUDGE = 0.05, 5e-4
# At the end of a line no phase changes with the azimuth, and a step would be infinite.
_LONGEST_STEP_DEG = 60


class Expansion(NamedTuple):
    values: np.ndarray
    """About which it holds."""
    nats: float
    gradient: np.ndarray
    information: np.ndarray
    shifts_deg: np.ndarray
    """Of each azimuth and elevation: by themselves in column 0, and then with each value."""

    def mode(self, spreads: np.ndarray) -> tuple[np.ndarray, float]:
        """The likeliest values under a prior, and the evidence for that prior."""
        pull, is_free = self.gradient + self.information @ self.values, spreads > 0
        precision, sizes = self._precision(spreads), spreads[is_free]
        values = np.zeros(len(spreads))
        values[is_free] = sizes * np.linalg.solve(precision, sizes * pull[is_free])
        at_zero = self.nats - self.values @ (self.gradient + pull) / 2
        return values, at_zero + (pull @ values - np.linalg.slogdet(precision)[1]) / 2

    def variance_of(self, slopes: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """Of quantities that change with the values by these rows."""
        rows = (slopes * spreads)[:, spreads > 0]
        return np.vecdot(rows, np.linalg.solve(self._precision(spreads), rows.T).T)

    def _precision(self, spreads: np.ndarray) -> np.ndarray:
        """Of the values that are free, in units of their spreads."""
        free = np.flatnonzero(spreads)
        outer = np.outer(spreads[free], spreads[free])
        return self.information[np.ix_(free, free)] * outer + np.eye(len(free))


def expand(response: ArrayResponse, places: Places, directions_deg: np.ndarray) -> Expansion:
    nats, gradient, curvature = _by_place(response, places, directions_deg)
    of_the_prior, slopes, precisions = direction_nats(response, places, directions_deg)
    pulls = gradient[:, :2] + slopes
    if (front_deg := response.front_deg) is not None:
        # A line reports its front alone, so a place that is pulled past an end stays there.
        aside_deg = angles.turn(front_deg, directions_deg[:, 0])
        is_held = aside_deg * np.sign(pulls[:, 0]) > 90 - _NUDGE_DEG
        curvature[is_held, 0] = curvature[is_held, :, 0] = pulls[is_held, 0] = 0
    stiffness = curvature[:, :2, :2] + (precisions + _LONGEST_STEP_DEG**-2)[:, None] * np.eye(2)
    shifts = np.linalg.solve(stiffness, np.dstack([pulls, -curvature[:, :2, 2:]]))
    nats += of_the_prior.sum() + (pulls * shifts[..., 0]).sum() / 2
    following = curvature[:, 2:, :2] @ shifts
    gradient = gradient[:, 2:] - following[..., 0]
    curvature = curvature[:, 2:, 2:] + following[..., 1:]

    # Each value is one of a place's own, times a column of A.
    microphone, of_a, of_b = np.indices(response.coefficients.shape).reshape(3, -1)
    own, of_a = np.r_[0, 2 + microphone * (of_b.max() + 1) + of_b, 1], np.r_[0, of_a, 0]
    basis = response.direction_basis(directions_deg)
    information = np.tensordot(curvature, basis[:, :, None] * basis[:, None], (0, 0))
    return Expansion(
        response.values,
        nats,
        (gradient.T @ basis)[own, of_a],
        information[own[:, None], own, of_a[:, None], of_a],
        np.dstack([shifts[..., :1], shifts[..., 1 + own] * basis[:, None, of_a]]),
    )


def _by_place(
    response: ArrayResponse, places: Places, directions_deg: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Over each place's azimuth and elevation, the scale, the turn, and each microphone's B."""
    count, _, bins = places.sums.shape
    phase = response.pair_phase(directions_deg, bins)
    larger = replace(response, values=response.values + _NUDGE * (response.parts == Part.SCALE))
    slopes = np.empty((count, 4, *phase.shape[1:]), np.float32)
    for angle, way in enumerate(_NUDGE_DEG * np.eye(2)):
        slopes[:, angle] = (response.pair_phase(directions_deg + way, bins) - phase) / _NUDGE_DEG
    slopes[:, 2] = (larger.pair_phase(directions_deg, bins) - phase) / _NUDGE
    slopes[:, 3] = -slopes[:, 0]
    errors = np.angle(places.sums) - phase.astype(np.float32)
    errors -= 2 * np.pi * np.rint(errors / (2 * np.pi))
    weights, nats = concentrations(places, np.cos(errors))
    # With this curvature, no step overshoots the cosine.
    pulls, stiffness = weights * np.sin(errors), weights * np.sinc(errors / np.pi)

    signs = response.array.pair_signs.T
    by_bin = response.frequency_basis[:bins].astype(np.float32)
    stiff_slopes = stiffness[:, None] * slopes
    flat = slopes.reshape(count, 4, -1)
    gradient = (
        np.vecdot(flat, pulls.reshape(count, 1, -1)),
        (signs @ pulls @ by_bin).reshape(count, -1),
    )
    mixed = (signs @ (stiff_slopes @ by_bin)).reshape(count, 4, -1)
    by_pair = np.tensordot(stiffness, by_bin.reshape(bins, -1, 1) * by_bin[:, None], 1)
    of_bases = np.tensordot(by_pair, signs[:, None] * signs, (1, 2)).transpose(0, 3, 1, 4, 2)
    curvature = [
        [stiff_slopes.reshape(flat.shape) @ flat.mT, mixed],
        [mixed.mT, of_bases.reshape(count, mixed.shape[2], -1)],
    ]
    return float(nats.sum()), np.hstack(gradient).astype(float), np.block(curvature).astype(float)
