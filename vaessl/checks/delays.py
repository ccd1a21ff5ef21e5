"""The delays that were measured, and how well a plane wave fits them."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from vaessl.checks.summary import RecordingSummary
from vaessl.checks.tuning import Geometry
from vaessl.core import angles
from vaessl.core.array import Array


@dataclass(frozen=True)
class MeasuredDelays:
    """A row for each clear segment."""

    array: Array
    names: np.ndarray
    range_differences_m: np.ndarray
    labels_deg: np.ndarray
    elevations_deg: np.ndarray
    """Of the labels. Without one, a source is taken to be level."""
    is_steady: np.ndarray
    onsets: np.ndarray
    time_s: np.ndarray

    @staticmethod
    def of(summaries: Sequence[RecordingSummary], array: Array) -> "MeasuredDelays":
        rows = [(each, segment) for each in summaries for segment in each.clear_segments()]
        delays = MeasuredDelays(
            array,
            np.array([each.name for each, _ in rows]),
            np.array([s.range_differences_m for _, s in rows]).reshape(-1, array.microphones),
            np.array([each.azimuth_deg for each, _ in rows]),
            np.nan_to_num([each.elevation_deg for each, _ in rows]),
            np.array([s.is_steady for _, s in rows], bool),
            np.array([s.onsets for _, s in rows]),
            np.array([(s.start_s + s.end_s) / 2 for _, s in rows]),
        )
        # With two sources, a narrow band or a near wall, the highest peaks may be no one wave's.
        is_ambiguous = np.array([s.fits_the_array for _, s in rows], bool)
        is_impossible = delays.unexplained() > Geometry.CONTRADICTS
        is_impossible |= delays.spans() > Geometry.LONGEST_IN_A_HOUSING
        return delays.only(~(is_ambiguous & is_impossible))

    def only(self, rows: np.ndarray) -> "MeasuredDelays":
        columns = (getattr(self, field.name) for field in fields(self)[1:])
        return MeasuredDelays(self.array, *(column[rows] for column in columns))

    @property
    def are_repeated(self) -> bool:
        """Whether they rest on enough onsets to give advice by. One sound may be a freak."""
        return bool(self.onsets.sum() >= Geometry.REPEATED_ONSETS)

    def reordered(self, order: np.ndarray) -> "MeasuredDelays":
        return replace(self, range_differences_m=self.range_differences_m[:, order])

    @property
    def is_labelled(self) -> np.ndarray:
        return ~np.isnan(self.labels_deg)

    def vectors(self) -> np.ndarray:
        """Towards each source, as far as the array can tell. None is longer than 1 in free air."""
        return self.range_differences_m @ _inverse_of(self.array).T

    def spans(self) -> np.ndarray:
        """The longest delay between two microphones, as a share of the longest in free air."""
        return np.ptp(self.range_differences_m, axis=1) / self.array.aperture_m

    def unexplained(self) -> np.ndarray:
        """The share of the delays that no direction would give."""
        rest_m = self.range_differences_m - self.vectors() @ self.array.centred_m.T
        rest = np.linalg.norm(rest_m - _bulges_m(rest_m, self.array), axis=1)
        typical = np.linalg.norm(self.array.centred_m) / 3
        return rest / np.maximum(np.linalg.norm(self.range_differences_m, axis=1), typical)

    def azimuths_deg(self, scale: float = 1) -> np.ndarray:
        if (front_deg := self.array.front_deg) is None:
            return angles.azimuth_of(self.vectors())
        sines = self.vectors() @ angles.direction(front_deg + 90) / scale
        return angles.wrap(front_deg + np.degrees(np.arcsin(sines.clip(-1, 1))))

    def scale(self, true_deg: np.ndarray) -> float:
        """How many times longer the delays are than those of sources at these azimuths."""
        lengths = np.linalg.norm(self.vectors(), axis=1)
        expected = np.cos(np.radians(self.elevations_deg * self.array.is_level))
        if self.array.front_deg is not None:
            expected *= np.abs(np.sin(np.radians(true_deg - self.array.front_deg)))
        # Overhead, and at a line's broadside, there is no delay to compare with.
        tells = expected > 0.3
        return max(float(np.median(lengths[tells] / expected[tells])), 0.05) if tells.any() else 1

    def misfit(self, true_deg: np.ndarray, scale: float) -> np.ndarray:
        """For each segment, how far its delays are from those of its azimuth, in about radians."""
        if (front_deg := self.array.front_deg) is None:
            # Towards the zenith, a degree of azimuth is an ever shorter way.
            turned = np.radians(angles.distance(self.azimuths_deg(), true_deg))
            return turned * np.cos(np.radians(self.elevations_deg)) + self.unexplained() / 2
        along = angles.direction(front_deg + 90)
        return (
            np.abs(
                (self.vectors() @ along / scale).clip(-1, 1)
                - angles.direction(true_deg, self.elevations_deg) @ along
            )
            + self.unexplained() / 2
        )

    def cost(self, true_deg: np.ndarray) -> float:
        """The mean misfit at the best scale, in which no one segment can decide."""
        return float(
            np.minimum(self.misfit(true_deg, self.scale(true_deg)), Geometry.MAX_MISFIT).mean()
        )


@functools.lru_cache(maxsize=4)
def _inverse_of(array: Array) -> np.ndarray:
    return np.linalg.pinv(array.centred_m, rtol=0.05)


def _bulges_m(rest_m: np.ndarray, array: Array) -> np.ndarray | float:
    """A line's middle is nearer than its ends if the source is close, or the line is on a body."""
    if array.dimensions > 1 or array.microphones == 2:
        return 0
    along = array.centred_m @ np.linalg.svd(array.centred_m)[2][0] / array.aperture_m
    bulge_m = 4 * array.aperture_m * (np.polyval(np.polyfit(along, along**2, 1), along) - along**2)
    return np.outer((rest_m @ bulge_m / (bulge_m @ bulge_m)).clip(0, Geometry.MOST_BULGE), bulge_m)
