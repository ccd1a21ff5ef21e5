"""What the response is fitted to: the direct sound of each place that a source stood at.

An hour from one seat repeats that seat's echoes, and says no more than a minute does. So a place
is one observation, however long it was heard.
"""

from typing import NamedTuple

import numpy as np

from vaessl.features.stft import BINS, FREQUENCIES_HZ, STRIDE, WINDOW_FRAMES
from vaessl.geometry.array import Array
from vaessl.tuning import Calibration

_LAGS, _LATEST_CHANNEL_S = 512, 2e-4


class Places(NamedTuple):
    sums: np.ndarray
    """Of masked cross-phasors: complex, of shape (places, pairs, bins)."""
    label_deg: np.ndarray
    """NaN where the azimuth is latent."""

    @staticmethod
    def of(
        labelled: np.ndarray, label_deg: np.ndarray, segments: np.ndarray, array: Array
    ) -> "Places":
        """From a row of sums for each labelled azimuth, and for each unlabelled segment."""
        labelled, segments = (
            rows.view(np.complex64).reshape(-1, len(array.pairs), BINS)
            for rows in (labelled, segments)
        )
        is_heard = np.count_nonzero(labelled, axis=(1, 2)) > 0
        is_heard &= not _are_mostly_echoes(labelled[is_heard], array)
        unlabelled = [each[None] for each in _by_place(segments, array)]
        label_deg = np.append(label_deg[is_heard], [np.nan] * len(unlabelled))
        return Places(np.concatenate([labelled[is_heard], *unlabelled]), label_deg)

    def up_to(self, top_hz: float) -> "Places":
        """With those bins alone, whose magnitudes then add up to 1."""
        sums = self.sums * (top_hz >= FREQUENCIES_HZ)
        return self._replace(sums=sums / (np.abs(sums).sum(axis=(1, 2), keepdims=True) + 1e-30))


def segment_sums(rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """From a row a window to one for each segment that holds a sound. None spans a gap."""
    if not len(rows):
        return rows
    has_gap = np.diff(starts, prepend=-WINDOW_FRAMES) >= WINDOW_FRAMES
    since = starts - np.maximum.accumulate(starts * has_gap)
    is_first = has_gap | (np.diff(since // (Calibration.SEGMENT_STRIDES * STRIDE), prepend=0) > 0)
    sums = np.add.reduceat(rows, np.flatnonzero(is_first))
    weights = np.abs(sums).sum(axis=1)
    # Pauses do not lower a mean that is weighted by itself.
    usual = weights @ weights / max(weights.sum(), 1e-30)
    return sums[weights > Calibration.LEAST_SHARE * usual]


def _peaks(sums: np.ndarray, array: Array) -> tuple[np.ndarray, np.ndarray]:
    """Of the correlations: each pair's delay as a share of the longest, and their summed height."""
    longest_s = array.aperture_m / array.speed_of_sound_m_s
    lags_s = np.linspace(-1, 1, _LAGS) * (2 * longest_s + _LATEST_CHANNEL_S)
    turns = np.exp(-2j * np.pi * np.outer(FREQUENCIES_HZ, lags_s)).astype(np.complex64)
    correlations = (sums.reshape(-1, BINS) @ turns).real.reshape(-1, len(array.pairs), _LAGS)
    return lags_s[correlations.argmax(axis=2)] / longest_s, correlations.max(axis=2).sum(axis=1)


def _are_mostly_echoes(sums: np.ndarray, array: Array) -> bool:
    direct_shares = _peaks(sums, array)[1] / np.abs(sums).sum(axis=(1, 2))
    return len(sums) > 0 and bool(np.median(direct_shares) < Calibration.LEAST_DIRECT)


def _by_place(segments: np.ndarray, array: Array) -> list[np.ndarray]:
    """Each segment joins the clearest one with the same delays."""
    delays, heights = _peaks(segments, array)
    left = np.argsort(-heights)
    places: list[np.ndarray] = []
    while len(left) and len(places) < Calibration.MOST_PLACES:
        is_there = np.abs(delays[left] - delays[left[0]]).max(axis=1) < Calibration.SAME_PLACE
        places.append(segments[left[is_there]].sum(axis=0))
        left = left[~is_there]
    return places
