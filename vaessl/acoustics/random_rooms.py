"""Rooms drawn at random, whose responses take milliseconds."""

import numpy as np
import scipy.fft
from numpy.random import Generator

from vaessl.acoustics.sounds import amplitude
from vaessl.conventions import SAMPLE_RATE_HZ, SPEED_OF_SOUND_M_S
from vaessl.geometry import angles
from vaessl.geometry.array import Array

RESPONSE_SAMPLES = 8000
_OVERSAMPLING = 16
_IMAGE_ORDER = 5
_LATE_RAYS = 2500
_CELLS = np.mgrid[(slice(-_IMAGE_ORDER, _IMAGE_ORDER + 1),) * 3].reshape(3, -1).T


class RandomRoom:
    """A shoebox: image sources for the early echoes, and rays from anywhere for the late."""

    def __init__(self, rng: Generator) -> None:
        self._rng = rng
        self._size = rng.uniform([3, 3, 2.3], [10, 8, 3.8])
        self.centre = np.append(self._size[:2] * rng.uniform(0.2, 0.8, 2), rng.uniform(0.7, 1.6))
        self._volume = self._size.prod()
        surface = 2 * (self._volume / self._size).sum()
        self._rt60_s = rng.triangular(0.1, 0.55, 1.1)
        self._reflection = np.sqrt(np.exp(-0.161 * self._volume / surface / self._rt60_s))

    def place(self, array: Array) -> np.ndarray:
        rng = self._rng
        while True:
            elevation_deg = rng.choice(
                [0, rng.normal(8, 12), rng.uniform(-20, 55)], p=[0.4, 0.5, 0.1]
            )
            range_m = max(rng.triangular(0.5, 1.4, 3.5), 1.5 * array.aperture_m)
            point = self.centre + range_m * angles.direction(rng.uniform(0, 360), elevation_deg)
            if np.all((point > 0.2) & (point < self._size - 0.2)):
                return point

    def responses(self, source: np.ndarray, microphones: np.ndarray) -> np.ndarray:
        rng = self._rng
        images = _CELLS * self._size + np.where(_CELLS % 2, self._size - source, source)
        walls = self._reflection ** rng.uniform(0.5, 1.6, 3)
        gains = np.exp(np.abs(_CELLS) @ np.log(walls))
        # A talker who faces the array, or half away from it, is louder or softer than the echoes.
        gains[len(gains) // 2] *= amplitude(rng.choice([0, rng.uniform(-4, 6)]))
        early_m = (_IMAGE_ORDER + 0.5) * self._size.min()
        early = np.linalg.norm(images - self.centre, axis=1) < early_m
        last_m = (RESPONSE_SAMPLES - 100) / SAMPLE_RATE_HZ * SPEED_OF_SOUND_M_S
        paths_m = rng.uniform(early_m, last_m, _LATE_RAYS)
        rays = rng.normal(size=(_LATE_RAYS, 3)) * [1, 1, rng.uniform(0.3, 1)]
        rays *= (paths_m / np.linalg.norm(rays, axis=1))[:, None]
        images_a_ray = 4 * np.pi * paths_m**2 * (last_m - early_m) / _LATE_RAYS / self._volume
        decay = amplitude(-60 * paths_m / SPEED_OF_SOUND_M_S / self._rt60_s)
        late = rng.choice([-1, 1], _LATE_RAYS) * np.sqrt(images_a_ray) * decay
        points, gains = (
            np.vstack([images[early], self.centre + rays]),
            np.append(gains[early], late),
        )
        distances_m = np.linalg.norm(points - microphones[:, None], axis=2)
        return _impulses(distances_m / SPEED_OF_SOUND_M_S, gains / distances_m)


def _impulses(delays_s: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Each row's impulses, placed between samples by linear interpolation on a finer grid."""
    fine = RESPONSE_SAMPLES * _OVERSAMPLING
    share, whole = np.modf((delays_s * SAMPLE_RATE_HZ + 40) * _OVERSAMPLING)
    index = whole.astype(int) + fine * np.arange(len(gains))[:, None]
    trains = np.zeros(fine * len(gains), np.float32)
    np.add.at(trains, index, (gains * (1 - share)).astype(np.float32))
    np.add.at(trains, index + 1, (gains * share).astype(np.float32))
    return scipy.fft.irfft(scipy.fft.rfft(trains.reshape(-1, fine)), RESPONSE_SAMPLES)
