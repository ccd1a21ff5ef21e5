"""What each window holds, whatever the method: a shared sound, how wide, and how far it rises."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vaessl.features.buffers import Queue, Sliding, nearby_sums
from vaessl.features.coherence import COHERENT, coherence_of, is_loud, shares_most_bins
from vaessl.features.frames import FLOOR
from vaessl.features.spectra import Spectra
from vaessl.features.stft import BINS, STRIDE, WINDOW_FRAMES
from vaessl.features.windows import step_sums
from vaessl.geometry.array import Pairs
from vaessl.tuning import ActivityTuning, Background, GateTuning

_BANDS = np.repeat(
    np.eye(BINS // ActivityTuning.BAND_BINS, dtype=np.float32), ActivityTuning.BAND_BINS, axis=0
)


class Sounds(NamedTuple):
    """A row a window."""

    confidence_factor: np.ndarray
    """Lower for a narrow band. NaN where the channels share nothing, or only a last echo."""
    rise_db: np.ndarray
    """Above the noise floor, which is each band's least power nearby (Martin, 2001)."""
    fills_it: np.ndarray
    """Whether what has risen fills most of the window's bands, and evenly in time."""
    mean_phasors: np.ndarray
    """Of each pair, one after another."""


class Gate:
    """It sees the spectra first, and keeps what it finds until later stages reach each window."""

    def __init__(self, pairs: Pairs, lookahead: int) -> None:
        self._pairs, self._unasked, self._own = pairs, Queue(), Queue()
        self._loudest = Sliding(np.maximum, GateTuning.LOUDEST_OF_WINDOWS, 0)
        self._inverse_floor = Sliding(np.maximum, Background.STRIDES, lookahead)
        self._nearby = nearby_sums(lookahead)
        self._last: tuple[np.ndarray, ...] = ()

    def __len__(self) -> int:
        """The windows for which `sounds` is ready."""
        return min(len(self._inverse_floor), len(self._nearby))

    def passing(self, blocks: Iterable[Spectra]) -> Iterator[Spectra]:
        for block in blocks:
            self._add(block)
            yield block
        self._inverse_floor.finish()
        self._nearby.finish()

    def coherence(self, count: int) -> np.ndarray:
        """Of the next windows, as `coherence_of` gives it."""
        return self._unasked.take(count)[0][:, 0]

    def sounds(self, count: int) -> Sounds:
        coherence, power, louder, softer, mean_phasors = self._own.take(count)
        is_sound = (coherence > 0) & is_loud(power, *self._loudest.take(count))
        factor = np.where(is_sound[:, 0], _bandwidth_factor(*self._nearby.take(count)), np.nan)
        # Noise may swell in one band, so the second highest rise counts. With no floor, it is inf.
        (inverse_floor,) = self._inverse_floor.take(count)
        rise = np.sort(louder * inverse_floor)[:, -2]
        rise_db = 10 * np.log10(np.where(rise > 0, rise, np.inf))
        is_filled = softer * inverse_floor > ActivityTuning.FILLS_TIMES_THE_FLOOR
        fills_it = (is_filled & (louder < ActivityTuning.EVEN_TIMES * softer)).mean(axis=1) > 0.5
        return Sounds(factor, rise_db, fills_it, mean_phasors)

    def _add(self, block: Spectra) -> None:
        by_frame = block.power()
        is_cut = by_frame.max(axis=1, keepdims=True) < 2 * len(block.magnitude) * FLOOR**2
        new = [
            step_sums(each, STRIDE) for each in (block.cross_phasors(self._pairs), by_frame, is_cut)
        ]
        old, self._last = self._last, (block.magnitude, block.phasors, *new)
        cross, power, cuts = _halves(old[2:], new)
        if not (count := len(power[0])):
            return
        coherence, sums = np.full((count, 1), COHERENT), np.add(*cross)
        # Most windows pass on their first pair, for which the sums of each stride are enough.
        if not shares_most_bins(sums[:1]).all():
            frames = [block.magnitude, block.phasors]
            if old:
                frames = [
                    np.concatenate([a[:, -STRIDE:], b], axis=1)
                    for a, b in zip(old, frames, strict=False)
                ]
            coherence[:, 0] = coherence_of(Spectra(*frames), STRIDE * np.arange(count))
        self._unasked.put(coherence)
        older, newer = (half @ _BANDS for half in power)
        total = (older + newer).sum(axis=1, keepdims=True)
        mean_phasors = sums.swapaxes(0, 1).reshape(count, -1) / np.float32(WINDOW_FRAMES)
        louder, softer = np.maximum(older, newer), np.minimum(older, newer)
        self._own.put(coherence, total, louder, softer, mean_phasors)
        # Digital silence must not become the noise floor.
        self._inverse_floor.add((np.add(*cuts) == 0) / softer)
        self._loudest.add(total)
        self._nearby.add(np.add(*power))


def _halves(
    old: Sequence[np.ndarray], new: list[np.ndarray]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """From the sums of the last block's strides and this one's, to the new windows' two halves."""
    if old:
        new = [np.concatenate([a[..., -1:, :], b], axis=-2) for a, b in zip(old, new, strict=True)]
    return [(strides[..., :-1, :], strides[..., 1:, :]) for strides in new]


def _bandwidth_factor(power: np.ndarray) -> np.ndarray:
    gate, level_db = GateTuning, 10 * np.log10(np.sort(power) + 1e-30)
    peak, median = level_db[:, -1], (level_db[:, BINS // 2 - 1] + level_db[:, BINS // 2]) / 2
    floor = np.maximum(peak - gate.FILLED_BELOW_PEAK_DB, median + gate.FILLED_ABOVE_MEDIAN_DB)
    filled = np.where(peak < median + gate.PEAKY_DB, BINS, (level_db > floor[:, None]).sum(axis=1))
    return np.interp(filled, [gate.NARROW_BINS, gate.WIDE_BINS], [gate.NARROW_CONFIDENCE, 1])
