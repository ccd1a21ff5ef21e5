"""Which windows hold a sound, and whether it is wide enough to have a direction."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from vaessl import tuning
from vaessl.features.buffers import Queue, Sliding
from vaessl.features.coherence import COHERENT, coherence_of, is_loud, shares_most_bins
from vaessl.features.spectra import Spectra
from vaessl.features.stft import BINS, STRIDE
from vaessl.features.windows import step_sums
from vaessl.tuning import Tracking


class Gate:
    """It sees the spectra first, and keeps what it finds until later stages reach each window."""

    def __init__(self, lookahead: int) -> None:
        self._unasked, self._own = Queue(), Queue()
        self._loudest = Sliding(np.maximum, tuning.Gate.LOUDEST_OF_WINDOWS + lookahead, lookahead)
        nearby = Tracking.NEARBY_WINDOWS
        self._nearby = Sliding(np.add, nearby, min(lookahead, nearby // 2))
        self._last: tuple[np.ndarray, ...] = ()
        self.heard_windows = self.narrow_windows = 0

    def __len__(self) -> int:
        """The windows for which `confidence` is ready."""
        return min(len(self._loudest), len(self._nearby))

    def passing(self, blocks: Iterable[Spectra]) -> Iterator[Spectra]:
        for block in blocks:
            self._add(block)
            yield block
        self._loudest.finish()
        self._nearby.finish()

    def coherence(self, count: int) -> np.ndarray:
        """Of the next windows, as `coherence_of` gives it."""
        return self._unasked.take(count)[0][:, 0]

    def confidence(self, count: int) -> np.ndarray:
        """The share of it that the next windows keep, a row each; NaN for silence."""
        coherence, power = self._own.take(count)
        is_heard = (coherence > 0) & is_loud(power, *self._loudest.take(count))
        left = _left_by_bandwidth(*self._nearby.take(count))[:, None]
        self.heard_windows += len(of_heard := left[is_heard])
        self.narrow_windows += int(np.count_nonzero(of_heard < 0.5))
        return np.where(is_heard, left, np.nan)

    def _add(self, block: Spectra) -> None:
        # Most windows pass on their first pair, for which the sums of each stride are enough.
        new = [step_sums(each, STRIDE) for each in (block.cross_phasors([(0, 1)]), block.power())]
        old, self._last = self._last, (block.magnitude, block.phasors, *new)
        first_pair, power = _windows(old[2:], new)
        if not len(power):
            return
        coherence = np.full((len(power), 1), COHERENT)
        if not shares_most_bins(first_pair).all():
            frames = [block.magnitude, block.phasors]
            if old:
                frames = [
                    np.concatenate([a[:, -STRIDE:], b], axis=1)
                    for a, b in zip(old, frames, strict=False)
                ]
            coherence[:, 0] = coherence_of(Spectra(*frames), STRIDE * np.arange(len(power)))
        self._unasked.put(coherence)
        self._own.put(coherence, total := power.sum(axis=1, keepdims=True))
        self._loudest.add(total)
        self._nearby.add(power)


def _windows(old: Sequence[np.ndarray], new: list[np.ndarray]) -> list[np.ndarray]:
    """From the sums of the last block's strides and this one's, to those of the new windows."""
    if old:
        new = [np.concatenate([a[..., -1:, :], b], axis=-2) for a, b in zip(old, new, strict=True)]
    return [strides[..., :-1, :] + strides[..., 1:, :] for strides in new]


def _left_by_bandwidth(power: np.ndarray) -> np.ndarray:
    gate, level_db = tuning.Gate, 10 * np.log10(np.sort(power) + 1e-30)
    peak, median = level_db[:, -1], (level_db[:, BINS // 2 - 1] + level_db[:, BINS // 2]) / 2
    floor = np.maximum(peak - gate.FILLED_BELOW_PEAK_DB, median + gate.FILLED_ABOVE_MEDIAN_DB)
    filled = np.where(peak < median + gate.PEAKY_DB, BINS, (level_db > floor[:, None]).sum(axis=1))
    return np.interp(filled, [gate.NARROW_BINS, gate.WIDE_BINS], [gate.NARROW_CONFIDENCE, 1])
