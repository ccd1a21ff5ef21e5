"""What the response is fitted to: the direct sound of each place that a source stood at.

An hour from one seat repeats that seat's echoes, and says no more than a minute does. So a place
is one observation, however long it was heard.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from vaessl.core.array import Array
from vaessl.engine.spectra.onsets import noise_floor_of, onset_weights
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import FREQUENCIES_HZ, STRIDE, WINDOW_FRAMES
from vaessl.engine.spectra.windows import Windows
from vaessl.engine.tuning import Onsets
from vaessl.methods.circular.calibration.tuning import Likelihood, Segments

LEVEL_BANDS = 16
_LAGS, _LATEST_CHANNEL_S = 512, 2e-4


class Places(NamedTuple):
    """A row for each place or, on the way there, for each window or segment."""

    sums: np.ndarray
    """Of masked cross-phasors: complex, of shape (places, pairs, bins)."""
    levels: np.ndarray
    """Masked sums of each microphone's log-magnitude less their mean: (places, microphones, bands).
    """
    level_weights: np.ndarray
    """The mask's own sums, of shape (places, bands)."""
    windows: np.ndarray
    label_deg: np.ndarray
    """A row of an azimuth and an elevation for each. What is NaN is latent."""
    tempering: np.ndarray
    """How much each one's likelihood counts."""

    @staticmethod
    def join(parts: Iterable["Places"]) -> "Places":
        return Places(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.sums)

    @property
    def is_labelled(self) -> np.ndarray:
        return ~np.isnan(self.label_deg[:, 0])

    def only(self, rows: np.ndarray) -> "Places":
        return Places(*(field[rows] for field in self))

    def without_labels(self) -> "Places":
        return self._replace(label_deg=np.full_like(self.label_deg, np.nan))

    def weighted(self, weights: np.ndarray) -> "Places":
        sums, levels, totals = ((each.T * weights).T for each in self[:3])
        return self._replace(sums=sums, levels=levels, level_weights=totals)

    def added(self, groups: Sequence[np.ndarray]) -> "Places":
        """A row for each group of rows, with the label of its first."""
        starts, rows = np.cumsum([0, *map(len, groups)])[:-1], np.concatenate([*groups, _NO_ROWS])
        sums = [np.add.reduceat(field[rows], starts) for field in self[:-2]]
        return Places._make([*sums, *(field[rows[starts]] for field in self[-2:])])

    def tempered(self) -> "Places":
        """So that echoes, which all places of a room share, do not pass for a departure."""
        labelled = np.count_nonzero(self.is_labelled)
        alike = np.where(self.is_labelled, labelled, self.count - labelled)
        return self._replace(tempering=Likelihood.TEMPERING / (1 + alike / Likelihood.ALIKE_PLACES))

    def up_to(self, top_hz: float) -> "Places":
        """With those bins alone, whose magnitudes then add up to 1."""
        sums = self.sums[..., : np.count_nonzero(top_hz >= FREQUENCIES_HZ)]
        return self._replace(sums=sums / (np.abs(sums).sum(axis=(1, 2), keepdims=True) + 1e-30))


_NO_ROWS = np.arange(0)


def has_onsets(windows: Windows) -> np.ndarray:
    """For each. A steady sound is mostly its echoes, which would pass for another array."""
    shares = []
    for block in windows.blocks():
        power = np.square(Spectra.of(block.frames).magnitude).mean(axis=0)
        by_frame = np.column_stack(
            [np.vecdot(onset_weights(power, noise_floor_of(power)), power), power.sum(axis=1)]
        )
        # The first frames of a recording rise over nothing.
        rising, whole = block.inner_sums(by_frame, Onsets.RECENT_FRAMES, WINDOW_FRAMES).T
        shares.append(rising / whole)
    return np.concatenate(shares) > Segments.LEAST_IN_ONSETS


def labelled_places(windows: Places, array: Array) -> Places:
    """One for each distinct direction, unless most of the labelled sound is echoes."""
    index = np.unique(np.nan_to_num(windows.label_deg, nan=360), return_inverse=True, axis=0)[1]
    places = windows.added([np.flatnonzero(index.ravel() == each) for each in np.unique(index)])
    places = places.only(np.count_nonzero(places.sums, axis=(1, 2)) > 0)
    direct_shares = _peaks(places.sums, array)[1] / np.abs(places.sums).sum(axis=(1, 2))
    is_echoes = places.count and np.median(direct_shares) < Segments.LEAST_DIRECT
    return places.only(_NO_ROWS) if is_echoes else places


def unlabelled_places(windows: Places, starts: np.ndarray, array: Array) -> Places:
    """Each segment is added to the clearest one that has nearly the same delays."""
    segments = segments_of(windows, starts, array)
    delays, heights = _peaks(segments.sums, array)
    return segments.added(by_place(delays, heights, Segments.MOST_PLACES))


def by_place(delays: np.ndarray, clarity: np.ndarray, most: float = np.inf) -> list[np.ndarray]:
    """The rows of each place, clearest first. Each pair's delay is a share of the longest."""
    left, groups = np.argsort(-clarity), list[np.ndarray]()
    while len(left) and len(groups) < most:
        is_there = np.abs(delays[left] - delays[left[0]]).max(axis=1) < Segments.SAME_PLACE
        groups.append(left[is_there])
        left = left[~is_there]
    return groups


def segments_of(windows: Places, starts: np.ndarray, array: Array) -> Places:
    """Those that hold one source. None spans a gap between the windows."""
    has_gap = np.diff(starts, prepend=-WINDOW_FRAMES) >= WINDOW_FRAMES
    since = starts - np.maximum.accumulate(starts * has_gap)
    is_first = has_gap | (np.diff(since // (Segments.STRIDES * STRIDE), prepend=0) > 0)
    segments = windows.added(
        np.split(np.arange(len(starts)), firsts := np.flatnonzero(is_first))[1:]
    )
    heights, of_windows = (_peaks(each.sums, array)[1] for each in (segments, windows))
    is_one_source = heights > Segments.ONE_SOURCE * np.add.reduceat(of_windows, firsts)
    # Pauses do not lower a mean that is weighted by itself.
    usual = heights @ heights / max(heights.sum(), 1e-30)
    return segments.only(is_one_source & (heights > Segments.LEAST_SHARE * usual))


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
