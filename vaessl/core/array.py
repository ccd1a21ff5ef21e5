"""A microphone array, and what follows from its shape."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vaessl.core import angles
from vaessl.core.conventions import SPEED_OF_SOUND_M_S

MAX_MICROPHONES = 16
MIN_APERTURE_M, MAX_APERTURE_M = 0.005, 2
# A line that is bent by less than this share of its length still cannot tell its sides apart.
_STRAIGHTNESS = 0.02

Point = tuple[float, float, float]
Pairs = Sequence[tuple[int, int]]


@dataclass(frozen=True)
class Array:
    positions_m: tuple[Point, ...]
    channels: tuple[int, ...] | None = None
    """Each microphone's channel, from 1. With None, audio holds just these, in this order."""
    name: str = field(default="", compare=False)
    speed_of_sound_m_s: float = SPEED_OF_SOUND_M_S

    @staticmethod
    def pair(spacing_m: float) -> "Array":
        return Array(((0.0, -spacing_m / 2, 0.0), (0.0, spacing_m / 2, 0.0)))

    @staticmethod
    def of(
        positions_m: ArrayLike, channels: Sequence[int] | None = None, name: str = ""
    ) -> "Array":
        points = tuple((x, y, z) for x, y, z in (np.asarray(positions_m, float) + 0.0).tolist())
        return Array(points, None if channels is None else tuple(channels), name)

    @staticmethod
    def stored(fields: Mapping[str, Any]) -> "Array":
        """From its fields as JSON keeps them."""
        array = Array.of(fields["positions_m"], fields["channels"], fields["name"])
        return replace(array, speed_of_sound_m_s=fields["speed_of_sound_m_s"])

    def __str__(self) -> str:
        speed = self.speed_of_sound_m_s
        medium = "" if speed == SPEED_OF_SOUND_M_S else f", with sound at {speed:g} m/s"
        if self.spacing_m and not self.name:
            return f"microphones {self.spacing_m:g} m apart{medium}"
        shape = f"{self.microphones} microphones, {self.aperture_m:.3g} m across{medium}"
        return f"{self.name} ({shape})" if self.name else shape

    @property
    def microphones(self) -> int:
        return len(self.positions_m)

    @property
    def numbers(self) -> tuple[int, ...]:
        """The channel by which users know each microphone."""
        return self.channels or tuple(range(1, self.microphones + 1))

    @property
    def selection(self) -> tuple[int, ...] | int:
        return self.channels or self.microphones

    @functools.cached_property
    def centred_m(self) -> np.ndarray:
        """Shape (microphones, 3): the positions less their mean."""
        return np.array(self.positions_m) - np.mean(self.positions_m, axis=0)

    @functools.cached_property
    def aperture_m(self) -> float:
        return float(np.linalg.norm(self.centred_m[:, None] - self.centred_m, axis=2).max())

    @property
    def aperture_in_air_m(self) -> float:
        """That of an array in ordinary air whose delays are as long."""
        return self.aperture_m * (SPEED_OF_SOUND_M_S / self.speed_of_sound_m_s)

    @functools.cached_property
    def dimensions(self) -> int:
        """1 for a line, 2 for a flat array and 3 for a solid one."""
        return int(np.linalg.matrix_rank(self.centred_m, rtol=0.05))

    @functools.cached_property
    def is_level(self) -> bool:
        """Whether all its microphones are equally high, so that it hears below as above."""
        return bool(np.ptp(self.centred_m[:, 2]) < _STRAIGHTNESS * self.aperture_m)

    @functools.cached_property
    def upwards(self) -> np.ndarray:
        """The normal on the upper side of a flat array's plane, or zeros if that is upright."""
        normal = np.linalg.svd(self.centred_m)[2][-1]
        return normal * np.sign(normal[2]) * (self.front_deg is None)

    @property
    def spacing_m(self) -> float | None:
        """The spacing, if this is the pair that a spacing alone describes."""
        spacing_m = 2 * self.positions_m[1][1]
        is_pair = spacing_m > 0 and self.positions_m == Array.pair(spacing_m).positions_m
        return spacing_m if is_pair else None

    @property
    def key(self) -> object:
        """What stands for the shape in the names of features and cells."""
        shape, speed = self.spacing_m or self.positions_m, self.speed_of_sound_m_s
        return shape if speed == SPEED_OF_SOUND_M_S else (shape, speed)

    @functools.cached_property
    def front_deg(self) -> float | None:
        """Where a line faces: to the right of the way from its first microphone to its last.

        None for an array that hears all round.
        """
        flat = self.centred_m[:, :2]
        along, across = np.linalg.svd(flat)[2]
        if np.ptp(flat @ across) > _STRAIGHTNESS * np.ptp(flat @ along):
            return None
        # Where the last microphone is straight above the first, an earlier one shows the way.
        way = next((step for step in (flat - flat[0])[::-1] @ along if abs(step) > 1e-6), 1)
        return float(angles.wrap(np.round(angles.azimuth_of(way * along) - 90, 6)))

    @property
    def all_pairs(self) -> Pairs:
        return list(itertools.combinations(range(self.microphones), 2))

    @functools.cached_property
    def pairs(self) -> Pairs:
        """Each microphone with its neighbour and its opposite: all pairs of up to four."""
        count = self.microphones
        links = ((m, (m + step) % count) for m in range(count) for step in (1, count // 2))
        return sorted({(min(link), max(link)) for link in links})

    @property
    def pair_signs(self) -> np.ndarray:
        """Shape (pairs, microphones). It gives each pair's second value less its first."""
        first, second = np.eye(self.microphones, dtype=np.float32)[np.transpose(self.pairs)]
        return second - first

    def baselines_m(self, pairs: Pairs) -> np.ndarray:
        """Shape (pairs, 3)."""
        first, second = np.transpose(pairs)
        return self.centred_m[second] - self.centred_m[first]

    def lengths_m(self, pairs: Pairs) -> np.ndarray:
        return np.linalg.norm(self.baselines_m(pairs), axis=1)

    def tdoas_s(
        self,
        pairs: Pairs,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike = 0,
        curvature: float = 0,
    ) -> np.ndarray:
        """How much earlier each pair's second microphone hears a wave: shape (..., pairs).

        Its `curvature` is one over the source's distance in metres, and 0 for a plane wave.
        """
        if curvature:
            source_m = angles.direction(azimuth_deg, elevation_deg)[..., None, :] / curvature
            paths_m = np.linalg.norm(source_m - self.centred_m, axis=-1)[..., np.transpose(pairs)]
            return (paths_m[..., 0, :] - paths_m[..., 1, :]) / self.speed_of_sound_m_s
        ways = angles.direction(azimuth_deg, elevation_deg)
        return ways @ self.baselines_m(pairs).T / self.speed_of_sound_m_s

    def azimuths_deg(self, step_deg: float) -> np.ndarray:
        """An ascending grid of all that the array can tell apart."""
        if self.front_deg is None:
            return np.arange(180.0, -180, -step_deg)[::-1].copy()
        return np.sort(angles.wrap(self.front_deg + np.arange(-90.0, 90.001, step_deg)))

    @functools.cached_property
    def arc_deg(self) -> np.ndarray:
        """Every degree that it can tell apart, in one unbroken run that may pass 180."""
        return np.sort(angles.unroll(self.azimuths_deg(1)))

    def is_behind(self, azimuth_deg: ArrayLike) -> np.ndarray:
        if self.front_deg is None:
            return np.zeros(np.shape(azimuth_deg), bool)
        return angles.distance(self.front_deg, azimuth_deg) > 90 + 1e-6

    def refuse_behind(self, azimuth_deg: float, name: str) -> None:
        if self.front_deg is not None and self.is_behind(azimuth_deg):
            first, last = angles.wrap([self.front_deg - 90, self.front_deg + 90])
            raise ValueError(
                f"{name} is behind the array, and a line cannot tell it from "
                f"{self.mirrored_to_front(azimuth_deg):g}°. Use {first:g} to {last:g}, by way of "
                f"{self.front_deg:g}"
            )

    def mirrored_to_front(self, azimuth_deg: ArrayLike) -> np.ndarray:
        """The azimuth that is reported for a source: behind a line, its mirror image."""
        mirrored = np.subtract(2 * (self.front_deg or 0) + 180, azimuth_deg)
        return angles.wrap(np.where(self.is_behind(azimuth_deg), mirrored, azimuth_deg))


def late_channels(lags: np.ndarray) -> tuple[np.ndarray, float]:
    """Which channels are nearer the latest than the earliest, and how far they lag the others."""
    is_late = lags > (lags.min() + lags.max()) / 2
    return is_late, lags[is_late].mean() - lags[~is_late].mean()
