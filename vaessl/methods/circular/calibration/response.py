"""The array response: the phase of each microphone m, for a plane wave from the direction u.

    ψ_m(u, f) = k · s · p_m · u + sphere(k · s · a, u) + A(u)ᵀ W_m B(f) + Σ_j c(u, θ_j) R_jm(f)

k is the wavenumber, p_m the stated position and s one scale. The second term is that of a rigid
sphere of radius a, if there is one. A holds 1, u and harmonics of the azimuth, and B holds k and
smooth bumps. So W has a block for each `Part` but the scale and the turn of the whole array. The
last term is the remainder, which is interpolated between the labelled azimuths θ.
"""

import enum
import functools
from dataclasses import dataclass, field, replace

import numpy as np

from vaessl.core import angles, sphere
from vaessl.core.array import Array
from vaessl.core.libraries import AnyArray, library_of, without_gradient
from vaessl.engine.spectra.stft import BINS, FREQUENCIES_HZ
from vaessl.methods.circular.calibration.surface import Surface
from vaessl.methods.circular.calibration.tuning import Fitting, Remainders

# Stored models hold coefficients of these bases, which therefore never change.
_PITCH, _CENTRES = np.sqrt(FREQUENCIES_HZ / FREQUENCIES_HZ[-1]), np.linspace(0.15, 1, 9)
_BUMPS = np.exp(-(((_PITCH[:, None] - _CENTRES) / np.diff(_CENTRES)[0]) ** 2))
# Many microphones average their own departures out, and would make the fit slow.
_HARMONICS_OF_ALL_MICROPHONES = 16


class Part(enum.IntEnum):
    SCALE = 0
    POSITIONS = 1
    DELAYS = 2
    PHASES = 3
    RESIDUAL = 4
    TURN = 5


@dataclass(frozen=True)
class ArrayResponse:
    array: Array
    is_sphere: bool
    values: AnyArray
    """log s, W, and the turn in degrees. All are 0 for the array as it is stated."""
    span_deg: float = 0
    """Of a line on the front of a sphere: the angle at its centre from the middle to an end."""
    surface: Surface | None = None
    """Only while it is fitted. A model keeps nothing of the room here."""
    knots_deg: np.ndarray = field(default_factory=lambda: np.empty(0))
    remainder: np.ndarray = field(default_factory=lambda: np.empty(0))
    """θ, and R in radians, of shape (knots, microphones, bins). They are added last, if at all."""

    @staticmethod
    def stated(array: Array, is_sphere: bool = False, span_deg: float = 0) -> "ArrayResponse":
        count = array.microphones * (4 + 2 * len(_harmonics(array))) * (1 + len(_CENTRES))
        return ArrayResponse(array, is_sphere, np.zeros(count + 2), span_deg)

    @property
    def is_learned(self) -> bool:
        """Whether it departs from the stated array at all."""
        return self.is_sphere or bool(self.values.any() or len(self.knots_deg))

    @property
    def is_a_head(self) -> bool:
        return self.is_sphere and sphere.is_a_head(self.points_m)

    @functools.cached_property
    def matters(self) -> bool:
        """Whether it departs from the stated array by enough to move an estimate."""
        directions_deg, stated = along_the_arc(self.array)[::10], ArrayResponse.stated(self.array)
        own_m, stated_m = (each.path_lengths_m(directions_deg) for each in (self, stated))
        departure_deg = np.degrees(np.linalg.norm(own_m - stated_m) / np.linalg.norm(stated_m))
        return bool(departure_deg > Fitting.LEAST_DEPARTURE_DEG)

    @property
    def housing(self) -> tuple[bool, float]:
        """Responses that have the same can be averaged by their values."""
        return self.is_sphere, self.span_deg

    @property
    def surroundings(self) -> tuple[object, ...]:
        return *self.housing, self.surface

    @property
    def coefficients(self) -> AnyArray:
        """W, of shape (microphones, A, B). Those of k are in metres, and the rest in radians."""
        return self.values[1:-1].reshape(self.array.microphones, -1, 1 + len(_CENTRES))

    @property
    def parts(self) -> np.ndarray:
        """The part that each of the values belongs to."""
        parts = np.full(self.coefficients.shape, Part.RESIDUAL)
        parts[:, 0], parts[:, 0, 0], parts[:, 1:4, 0] = Part.PHASES, Part.DELAYS, Part.POSITIONS
        return np.r_[Part.SCALE, parts.ravel(), Part.TURN]

    @property
    def points_m(self) -> np.ndarray:
        """As stated, but about the sphere's centre."""
        return _about_the_centre(self.array, self.is_sphere, self.span_deg)

    @property
    def radius_m(self) -> AnyArray:
        stated_m = np.linalg.norm(self.points_m, axis=1).mean()
        return library_of(self.values).exp(self.values[0]) * stated_m

    @property
    def front_deg(self) -> float | None:
        """Where it faces, if it hears behind as in front."""
        front_deg = self.array.front_deg
        return None if front_deg is None or self.span_deg else front_deg + float(self.values[-1])

    @property
    def frequency_basis(self) -> np.ndarray:
        """B, of shape (bins, B)."""
        return np.column_stack([2 * np.pi * FREQUENCIES_HZ / self.array.speed_of_sound_m_s, _BUMPS])

    def direction_basis(self, directions_deg: AnyArray) -> AnyArray:
        """A, from rows of an azimuth and an elevation."""
        xp, orders = library_of(directions_deg), [0, 1, *_harmonics(self.array)]
        azimuth, elevation = xp.deg2rad(directions_deg).T
        azimuth = azimuth - xp.deg2rad(self.values[-1])
        waves = [xp.cos(elevation) ** n * f(n * azimuth) for n in orders for f in (xp.cos, xp.sin)]
        return xp.stack([waves[0], *waves[2:4], xp.sin(elevation), *waves[4:]], 1)

    def phase(self, directions_deg: AnyArray, bins: int = BINS) -> AnyArray:
        """ψ, unwrapped, of shape (directions, microphones, the lowest bins)."""
        xp, by_direction = library_of(self.values), self.direction_basis(directions_deg)
        by_bin, ways = xp.asarray(self.frequency_basis[:bins]), by_direction[:, 1:4]
        weights = xp.tensordot(by_direction, self.coefficients, ([1], [1]))
        weights[..., 0] += xp.exp(self.values[0]) * ways @ xp.asarray(self.points_m.T)
        phase = xp.tensordot(weights, by_bin, ([2], [1]))
        if self.is_sphere:
            phase = phase + self._on_the_sphere(sphere.scattered_phase(), ways, by_bin[:, 0])
        if self.surface:
            phase += self.surface.phase(self.array.centred_m, ways, by_bin[:, 0])
        if len(self.knots_deg):
            shares = correlation(directions_deg, self.knots_deg)
            phase += np.tensordot(shares, self.remainder[..., :bins], 1)
        return phase

    def pair_phase(self, directions_deg: AnyArray, bins: int = BINS) -> AnyArray:
        """That of each pair's steering vector, of shape (directions, pairs, bins)."""
        phase, (first, second) = self.phase(directions_deg, bins), np.transpose(self.array.pairs)
        return phase[:, second] - phase[:, first]

    def shadow(self, directions_deg: np.ndarray, bands: int) -> np.ndarray:
        """Each microphone's log-magnitude less their mean: (directions, microphones, bands)."""
        if not self.is_sphere:
            return np.zeros((len(directions_deg), self.array.microphones, bands))
        wavenumbers = self.frequency_basis[:, 0].reshape(bands, -1).mean(axis=1)
        ways = self.direction_basis(directions_deg)[:, 1:4]
        levels = self._on_the_sphere(sphere.log_magnitude(), ways, wavenumbers)
        return levels - levels.mean(axis=1, keepdims=True)

    def _on_the_sphere(self, table: np.ndarray, ways: AnyArray, wavenumbers: AnyArray) -> AnyArray:
        xp, points_m = library_of(self.values), self.points_m
        cosines = ways @ xp.asarray(points_m.T / np.linalg.norm(points_m, axis=1))
        by_angle = _interpolated(xp.asarray(table).T, wavenumbers * self.radius_m / sphere.STEP_KA)
        angle = xp.arccos(cosines.clip(-1 + 1e-9, 1 - 1e-9))
        return _interpolated(by_angle.T, angle / sphere.STEP_RAD)

    def departure(self, elevation_deg: float = 0) -> np.ndarray:
        """Of each pair's phase from that of the stated array, at each degree of its arc."""
        directions_deg = along_the_arc(self.array, elevation_deg)
        stated = ArrayResponse.stated(self.array).pair_phase(directions_deg)
        return (self.pair_phase(directions_deg) - stated).astype(np.float32)

    def path_lengths_m(self, directions_deg: np.ndarray) -> np.ndarray:
        """How much nearer each microphone seems than their mean, in the open and over all bins."""
        wavenumbers = self.frequency_basis[:, 0]
        phase = replace(self, surface=None).phase(directions_deg)
        nearer_m = phase @ wavenumbers / (wavenumbers @ wavenumbers)
        return nearer_m - nearer_m.mean(axis=1, keepdims=True)

    def in_free_air(self) -> tuple[Array, np.ndarray]:
        """The array that comes nearest to it, and the seconds by which each channel is late.

        It keeps the stated line or plane, and is large enough for all of the delays.
        """
        if not self.is_learned:
            return self.array, np.zeros(self.array.microphones)
        heights = (0,) if self.array.is_level else (-20, 10, 40)
        directions_deg = np.concatenate([along_the_arc(self.array, up) for up in heights])
        nearer_m, stated_m = self.path_lengths_m(directions_deg), self.array.centred_m
        onto_its_own = np.linalg.pinv(stated_m, rtol=0.05) @ stated_m
        ways = angles.direction(*directions_deg.T) @ onto_its_own
        fitted = np.linalg.lstsq(np.column_stack([np.ones(len(ways)), ways]), nearer_m, 1e-6)[0]
        vectors = (nearer_m - fitted[0]) @ np.linalg.pinv(fitted[1:], rtol=0.05)
        positions_m = fitted[1:].T * np.linalg.norm(vectors, axis=1).max()
        array = replace(self.array, positions_m=Array.of(positions_m.round(6)).positions_m)
        return array, -fitted[0] / self.array.speed_of_sound_m_s


def along_the_arc(array: Array, elevation_deg: float = 0) -> np.ndarray:
    return np.column_stack([array.arc_deg, np.full(len(array.arc_deg), elevation_deg)])


def correlation(directions_deg: np.ndarray, knots_deg: np.ndarray) -> np.ndarray:
    """c, of shape (directions, knots). It fades overhead, where there is no azimuth."""
    azimuth, elevation = np.radians(directions_deg).T[..., None]
    chords = 2 * np.abs(np.sin((azimuth - np.radians(knots_deg)) / 2))
    widths = chords / np.radians(Remainders.WIDTH_DEG)
    return np.cos(elevation) * (1 + widths) * np.exp(-widths)


def _harmonics(array: Array) -> range:
    return range(2, 2 + _HARMONICS_OF_ALL_MICROPHONES // array.microphones)


@functools.lru_cache(maxsize=16)
def _about_the_centre(array: Array, is_sphere: bool, span_deg: float) -> np.ndarray:
    if span_deg and array.front_deg is not None:
        front, along = angles.direction(array.front_deg + np.array([0, 90]))
        along_m = array.centred_m @ along
        along_m -= (along_m.min() + along_m.max()) / 2
        radius_m = along_m.max() / np.sin(np.radians(span_deg))
        return np.outer(along_m, along) + np.outer(np.sqrt(radius_m**2 - along_m**2), front)
    centre_m = sphere.centre_of(array.centred_m) if is_sphere else None
    return array.centred_m if centre_m is None else array.centred_m - centre_m


def _interpolated(table: AnyArray, rows: AnyArray) -> AnyArray:
    xp = library_of(table)
    below = xp.asarray(without_gradient(rows), dtype=xp.int64).clip(0, len(table) - 2)
    share = (rows - below)[..., None]
    return table[below] * (1 - share) + table[below + 1] * share
