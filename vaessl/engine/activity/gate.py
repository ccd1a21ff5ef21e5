"""What each window holds by itself, whatever the method: levels, and what the channels share."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from vaessl.core.array import Pairs
from vaessl.engine.kernels.calling import Kernels, fastest, memory, singles
from vaessl.engine.record import BANDS, Measured
from vaessl.engine.spectra.coherence import COHERENT, coherence_of, shares_most_bins
from vaessl.engine.spectra.frames import FLOOR
from vaessl.engine.spectra.onsets import onset_weights
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import BINS, STRIDE, WINDOW_FRAMES
from vaessl.engine.spectra.windows import step_sums, weighted_steps
from vaessl.engine.tuning import Onsets

_Fields = dict[str, Any]
_BANDS = np.repeat(np.eye(BANDS, dtype=np.float32), BINS // BANDS, axis=0)


def measured(blocks: Iterable[Spectra], pairs: Pairs) -> Iterator[tuple[Spectra, Measured]]:
    """Each block of strides, and the windows that end in it."""
    windows, last = fastest("gate.c", _CompiledWindows, _Windows, BANDS=BANDS)(), None
    for block in blocks:
        fields, shares = windows.ending_in(block, block.cross_phasors(pairs))
        # Most windows pass on their first pair, for which the sums of each stride are enough.
        if all(shares.tolist()):
            coherence = np.array([COHERENT] * len(shares), int)
        else:
            frames = Spectra.join([last[-STRIDE:], block]) if last else block
            coherence = coherence_of(frames, STRIDE * np.arange(len(shares)))
        last = block
        yield block, Measured(coherence=coherence, **fields)


class _Windows:
    def __init__(self) -> None:
        self._power = np.full((1, BINS), FLOOR**2, np.float32)
        self._strides: list[np.ndarray] = []

    def ending_in(self, block: Spectra, cross: np.ndarray) -> tuple[_Fields, np.ndarray]:
        """The fields of `Measured`, and whether the first pair shares most bins of each."""
        strides = self._sums_of_strides(block, cross)
        if self._strides:
            both = zip(self._strides, strides, strict=True)
            strides = [np.concatenate([old[..., -1:, :], new], axis=-2) for old, new in both]
        self._strides = strides
        sums, power, cuts, onset_power, onset_sums = (
            each[..., :-1, :] + each[..., 1:, :] for each in strides
        )
        bands, rows = strides[1] @ _BANDS, (len(power), len(cross) * BINS)
        fields = {
            "power": power,
            "halves": np.sort(np.stack([bands[:-1], bands[1:]], axis=1), axis=1),
            "is_cut": cuts > 0,
            "mean_phasors": sums.swapaxes(0, 1).reshape(rows) / np.float32(WINDOW_FRAMES),
            "onset_power": onset_power.swapaxes(0, 1),
            "onset_sums": onset_sums.swapaxes(0, 1).reshape(rows),
        }
        return fields, shares_most_bins(sums[:1])

    def _sums_of_strides(self, block: Spectra, cross: np.ndarray) -> list[np.ndarray]:
        past, self._power = self._power[-Onsets.RECENT_FRAMES :], block.power()
        recent, own = np.concatenate([past, self._power]), np.s_[len(past) : len(past) + len(block)]
        is_cut = recent.max(axis=1) < 2 * len(block.magnitude) * FLOOR**2
        # A cut into a sound, at the start or after digital silence, is no onset.
        follows_a_cut = np.convolve(is_cut, np.ones(1 + Onsets.RECENT_FRAMES, bool))
        onsets = onset_weights(recent, 0)[own] * ~follows_a_cut[own, None]
        return [
            *(step_sums(each, STRIDE) for each in (cross, self._power, is_cut[own, None])),
            step_sums(block.magnitude**2 * (onsets + np.float32(0.01)), STRIDE) @ _BANDS,
            weighted_steps(cross, onsets, STRIDE),
        ]


class _CompiledWindows(_Windows):
    def __init__(self, kernels: Kernels) -> None:
        self._kernels, self._memory, self._is_first = kernels, memory(kernels.memory_bytes()), True

    def ending_in(self, block: Spectra, cross: np.ndarray) -> tuple[_Fields, np.ndarray]:
        strides, microphones = len(block) // STRIDE, len(block.magnitude)
        count, self._is_first = strides - self._is_first, False
        fields = {
            "power": np.empty((count, BINS), np.float32),
            "halves": np.empty((count, 2, BANDS), np.float32),
            "is_cut": np.empty((count, 1), bool),
            "mean_phasors": np.empty((count, len(cross) * BINS), np.complex64),
            "onset_power": np.empty((count, microphones, BANDS), np.float32),
            "onset_sums": np.empty((count, len(cross) * BINS), np.complex64),
        }
        self._kernels.windows(
            strides=strides,
            count=count,
            microphones=microphones,
            pairs=len(cross),
            past=self._memory,
            magnitude=singles(block.magnitude),
            cross=cross,
            **fields,
            shares=(shares := np.empty(count, bool)),
        )
        return fields, shares
