"""Arrays drawn at random, in free air or on a rigid sphere, and what they make of a sound."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.random import Generator

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ, SPEED_OF_SOUND_M_S

RESPONSE_SAMPLES = 8000
_OVERSAMPLING = 6
_RESPONSE_HZ = scipy.fft.rfftfreq(RESPONSE_SAMPLES, 1 / SAMPLE_RATE_HZ).astype(np.float32)
_SHAPES = {"ring": 0.5, "line": 0.15, "flat": 0.1, "solid": 0.11, "sphere": 0.09, "ball": 0.05}


@dataclass(frozen=True)
class RandomDevice:
    """The sphere is that of Brown and Duda (1998): a detour round it, and a shelving filter."""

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
        is_housed = shape in ("sphere", "ball")
        sizes_m = [0.04, 0.14] if rng.random() < (0.65 if shape == "ring" else 0.3) else [0.03, 0.9]
        aperture_m = np.exp(rng.uniform(*np.log([0.06, 0.22] if is_housed else sizes_m)))
        points = rng.normal(size=(count, 3)) * {"line": [0, 1, 0], "flat": [1, 1, 0]}.get(shape, 1)
        if shape in ("ring", "sphere") or count == 2:
            points = angles.direction(np.arange(count) * 360 / count)
        elif shape == "ball":
            points /= np.linalg.norm(points, axis=1, keepdims=True)
        points -= points.mean(axis=0) * (not is_housed)
        points = angles.rotate(points, rng.uniform(0, 360))
        points *= aperture_m / (2 if is_housed else Array.of(points).aperture_m)
        return RandomDevice(Array.of(points), points + rng.normal(0, 2e-4, points.shape), is_housed)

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
            true_m = true_m * rng.choice([1, rng.uniform(1, 1.2)])
        elif array.front_deg is not None and count > 2 and rng.random() < 0.25:
            places_m = array.centred_m @ angles.direction(array.front_deg + 90)
            radius_m = max(np.abs(places_m).max() / rng.uniform(0.2, 0.6), 0.05)
            is_housed = radius_m < 0.2  # A line on a body.
            on_body_m = radius_m * angles.direction(
                array.front_deg + np.degrees(np.arcsin(places_m / radius_m))
            )
            true_m = on_body_m if is_housed else true_m
        elif count > 3 and rng.random() < 0.35:
            error_m = rng.uniform(0, 0.003)
            is_late = (rng.random((count, 1)) < 0.4).repeat(rng.choice([1, 2]), axis=0)  # In pairs.
            late_s += is_late[:count] * rng.choice([0, 1, 1, 1, 2]) / SAMPLE_RATE_HZ
            corners_hz = rng.uniform(50, 200, (count, 1))
        elif array.dimensions == 3 and rng.random() < 0.15:
            true_m = true_m * np.exp(rng.uniform(-1.6, 0.5))  # Or a wrong speed of sound.
        true_m = true_m * rng.normal(1, 0.015)  # As the air is warmer or colder.
        errors_m = rng.normal(0, error_m * (not is_housed), true_m.shape)
        return RandomDevice(array, true_m + errors_m, is_housed, late_s, corners_hz)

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
        apart_m = points_m - self.microphones_m[:, None]
        paths_m = np.sqrt(np.vecdot(apart_m, apart_m))
        gains, paths_m = gains / paths_m, paths_m - paths_m.min()
        if not self.is_housed:
            return scipy.fft.irfft(_impulses(paths_m, gains))
        detours_m, boosts = self._round_the_sphere(points_m)
        plain, boosted = (_impulses(paths_m + detours_m, g) for g in (gains, gains * boosts))
        return scipy.fft.irfft(plain + boosted * self._shelf(_RESPONSE_HZ))

    def housing(self, ways: np.ndarray, hertz: np.ndarray) -> np.ndarray:
        """Its response over that of free air, of shape (microphones, directions, frequencies)."""
        if not self.is_housed:
            return np.ones((self.array.microphones, len(ways), 1), np.complex64)
        detours_m, boosts = self._round_the_sphere(ways)
        return _delayed(detours_m, hertz) * (1 + boosts[..., None] * self._shelf(hertz))

    def plane_waves(self, ways: np.ndarray, hertz: np.ndarray) -> np.ndarray:
        """Its whole response, in the same shape."""
        return _delayed(-self.microphones_m @ ways.T, hertz) * self.housing(ways, hertz)

    @property
    def _radius_m(self) -> float:
        return float(np.linalg.norm(self.microphones_m[0]))

    def _round_the_sphere(self, ways: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cosines = self.microphones_m @ ways.T / np.linalg.norm(ways, axis=1) / self._radius_m
        incidence = np.arccos(cosines.clip(-1, 1))
        detours_m = self._radius_m * (incidence - np.pi / 2 + cosines) * (cosines < 0)
        return detours_m, 0.05 + 0.95 * np.cos(1.2 * incidence)

    def _shelf(self, hertz: np.ndarray) -> np.ndarray:
        return 1j * hertz / (1j * hertz + SPEED_OF_SOUND_M_S / np.pi / self._radius_m)


def _delayed(paths_m: np.ndarray, hertz: np.ndarray) -> np.ndarray:
    phase = (-2 * np.pi / SPEED_OF_SOUND_M_S * paths_m[..., None] * hertz).astype(np.float32)
    return np.cos(phase) + 1j * np.sin(phase)


def _impulses(paths_m: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The spectrum of each row's impulses, placed between samples by way of a finer grid."""
    fine = RESPONSE_SAMPLES * _OVERSAMPLING
    share, whole = np.modf((paths_m / SPEED_OF_SOUND_M_S * SAMPLE_RATE_HZ + 40) * _OVERSAMPLING)
    index = whole.astype(int) + fine * np.arange(len(gains))[:, None]
    trains = np.zeros(fine * len(gains), np.float32)
    np.add.at(trains, index, (gains * (1 - share)).astype(np.float32))
    np.add.at(trains, index + 1, (gains * share).astype(np.float32))
    return scipy.fft.rfft(trains.reshape(-1, fine))[:, : len(_RESPONSE_HZ)]
