"""Arrays drawn at random, in free air or on a rigid sphere, and what they make of a sound."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.polynomial.legendre import legvander
from numpy.random import Generator
from scipy.sparse import csr_array

from vaessl.core import angles, sphere
from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ, SPEED_OF_SOUND_M_S

RESPONSE_SAMPLES = 8000
_OVERSAMPLING, _LEAD_SAMPLES = 6, 40
_RESPONSE_HZ = scipy.fft.rfftfreq(RESPONSE_SAMPLES, 1 / SAMPLE_RATE_HZ).astype(np.float32)
_IN_FREE_AIR = {"ring": 0.46, "line": 0.14, "flat": 0.1, "solid": 0.1}
_ON_A_SPHERE = {"equator": 0.08, "scattered": 0.05, "hearing aids": 0.04, "arc": 0.03}
_SHAPES = _IN_FREE_AIR | _ON_A_SPHERE


@dataclass(frozen=True)
class RandomDevice:
    array: Array
    microphones_m: np.ndarray
    """Where they really are, about the centre of the array or of its sphere."""
    is_housed: bool
    late_s: np.ndarray | float = 0
    corners_hz: np.ndarray | float = 0
    """Of each channel, as a column: its delay, and where its bass falls off."""

    @staticmethod
    def drawn(rng: Generator) -> "RandomDevice":
        count = rng.choice([2, 3, 4, 5, 6, 7], p=[0.44, 0.08, 0.37, 0.04, 0.04, 0.03])
        shape = rng.choice(list(_SHAPES), p=list(_SHAPES.values()))
        if shape in _ON_A_SPHERE:
            points = angles.rotate(_on_a_sphere(shape, count, rng), rng.uniform(0, 360))
            return RandomDevice(Array.of(points), points, True)
        sizes_m = [0.04, 0.14] if rng.random() < (0.65 if shape == "ring" else 0.3) else [0.03, 0.9]
        points = rng.normal(size=(count, 3)) * {"line": [0, 1, 0], "flat": [1, 1, 0]}.get(shape, 1)
        if shape == "ring" or count == 2:
            points = angles.direction(np.arange(count) * 360 / count)
        points = angles.rotate(points - points.mean(axis=0), rng.uniform(0, 360))
        points *= np.exp(rng.uniform(*np.log(sizes_m))) / Array.of(points).aperture_m
        return RandomDevice(Array.of(points), points + rng.normal(0, 2e-4, points.shape), False)

    @staticmethod
    def small(rng: Generator, share_on_a_sphere: float = 0) -> "RandomDevice":
        """A pair or a ring of four in free air, or else a tetrahedron on a ball."""
        is_on_a_sphere = rng.random() < share_on_a_sphere
        count = 4 if is_on_a_sphere else rng.choice([2, 4], p=[0.7, 0.3])
        azimuths_deg = rng.uniform(0, 360) + np.arange(count) * 360 / count
        ways = angles.direction(azimuths_deg, [35, -35, 35, -35] if is_on_a_sphere else 0)
        smallest_m = 0.01 if share_on_a_sphere and not is_on_a_sphere else 0.025
        points = ways * rng.uniform(smallest_m, 0.09 if is_on_a_sphere else 0.06)
        return RandomDevice(Array.of(points), points, is_on_a_sphere)

    @staticmethod
    def simple(rng: Generator) -> "RandomDevice":
        return RandomDevice.regular(rng) if rng.random() < 0.3 else RandomDevice.small(rng, 0.5)

    @staticmethod
    def housed(rng: Generator) -> "RandomDevice":
        """Two ears on a head, or four microphones scattered over a ball."""
        if rng.random() < 0.25:
            points = rng.uniform(0.07, 0.1) * angles.direction([-90, 90])
        else:
            places_deg = rng.normal([[0, 90, 180, 270], [35, -35, 35, -35]], rng.uniform(0, 35))
            points = rng.uniform(0.04, 0.11) * angles.direction(*places_deg)
        return RandomDevice(Array.of(points), points, True)

    @staticmethod
    def worn(rng: Generator) -> "RandomDevice":
        """Two ears, or two hearing aids."""
        ears = rng.uniform(0.07, 0.1) * angles.direction([-90, 90])
        points = ears if rng.random() < 0.6 else _on_a_sphere("hearing aids", 2, rng)
        return RandomDevice(Array.of(points), points, True)

    @staticmethod
    def regular(rng: Generator) -> "RandomDevice":
        """A line, a ring or a tetrahedron, which points at random seldom come near."""
        shape, is_housed = rng.choice(["line", "ring", "tetrahedron"]), rng.random() < 0.4
        count = rng.choice([3, 4, 5, 6, 7, 12], p=[0.2, 0.3, 0.15, 0.2, 0.1, 0.05])
        if shape == "line":
            points, is_housed = np.outer(np.linspace(-1, 1, count), [0, 1, 0]), False
        elif shape == "ring":
            points = angles.direction(np.arange(count) * 360 / count)
        else:
            points = angles.direction(rng.normal([0, 90, 180, 270], 8), [35, -35, 35, -35])
        largest_m = 0.11 if is_housed or shape == "ring" else 0.2 if shape == "line" else 0.6
        points = points * np.exp(rng.uniform(*np.log([0.025, largest_m])))
        return RandomDevice(Array.of(points), points, is_housed)

    def as_built(self, rng: Generator) -> "RandomDevice":
        """No device is quite as stated, and some are far from it.

        Only faults that a recording can show are drawn. A pair with a late channel sounds like a
        sound pair, and would teach the head to doubt every pair.
        """
        array, count = self.array, self.array.microphones
        true_m, is_housed, error_m = self.microphones_m, self.is_housed, rng.uniform(0, 5e-4)
        late_s, corners_hz = np.zeros((count, 1)), rng.normal(50, 3, (count, 1))
        if is_housed:
            true_m = self._on_a_real_body(rng)
        elif array.front_deg is not None and count > 2 and rng.random() < 0.25:
            places_m = array.centred_m @ angles.direction(array.front_deg + 90)
            radius_m = max(np.abs(places_m).max() / rng.uniform(0.2, 0.6), 0.05)
            is_housed = radius_m < 0.2  # A line on a body.
            on_body_m = radius_m * angles.direction(
                array.front_deg + np.degrees(np.arcsin(places_m / radius_m))
            )
            true_m = on_body_m if is_housed else true_m
        elif array.dimensions == 3 and rng.random() < 0.1:
            true_m = true_m * np.exp(rng.uniform(-1.6, 0.5))  # Or a wrong speed of sound.
        elif array.dimensions == 2 and rng.random() < 0.05:
            true_m = true_m * rng.uniform(0.8, 1.4)
        if count > 3 and rng.random() < (0.2 if is_housed else 0.35):
            error_m = rng.uniform(0, 0.003)
            is_late = (rng.random((count, 1)) < 0.4).repeat(rng.choice([1, 2]), axis=0)  # In pairs.
            late_s += is_late[:count] * rng.choice([0, 1, 1, 1, 2]) / SAMPLE_RATE_HZ
            corners_hz = rng.uniform(50, 200, (count, 1))
        true_m = true_m * rng.normal(1, 0.015)  # As the air is warmer or colder.
        errors_m = rng.normal(0, error_m * (not is_housed), true_m.shape)
        return RandomDevice(array, true_m + errors_m, is_housed, late_s, corners_hz)

    def _on_a_real_body(self, rng: Generator) -> np.ndarray:
        """Its size is guessed. Two ears, or hearing aids, lie off the line through its centre."""
        ways = self.microphones_m / self._radius_m
        if self.is_worn:
            ways = ways + rng.normal(0, 0.12, 3) + rng.normal(0, 0.02, ways.shape)
        scale = rng.uniform(0.87, 1.13) if self.is_worn or rng.random() < 0.5 else 1
        return scale * self._radius_m * ways / np.linalg.norm(ways, axis=1, keepdims=True)

    @property
    def is_worn(self) -> bool:
        return self.is_housed and sphere.is_a_head(self.microphones_m)

    @property
    def is_as_stated(self) -> bool:
        """As nearly as a well-built array is."""
        off_m = self.microphones_m - self.microphones_m.mean(axis=0) - self.array.centred_m
        is_near = np.linalg.norm(off_m, axis=1).mean() < 0.025 * self.array.aperture_m
        return bool(is_near and not self.is_housed and not np.ptp(self.late_s))

    def channels(self, hertz: np.ndarray) -> np.ndarray:
        """What each does to the sound at its microphone."""
        bass = 1j * hertz / (1j * hertz + self.corners_hz + 1e-3)
        return (bass * np.exp(-2j * np.pi * hertz * self.late_s)).astype(np.complex64)

    def responses(self, points_m: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Shape (microphones, samples), to image sources at these points about the centre."""
        if self.is_housed:
            return scipy.fft.irfft(self._round_the_sphere(points_m, gains))
        apart_m = points_m - self.microphones_m[:, None]
        paths_m = np.sqrt(np.vecdot(apart_m, apart_m))
        return scipy.fft.irfft(_impulses(paths_m - paths_m.min(), gains / paths_m))

    def housing(self, ways: np.ndarray, hertz: np.ndarray) -> np.ndarray:
        """Its response over that of free air, of shape (microphones, directions, frequencies)."""
        if not self.is_housed:
            return np.ones((self.array.microphones, len(ways), 1), np.complex64)
        return self.plane_waves(ways, hertz) * _delayed(self.microphones_m @ ways.T, hertz)

    def plane_waves(self, ways: np.ndarray, hertz: np.ndarray) -> np.ndarray:
        """Its whole response, in the same shape."""
        if not self.is_housed:
            return _delayed(-self.microphones_m @ ways.T, hertz)
        cosines = self.microphones_m @ ways.T / self._radius_m
        return sphere.pressure(self._ka(hertz), cosines).astype(np.complex64)

    @property
    def _radius_m(self) -> float:
        return float(np.linalg.norm(self.microphones_m[0]))

    def _ka(self, hertz: np.ndarray) -> np.ndarray:
        return 2 * np.pi * self._radius_m / SPEED_OF_SOUND_M_S * hertz.astype(float)

    @functools.cached_property
    def _modes(self) -> np.ndarray:
        return sphere.modes(self._ka(_RESPONSE_HZ)).astype(np.complex64)

    def _round_the_sphere(self, points_m: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Each order of the series has one train of impulses, and one filter for all of them.

        A wave reaches the centre on a whole sample, which changes nothing between microphones.
        """
        paths_m = np.linalg.norm(points_m, axis=1)
        cosines = points_m @ self.microphones_m.T / paths_m[:, None] / self._radius_m
        terms = legvander(cosines.astype(np.float32), len(self._modes) - 1)
        places = np.rint(_samples(paths_m - paths_m.min())).astype(int), np.arange(len(gains))
        impulses = csr_array((gains / paths_m, places), (RESPONSE_SAMPLES, len(gains)), np.float32)
        trains = scipy.fft.rfft(impulses @ terms.reshape(len(gains), -1), axis=0)
        return np.einsum("fmn,nf->mf", trains.reshape(-1, *terms.shape[1:]), self._modes)


def _on_a_sphere(shape: str, count: int, rng: Generator) -> np.ndarray:
    """An arc is as on glasses or a robot's brow, or it closes to a ring above the equator."""
    radius_m = np.exp(rng.uniform(*np.log([0.03, 0.11])))
    if shape == "hearing aids":
        along_deg = np.linspace(-1, 1, rng.choice([2, 3])) * rng.uniform(3, 8)
        return rng.uniform(0.07, 0.1) * angles.direction(np.append(along_deg - 90, along_deg + 90))
    if shape == "arc":
        count = max(count, 3)
        azimuths_deg = np.arange(count) * rng.choice([360, rng.uniform(150, 300)]) / count
        return rng.uniform(0.05, 0.11) * angles.direction(azimuths_deg, rng.uniform(0, 50))
    if shape == "equator" or count == 2:
        return radius_m * angles.direction(np.arange(count) * 360 / count)
    points = rng.normal(size=(count, 3))
    return radius_m * points / np.linalg.norm(points, axis=1, keepdims=True)


def _samples(paths_m: np.ndarray) -> np.ndarray:
    return paths_m / SPEED_OF_SOUND_M_S * SAMPLE_RATE_HZ + _LEAD_SAMPLES


def _delayed(paths_m: np.ndarray, hertz: np.ndarray) -> np.ndarray:
    phase = (-2 * np.pi / SPEED_OF_SOUND_M_S * paths_m[..., None] * hertz).astype(np.float32)
    return np.cos(phase) + 1j * np.sin(phase)


def _impulses(paths_m: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The spectrum of each row's impulses, placed between samples by way of a finer grid."""
    fine = RESPONSE_SAMPLES * _OVERSAMPLING
    share, whole = np.modf(_samples(paths_m) * _OVERSAMPLING)
    index = whole.astype(int) + fine * np.arange(len(gains))[:, None]
    trains = np.zeros(fine * len(gains), np.float32)
    np.add.at(trains, index, (gains * (1 - share)).astype(np.float32))
    np.add.at(trains, index + 1, (gains * share).astype(np.float32))
    return scipy.fft.rfft(trains.reshape(-1, fine))[:, : len(_RESPONSE_HZ)]
