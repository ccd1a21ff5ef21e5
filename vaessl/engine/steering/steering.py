"""Steering vectors, and the likelihood map that they make of summed cross-spectra.

A plane wave from θ reaches a pair with the TDOA τ(θ), so its steering vector is a = exp(2πi·f·τ).
With S for a weighted sum of the pair's unit phasors, the steered response power (DiBiase, 2000)

    log L(θ) = Σ_pairs Σ_f Re(conj(a) · S)

is the log-likelihood of phases that follow a von Mises distribution. Elevation and distance
are summed out.
"""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from vaessl.core import angles, sphere
from vaessl.core.array import Array, Pairs
from vaessl.engine.kernels.calling import Kernels, fastest, packed, singles
from vaessl.engine.spectra.spectra import unit_rows
from vaessl.engine.spectra.stft import BINS, FREQUENCIES_HZ
from vaessl.engine.steering.grid import (
    Layer,
    beamwidth_deg,
    fits_on_a_head,
    layers_of,
    layers_on_a_sphere,
)
from vaessl.engine.tuning import Elevations, RigidSphere

_TURNS = (2 * np.pi * FREQUENCIES_HZ).astype(np.float32)
_FEWEST_SAMPLED, _SAMPLED_SHARE, _MAX_RELATIVE_ERROR = 160, 1 / 16, 1e-3
_MOST_BYTES, _LAGS, _PANEL = 48e6, 32 * BINS, 16
# An array of up to 26 cm may lie on a body, whose response is no plain delay.
_BEAMWIDTH_OF_A_BODY_DEG = 9.5
_DELAY_STEP_S = 2e-5


def free_field_phase(
    array: Array, pairs: Pairs, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0
) -> np.ndarray:
    """The unwrapped RTF phase of a plane wave, shape (directions, pairs, bins)."""
    return 2 * np.pi * array.tdoas_s(pairs, azimuth_deg, elevation_deg)[..., None] * FREQUENCIES_HZ


Correction = Callable[[float], np.ndarray]
"""What adds to the vectors' phase at an elevation: shape (azimuths, pairs, bins)."""


def steering_of(array: Array, correction: Correction | None = None) -> "Steering":
    """For every degree of its arc. Without a correction, it is in free air or on a sphere."""
    layers = layers_of(array, is_near=not correction)
    size = 8 * len(layers) * len(array.arc_deg) * len(array.pairs) * BINS
    is_large = size > _MOST_BYTES and beamwidth_deg(array) < _BEAMWIDTH_OF_A_BODY_DEG
    if not (is_large or correction):
        layers += layers_on_a_sphere(array, layers)
    kind = DelaySteering if is_large else VectorSteering
    steering = kind(array, array.arc_deg, layers, correction)
    if array.front_deg is not None and array.is_level and fits_on_a_head(array) and not correction:
        return WithEnds(steering, array, (-1, 1), RigidSphere.LONGEST_DELAY, RigidSphere.ODDS)
    return steering


@functools.lru_cache(maxsize=4)
def stated_steering(array: Array) -> "Steering":
    """All models of an array share it, since compacting takes longer than a short file does."""
    return steering_of(array).compacted()


class Steering:
    def __init__(self, layers: Sequence[Layer]) -> None:
        self.log_prior = np.log([[layer.prior] for layer in layers], dtype=np.float32)

    def compacted(self) -> "Steering":
        """Slower to make, and faster to use."""
        return self

    def for_time_steps(self) -> Self:
        """One is too brief to outweigh a steep source's prior, and would found false sources."""
        milder = copy.copy(self)
        milder.log_prior = np.maximum(self.log_prior, -Elevations.STEEP_NATS_OF_A_STEP)
        return milder

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """From the sums, `as_rows`, to each azimuth's log-likelihood at any elevation."""
        raise NotImplementedError

    def _summed_out(self, scores: np.ndarray) -> np.ndarray:
        """From shape (layers, rows, azimuths)."""
        if len(scores) == 1:
            return scores[0]
        scores += self.log_prior[..., None]
        scores -= (top := scores.max(axis=0))
        # Underflow is slow, and what is this far down adds nothing.
        return top + np.log(np.exp(np.maximum(scores, -30, out=scores), out=scores).sum(axis=0))


class VectorSteering(Steering):
    def __init__(
        self,
        array: Array,
        azimuth_deg: np.ndarray,
        layers: Sequence[Layer],
        correction: Correction | None,
    ) -> None:
        super().__init__(layers)
        self._array, self._azimuth_deg = array, azimuth_deg
        self._layers, self._correction = layers, correction

    @functools.cached_property
    def vectors(self) -> np.ndarray:
        """A row for each azimuth of each layer."""
        count, size = len(self._azimuth_deg), 2 * len(self._array.pairs) * BINS
        vectors = np.empty((len(self._layers), count, size), np.float32)
        for rows, layer in zip(vectors, self._layers, strict=True):
            rows[:] = self._vectors_of(layer)
        return vectors.reshape(-1, size)

    def compacted(self) -> Steering:
        """The vectors of a small array change slowly with direction, so a few span them all.

        It takes a layer at a time, since all at once would be the peak of a stream's memory.
        """
        basis, count = self._basis(), len(self._layers) * len(self._azimuth_deg)
        size, rank = basis.shape
        if (size + count) * rank >= count * size:
            return self
        by_layer, lost = [], 0.0
        for layer in self._layers:
            by_layer.append(vectors := self._vectors_of(layer) @ basis)
            lost += np.sum(1 - np.vecdot(vectors, vectors).astype(float) / (size / 2)) / count
            if lost > _MAX_RELATIVE_ERROR**2:
                return self
        return fastest("steering.c", _CompiledSteering, _CompactSteering, PANEL=_PANEL)(
            self._layers, basis, np.array(by_layer).mT
        )

    def for_time_steps(self) -> Self:
        milder = super().for_time_steps()
        milder.vectors = self.vectors
        return milder

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        by_layer = self.vectors.reshape(len(self._layers), -1, self.vectors.shape[1])
        return self._summed_out(rows @ by_layer.mT)

    def _basis(self) -> np.ndarray:
        """Orthonormal columns that span a sample of the vectors."""
        count = len(self._layers) * (azimuths := len(self._azimuth_deg))
        sampled = max(int(_SAMPLED_SHARE * count), _FEWEST_SAMPLED)
        layers, places = np.divmod(np.linspace(0, count - 1, sampled, dtype=int), azimuths)
        parts = [self._vectors_of(self._layers[n], places[layers == n]) for n in sorted({*layers})]
        sample = np.concatenate(parts, dtype=float)
        powers, mixtures = np.linalg.eigh(sample @ sample.T)
        kept = powers > 1e-10 * powers[-1]
        return (sample.T @ (mixtures[:, kept] / np.sqrt(powers[kept]))).astype(np.float32)

    def _vectors_of(self, layer: Layer, places: np.ndarray | slice = slice(None)) -> np.ndarray:
        array, azimuth_deg = self._array, self._azimuth_deg[places]
        if layer.is_on_a_sphere:
            phase = _phase_on_a_sphere(array, azimuth_deg, layer)
        else:
            phase = _tdoas_s(array, azimuth_deg, layer).astype(np.float32)[..., None] * _TURNS
        if self._correction:
            phase = phase + self._correction(layer.elevation_deg)[places]
        return unit_rows(phase)


class _CompactSteering(Steering):
    def __init__(self, layers: Sequence[Layer], basis: np.ndarray, vectors: np.ndarray) -> None:
        """The shapes are (row, rank) and (layers, rank, azimuths)."""
        super().__init__(layers)
        self._basis, self._vectors = basis, np.ascontiguousarray(vectors)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return self._summed_out(rows @ self._basis @ self._vectors)


class _CompiledSteering(Steering):
    def __init__(
        self, kernels: Kernels, layers: Sequence[Layer], basis: np.ndarray, vectors: np.ndarray
    ) -> None:
        super().__init__(layers)
        vectors = np.pad(vectors, [(0, 0), (0, -vectors.shape[1] % _PANEL), (0, 0)])
        (count, rank, self._azimuths), self._steer = vectors.shape, kernels.steer
        self._kept = {"rank": rank, "layers": count, "azimuths": self._azimuths, "size": len(basis)}
        vectors = vectors.reshape(-1, self._azimuths)
        self._matrices = {"basis": _in_panels(basis), "vectors": _in_panels(vectors)}

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        maps = np.empty((len(rows), self._azimuths), np.float32)
        given = {
            "count": len(rows),
            "log_prior": self.log_prior,
            "rows": singles(rows),
            "maps": maps,
        }
        self._steer(**self._kept, **self._matrices, **given)
        return maps


def _in_panels(matrix: np.ndarray) -> np.ndarray:
    padded = np.pad(matrix, [(0, 0), (0, -matrix.shape[1] % _PANEL)])
    return packed(padded.reshape(len(matrix), -1, _PANEL).swapaxes(0, 1))


class DelaySteering(Steering):
    """A large array has too many directions for vectors, so each pair's correlation is looked up.

    A correction then counts as the delay that is nearest to it.
    """

    def __init__(
        self,
        array: Array,
        azimuth_deg: np.ndarray,
        layers: Sequence[Layer],
        correction: Correction | None,
    ) -> None:
        super().__init__(layers)
        tdoas_s = np.array([_tdoas_s(array, azimuth_deg, layer) for layer in layers])
        if correction:
            delay_of = _TURNS / (_TURNS @ _TURNS)
            tdoas_s += [correction(layer.elevation_deg) @ delay_of for layer in layers]
        lags = np.rint(np.moveaxis(tdoas_s, 2, 0) * _LAGS * FREQUENCIES_HZ[0]).astype(np.intp)
        self._lags = np.ascontiguousarray(-lags % _LAGS)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        maps = np.empty((len(rows), self._lags.shape[2]), np.float32)
        for row, out in zip(rows.astype(np.float32), maps, strict=True):
            sums = np.pad(row.view(np.complex64).reshape(-1, BINS), [(0, 0), (1, 0)])
            correlations = np.fft.irfft(sums * (_LAGS / 2), _LAGS)
            scores = np.zeros(self._lags.shape[1:], np.float32)
            for correlation, lags in zip(correlations, self._lags, strict=True):
                scores += correlation.take(lags)
            out[:] = self._summed_out(scores[:, None])
        return maps


class WithEnds(Steering):
    """A delay that is too long for a line's steering counts for the nearest end.

    It would otherwise fit no direction, and a harmonic sound would go to an alias at the other end.
    """

    def __init__(
        self, inner: Steering, array: Array, reach: Sequence[float], longest: float, odds: float
    ) -> None:
        """`reach` spans the delays of `inner`. The stated line's longest delay counts as 1."""
        self._inner, self._log_odds = inner, np.log(odds, dtype=np.float32)
        phase = free_field_phase(array, array.pairs, array.arc_deg[-1:])
        step = _DELAY_STEP_S * array.speed_of_sound_m_s / array.aperture_m
        self._beyond = {
            end: unit_rows(sign * np.multiply.outer(delays, phase[0]).astype(np.float32)).T
            for end, sign in ((0, -1), (-1, 1))
            if len(delays := np.arange(longest, sign * reach[end], -step))
        }

    def compacted(self) -> Self:
        return self._with(self._inner.compacted())

    def for_time_steps(self) -> Self:
        return self._with(self._inner.for_time_steps())

    def _with(self, inner: Steering) -> Self:
        (other := copy.copy(self))._inner = inner
        return other

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        maps = self._inner(rows)
        for end, vectors in self._beyond.items():
            maps[:, end] = np.maximum(maps[:, end], (rows @ vectors).max(axis=1) + self._log_odds)
        return maps


def _tdoas_s(array: Array, azimuth_deg: np.ndarray, layer: Layer) -> np.ndarray:
    turned_deg = azimuth_deg + layer.turn_deg
    return array.tdoas_s(array.pairs, turned_deg, layer.elevation_deg, layer.curvature)


def _phase_on_a_sphere(array: Array, azimuth_deg: np.ndarray, layer: Layer) -> np.ndarray:
    points_m = array.centred_m - sphere.centre_of(array.centred_m)
    radii_m, (first, second) = np.linalg.norm(points_m, axis=1), np.transpose(array.pairs)
    ways = angles.direction(azimuth_deg + layer.turn_deg, layer.elevation_deg)
    ka = _TURNS * radii_m.mean() / array.speed_of_sound_m_s
    phase = np.angle(sphere.pressure(ka, ways @ points_m.T / radii_m).astype(np.complex64))
    return phase[:, second] - phase[:, first]
