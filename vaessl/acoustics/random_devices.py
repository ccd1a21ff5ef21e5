"""Arrays drawn at random, in free air or on a rigid sphere, and what they make of a sound."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.random import Generator

from vaessl.conventions import SAMPLE_RATE_HZ, SPEED_OF_SOUND_M_S
from vaessl.geometry import angles
from vaessl.geometry.array import Array

RESPONSE_SAMPLES = 8000
_OVERSAMPLING = 16
_RESPONSE_HZ = scipy.fft.rfftfreq(RESPONSE_SAMPLES, 1 / SAMPLE_RATE_HZ)


@dataclass(frozen=True)
class RandomDevice:
    """The sphere is that of Brown and Duda (1998): a detour round it, and a shelving filter."""

    array: Array
    microphones_m: np.ndarray
    """Where they really are, about the centre."""
    is_housed: bool

    @staticmethod
    def drawn(rng: Generator) -> "RandomDevice":
        count = rng.choice([2, 3, 4, 6], p=[0.5, 0.08, 0.36, 0.06])
        sizes_m = [0.04, 0.13] if rng.random() < 0.7 else [0.02, 0.7]
        shape = rng.choice(
            ["ring", "line", "flat", "solid", "sphere"], p=[0.61, 0.09, 0.14, 0.09, 0.07]
        )
        aperture_m = np.exp(rng.uniform(*np.log([0.06, 0.22] if shape == "sphere" else sizes_m)))
        points = rng.normal(size=(count, 3)) * {"line": [0, 1, 0], "flat": [1, 1, 0]}.get(shape, 1)
        if shape in ("ring", "sphere") or count == 2:
            points = angles.direction(np.arange(count) * 360 / count)
        points = angles.rotate(points, rng.uniform(0, 360))
        array = Array.of(points * aperture_m / Array.of(points).aperture_m)
        true_m = array.centred_m + rng.normal(0, 2e-4, points.shape)
        return RandomDevice(array, true_m, shape == "sphere")

    def responses(self, points_m: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Shape (microphones, samples), to image sources at these points about the centre."""
        paths_m = np.linalg.norm(points_m - self.microphones_m[:, None], axis=2)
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
        return float(np.linalg.norm(self.array.centred_m[0]))

    def _round_the_sphere(self, ways: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cosines = self.array.centred_m @ ways.T / np.linalg.norm(ways, axis=1) / self._radius_m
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
