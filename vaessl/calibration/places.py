"""What the response is fitted to: the direct sound of each place that a source stood at.

An hour from one seat repeats that seat's echoes, and says no more than a minute does. So a place
is one observation, however long it was heard.
"""

from typing import NamedTuple

import numpy as np

from vaessl.calibration.tuning import Calibration
from vaessl.features.stft import BINS, FREQUENCIES_HZ, STRIDE, WINDOW_FRAMES
from vaessl.features.windows import LabelledWindows
from vaessl.geometry.array import Array

_LAGS, _LATEST_CHANNEL_S = 512, 2e-4


class Places(NamedTuple):
    sums: np.ndarray
    """Of masked cross-phasors: complex, of shape (places, pairs, bins)."""
    label_deg: np.ndarray
    """A row of an azimuth and an elevation for each. What is NaN is latent."""

    @staticmethod
    def of(
        labelled: np.ndarray, label_deg: np.ndarray, segments: np.ndarray, array: Array
    ) -> "Places":
        """From a row of sums for each labelled direction, and for each unlabelled segment."""
        labelled, segments = _by_pair(labelled, array), _by_pair(segments, array)
        is_heard = np.count_nonzero(labelled, axis=(1, 2)) > 0
        is_heard &= not _are_mostly_echoes(labelled[is_heard], array)
        unlabelled = [each[None] for each in _grouped(segments, array, Calibration.SAME_PLACE)]
        label_deg = np.concatenate([label_deg[is_heard], np.full((len(unlabelled), 2), np.nan)])
        return Places(np.concatenate([labelled[is_heard], *unlabelled]), label_deg)

    @property
    def has_labels(self) -> bool:
        return not np.isnan(self.label_deg).all()

    def surround(self, array: Array) -> bool:
        """Whether they lie in many directions, and not all to one side."""
        distinct = np.array(_grouped(self.sums, array, Calibration.SAME_DIRECTION))
        delays = _peaks(distinct, array)[0]
        to_one_side = (
            np.square(delays.mean(axis=0)).sum() > np.square(delays).sum(axis=1).mean() / 2
        )
        return len(distinct) >= Calibration.LEAST_DIRECTIONS and not to_one_side

    def up_to(self, top_hz: float) -> "Places":
        """With those bins alone, whose magnitudes then add up to 1."""
        sums = self.sums * (top_hz >= FREQUENCIES_HZ)
        return self._replace(sums=sums / (np.abs(sums).sum(axis=(1, 2), keepdims=True) + 1e-30))


def sums_by_label(rows: np.ndarray, windows: LabelledWindows) -> tuple[np.ndarray, np.ndarray]:
    """From a row a window to one for each distinct direction, and those directions."""
    comparable = np.nan_to_num(labels_deg := windows.directions_deg, nan=360)
    _, firsts, index = np.unique(comparable, return_index=True, return_inverse=True, axis=0)
    sums = np.zeros((len(firsts), rows.shape[1]), np.float32)
    np.add.at(sums, index.ravel(), rows)
    return sums, labels_deg[firsts]


def segment_sums(rows: np.ndarray, starts: np.ndarray, array: Array) -> np.ndarray:
    """From a row a window to one for each segment that holds one source. None spans a gap."""
    has_gap = np.diff(starts, prepend=-WINDOW_FRAMES) >= WINDOW_FRAMES
    since = starts - np.maximum.accumulate(starts * has_gap)
    is_first = has_gap | (np.diff(since // (Calibration.SEGMENT_STRIDES * STRIDE), prepend=0) > 0)
    sums = np.add.reduceat(rows, firsts := np.flatnonzero(is_first))
    heights, of_windows = (_peaks(_by_pair(each, array), array)[1] for each in (sums, rows))
    is_one_source = heights > Calibration.ONE_SOURCE * np.add.reduceat(of_windows, firsts)
    # Pauses do not lower a mean that is weighted by itself.
    usual = heights @ heights / max(heights.sum(), 1e-30)
    return sums[is_one_source & (heights > Calibration.LEAST_SHARE * usual)]


def _by_pair(rows: np.ndarray, array: Array) -> np.ndarray:
    return rows.view(np.complex64).reshape(-1, len(array.pairs), BINS)


def _peaks(sums: np.ndarray, array: Array) -> tuple[np.ndarray, np.ndarray]:
    """Of the correlations: each pair's delay as a share of the longest, and their summed height."""
    longest_s = array.aperture_m / array.speed_of_sound_m_s
    lags_s = np.linspace(-1, 1, _LAGS) * (2 * longest_s + _LATEST_CHANNEL_S)
    turns = np.exp(-2j * np.pi * np.outer(FREQUENCIES_HZ, lags_s)).astype(np.complex64)
    delays, heights = np.empty((2, *sums.shape[:2]))
    for pair in range(len(array.pairs)):  # One at a time, to bound the memory.
        correlations = (sums[:, pair] @ turns).real
        delays[:, pair], heights[:, pair] = lags_s[correlations.argmax(1)], correlations.max(1)
    return delays / longest_s, heights.sum(axis=1)


def _are_mostly_echoes(sums: np.ndarray, array: Array) -> bool:
    direct_shares = _peaks(sums, array)[1] / np.abs(sums).sum(axis=(1, 2))
    return len(sums) > 0 and bool(np.median(direct_shares) < Calibration.LEAST_DIRECT)


def _grouped(sums: np.ndarray, array: Array, reach: float) -> list[np.ndarray]:
    """Each is added to the clearest one whose delays are within this share of the longest."""
    delays, heights = _peaks(sums, array)
    left = np.argsort(-heights)
    groups: list[np.ndarray] = []
    while len(left) and len(groups) < Calibration.MOST_PLACES:
        is_there = np.abs(delays[left] - delays[left[0]]).max(axis=1) < reach
        groups.append(sums[left[is_there]].sum(axis=0))
        left = left[~is_there]
    return groups
