"""Steering vectors, and the likelihood map that they make of summed cross-spectra.

A plane wave from θ reaches a pair with the TDOA τ(θ), so its steering vector is a = exp(2πi·f·τ).
With S for a weighted sum of the pair's unit phasors, the steered response power (DiBiase, 2000)

    log L(θ) = Σ_pairs Σ_f Re(conj(a) · S)

is the log-likelihood of phases that follow a von Mises distribution. Elevation and distance
are summed out.
"""

import copy
from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from vaessl.features.stft import FREQUENCIES_HZ
from vaessl.geometry.array import Array, Pairs
from vaessl.tuning import Elevations, NearField

_TURNS = (2 * np.pi * FREQUENCIES_HZ).astype(np.float32)
_FEWEST_SAMPLED, _SAMPLED_SHARE, _MAX_RELATIVE_ERROR = 160, 1 / 16, 1e-3


def free_field_phase(
    array: Array, pairs: Pairs, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0
) -> np.ndarray:
    """The unwrapped RTF phase of a plane wave, shape (directions, pairs, bins)."""
    return 2 * np.pi * array.tdoas_s(pairs, azimuth_deg, elevation_deg)[..., None] * FREQUENCIES_HZ


def as_rows(sums: np.ndarray) -> np.ndarray:
    """From complex (pairs, steps, bins) to a real row a step, each part beside its partner."""
    return np.ascontiguousarray(sums.swapaxes(0, 1)).reshape(sums.shape[1], -1).view(np.float32)


def unit_rows(phase: np.ndarray) -> np.ndarray:
    """exp(i·phase), from (directions, pairs, bins) to the rows that go with `as_rows`."""
    rows = np.empty((*phase.shape, 2), np.float32)
    rows[..., 0], rows[..., 1] = np.cos(phase), np.sin(phase)
    return rows.reshape(len(phase), -1)


def curvatures(array: Array) -> np.ndarray:
    """The inverse distances of a source that the array can tell apart, if it is flat.

    A near source's wavefront bulges across a large array, and a plane one then fits to either side.
    """
    nearest_m = max(NearField.NEAREST_M, NearField.NEAREST_APERTURES * array.aperture_m)
    bulge_s = array.aperture_m**2 / (8 * nearest_m) / array.speed_of_sound_m_s
    steps = min(int(bulge_s / NearField.STEP_S), NearField.MOST_STEPS) * array.is_level
    return np.linspace(0, 1 / nearest_m, 1 + steps)


class Steering:
    """`correction` adds to the vectors' phase at an elevation: shape (azimuths, pairs, bins)."""

    def __init__(
        self,
        array: Array,
        azimuth_deg: np.ndarray,
        correction: Callable[[float], np.ndarray | float] = lambda elevation_deg: 0,
        of_a_solid: Sequence[tuple[int, float]] = Elevations.OF_A_SOLID,
        curvatures: Sequence[float] | np.ndarray = (0,),
    ) -> None:
        of_a_flat = Elevations.OF_A_PLANE if array.front_deg is None else ((0, 1.0),)
        elevations_deg, prior = np.transpose(of_a_flat if array.is_level else of_a_solid)
        prior = np.tile(prior / len(curvatures), len(curvatures))
        self.log_prior = np.log(prior, dtype=np.float32)[:, None]
        tdoas_s = np.concatenate(
            [
                array.tdoas_s(array.pairs, azimuth_deg, elevations_deg[:, None], c)
                for c in curvatures
            ]
        )
        size = 2 * len(array.pairs) * len(_TURNS)
        self.vectors = np.empty((len(prior) * len(azimuth_deg), size), np.float32)
        blocks = np.split(self.vectors, len(prior))
        for rows, each_s, up in zip(blocks, tdoas_s, cycle(elevations_deg)):
            rows[:] = unit_rows(each_s.astype(np.float32)[..., None] * _TURNS + correction(up))
        self._basis: np.ndarray | None = None

    @classmethod
    def as_stated(cls, array: Array) -> Self:
        """For every degree of its arc, in free air."""
        return cls(array, array.arc_deg, curvatures=curvatures(array))

    def compacted(self) -> Self:
        """The vectors of a small array change slowly with direction, so a few span them all."""
        count = max(int(_SAMPLED_SHARE * len(self.vectors)), _FEWEST_SAMPLED)
        sample = self.vectors[np.linspace(0, len(self.vectors) - 1, count, dtype=int)].astype(float)
        powers, mixtures = np.linalg.eigh(sample @ sample.T)
        kept = powers > 1e-10 * powers[-1]
        basis = (sample.T @ (mixtures[:, kept] / np.sqrt(powers[kept]))).astype(np.float32)
        vectors = self.vectors @ basis
        lost = 1 - np.vecdot(vectors, vectors).mean(dtype=float) / (self.vectors.shape[1] / 2)
        if lost < _MAX_RELATIVE_ERROR**2 and basis.size + vectors.size < self.vectors.size:
            # Products are fastest with a small matrix for each elevation, in this order.
            by_elevation = vectors.reshape(len(self.log_prior), -1, basis.shape[1])
            self._basis, self.vectors = basis, np.ascontiguousarray(by_elevation.mT).mT
        return self

    def for_time_steps(self) -> Self:
        """One is too brief to outweigh a steep source's prior, and would found false sources."""
        milder = copy.copy(self)
        milder.log_prior = np.maximum(self.log_prior, -Elevations.STEEP_NATS_OF_A_STEP)
        return milder

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """From the sums, `as_rows`, to each azimuth's log-likelihood at any elevation."""
        by_elevation = self.vectors.reshape(len(self.log_prior), -1, self.vectors.shape[-1])
        scores = (rows if self._basis is None else rows @ self._basis) @ by_elevation.mT
        if len(scores) == 1:
            return scores[0]
        scores += self.log_prior[..., None]
        scores -= (top := scores.max(axis=0))
        # Underflow is slow, and what is this far down adds nothing.
        return top + np.log(np.exp(np.maximum(scores, -30, out=scores), out=scores).sum(axis=0))
