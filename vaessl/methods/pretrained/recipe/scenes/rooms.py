"""Rooms and open ground drawn at random, as image sources about the array's centre."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from vaessl.core import angles
from vaessl.core.conventions import SAMPLE_RATE_HZ, SPEED_OF_SOUND_M_S
from vaessl.methods.pretrained.recipe.scenes.devices import RESPONSE_SAMPLES, RandomDevice
from vaessl.simulation.sounds import amplitude

_IMAGE_ORDER = 5
_LATE_RAYS = 2000
_CELLS = np.mgrid[(slice(-_IMAGE_ORDER, _IMAGE_ORDER + 1),) * 3].reshape(3, -1).T
_PLACES = {"in the open": 0.74, "on a table": 0.13, "by a wall": 0.13}


class Images(NamedTuple):
    points_m: np.ndarray
    gains: np.ndarray
    leaving: np.ndarray
    """The way in which each one's sound leaves the source."""


class RandomRoom:
    """A shoebox: image sources for the early echoes, and rays from anywhere for the late."""

    def __init__(self, device: RandomDevice, rng: Generator) -> None:
        self._rng, self._nearest_m = rng, 1.5 * device.array.aperture_m
        self._size = rng.uniform([3, 3, 2.3], [11, 8, 3.8])
        self._centre = np.append(self._size[:2] * rng.uniform(0.2, 0.8, 2), rng.uniform(0.7, 1.6))
        clear_m = np.abs(device.microphones_m).max(axis=0)
        if device.is_housed:
            clear_m[:] = np.linalg.norm(device.microphones_m[0])
        match rng.choice(list(_PLACES), p=list(_PLACES.values())):
            case "on a table":  # The floor stands for a wide one.
                self._centre[2] = clear_m[2] + rng.uniform(0.005, 0.08)
            case "by a wall":
                self._centre[0] = clear_m[0] + rng.uniform(0.01, 0.35)
        self._volume = self._size.prod()
        surface = 2 * (self._volume / self._size).sum()
        self._rt60_s = rng.triangular(0.1, 0.55, 1.1)
        self._reflection = np.sqrt(np.exp(-0.161 * self._volume / surface / self._rt60_s))

    def place(self, is_far: bool = False) -> np.ndarray:
        rng = self._rng
        while True:
            elevation_deg = rng.choice(
                [0, rng.normal(8, 12), rng.uniform(-45, 60)], p=[0.35, 0.5, 0.15]
            )
            range_m = rng.uniform(1.5, 6) if is_far else rng.triangular(0.5, 1.4, 3.5)
            way = angles.direction(rng.uniform(0, 360), elevation_deg)
            inside = self._centre + (point := max(range_m, self._nearest_m) * way)
            if np.all((inside > [0.2, 0.2, 0]) & (inside < self._size - 0.2)):
                return point

    def images(self, source: np.ndarray) -> Images:
        rng, size, source = self._rng, self._size, self._centre + source
        images = _CELLS * size + np.where(_CELLS % 2, size - source, source) - self._centre
        walls = self._reflection ** rng.uniform(0.5, 1.6, 3)
        gains = np.exp(np.abs(_CELLS) @ np.log(walls))
        early_m = (_IMAGE_ORDER + 0.5) * self._size.min()
        early = np.linalg.norm(images, axis=1) < early_m
        last_m = (RESPONSE_SAMPLES - 100) / SAMPLE_RATE_HZ * SPEED_OF_SOUND_M_S
        paths_m = rng.uniform(early_m, last_m, _LATE_RAYS)
        rays = rng.normal(size=(_LATE_RAYS, 3)) * [1, 1, rng.uniform(0.3, 1)]
        rays *= (paths_m / np.linalg.norm(rays, axis=1))[:, None]
        images_a_ray = 4 * np.pi * paths_m**2 * (last_m - early_m) / _LATE_RAYS / self._volume
        # Unless the walls scatter it, sound lingers along the axis where it meets the least loss.
        diffuse = amplitude(-60 * paths_m / SPEED_OF_SOUND_M_S / self._rt60_s)
        specular = np.exp(np.abs(rays / size) @ np.log(walls))
        scattered = rng.choice([0, rng.random(), 1])
        decay = diffuse**scattered * specular ** (1 - scattered)
        late = rng.choice([-1, 1], _LATE_RAYS) * np.sqrt(images_a_ray) * decay
        leaving = np.where(_CELLS % 2, images, -images)[early], rng.permutation(rays)
        return Images(
            np.vstack([images[early], rays]), np.append(gains[early], late), np.vstack(leaving)
        )


class RandomOutdoors:
    """Far sources, with an echo from the ground and faint ones from trees and walls."""

    def __init__(self, rng: Generator) -> None:
        self._rng, self._height_m = rng, rng.uniform(0.1, 2)

    def place(self, is_far: bool = False) -> np.ndarray:
        rng = self._rng
        point = rng.uniform(10 if is_far else 3, 30) * angles.direction(rng.uniform(0, 360))
        point[2] = rng.uniform(0.05, 3) - self._height_m
        return point

    def images(self, source: np.ndarray) -> Images:
        rng, count = self._rng, self._rng.integers(1, 40)
        below = source * [1, 1, -1] - [0, 0, 2 * self._height_m]
        paths_m = np.linalg.norm(source) + rng.uniform(0.1, 10, (count, 1)) ** 2
        others = paths_m * angles.direction(rng.uniform(0, 360, count), rng.uniform(0, 20, count))
        echoes = rng.normal(0, amplitude(-rng.uniform(0, 25)) / np.sqrt(count), count)
        gains = np.append([1, rng.uniform(-0.8, 0.9)], echoes)
        return Images(
            np.vstack([source, below, others]), gains, np.vstack([-source, -source, others])
        )
