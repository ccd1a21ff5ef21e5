"""What the mask network sees. No cue depends on the source's direction or on any channel's gain.

Levels are in bels. These numbers belong to the shipped weights, and cannot be tuned without them.
"""

import math

import numpy as np

from vaessl.core.array import Array
from vaessl.engine.spectra.frames import FLOOR
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import BINS, FREQUENCIES_HZ, STRIDE
from vaessl.engine.spectra.windows import step_sums

POINT_CUES, BIN_CUES = 11, 11
LONGEST_LAG = 4
_BLOCK_FRAMES = 8
_LAGS = np.array([[1], [2], [LONGEST_LAG], [8]])
_HISTORY_FRAMES = 20
_SILENT_BELS = 2 * math.log10(FLOOR) + 0.01
# The frames that hold the step out of digital silence, and the first that is clear of it.
_STEP_FRAMES = 3


def describe_strides(spectra: Spectra, cross: np.ndarray) -> np.ndarray:
    """A row a stride, with the mean level and cross-phasors of each half of it."""
    level = np.log10(spectra.magnitude).sum(axis=0) * (2 / len(spectra.magnitude))
    level = step_sums(level, _BLOCK_FRAMES)
    phasors = step_sums(cross.view(np.float32), _BLOCK_FRAMES)
    halves = np.concatenate([level, *phasors], axis=1) / _BLOCK_FRAMES
    # Digital silence is no background, so what touches it is marked as infinitely loud.
    is_silent = spectra.magnitude.max(axis=(0, 2)) <= FLOOR
    halves[is_silent.reshape(-1, _BLOCK_FRAMES).any(axis=1), :BINS] = np.inf
    return halves.reshape(len(spectra) // STRIDE, -1)


class Cues:
    """Until there is a background, the cues that need more than the last few frames are zero."""

    def __init__(self, array: Array) -> None:
        self._against_first = [(0, microphone) for microphone in range(1, array.microphones)]
        self._is_in_pairs = list(array.pairs[: array.microphones - 1]) == self._against_first
        waves = FREQUENCIES_HZ * array.aperture_m / array.speed_of_sound_m_s
        self.of_bins = np.zeros((BINS, BIN_CUES), np.float32)
        self.of_bins[:, 0], self.of_bins[:, 1] = np.log(FREQUENCIES_HZ / 2000), np.log(waves) / 2
        self.of_bins[:, 2] = math.log(min(array.microphones, 6) / 3)
        self.of_bins[:, 3] = np.exp(-2 * waves)
        coherence = np.sinc(2 * array.lengths_m(array.pairs)[:, None] * waves / array.aperture_m)
        self.offsets = np.stack([0 * coherence, coherence]).astype(np.complex64)
        """The mean cross-phasors of the quietest moments, and those of a diffuse field."""
        self.floor: np.ndarray | None = None
        self._levels, self._peaks = np.empty((0, BINS), np.float32), np.empty(0, np.float32)
        self._last: list[np.ndarray] = []

    def set_background(self, strides: np.ndarray) -> None:
        """From rows of `describe_strides`."""
        halves = strides.reshape(len(strides) * (STRIDE // _BLOCK_FRAMES), -1)
        if not (has_signal := halves[:, 0] < np.inf).all() and not len(
            halves := halves[has_signal]
        ):
            return
        mirrored = halves[:, [1, *range(BINS), BINS - 2]]
        level = (mirrored[:, :-2] + mirrored[:, 1:-1] + mirrored[:, 2:]) / 3
        ascending = np.sort(np.ascontiguousarray(level.T))
        self.floor = floor = ascending[:, len(level) // 7]
        is_quiet = 1 + np.tanh(5 * (floor + 0.25 - level))
        shares = np.repeat(is_quiet / is_quiet.sum(axis=0), 2, axis=1)
        phasors = halves[:, BINS:].reshape(len(halves), -1, 2 * BINS)
        self.offsets[0] = np.einsum("bpf,bf->pf", phasors, shares).view(np.complex64)
        spread = np.minimum(ascending[:, -1] - floor, 5)
        self.of_bins[:, 4], self.of_bins[:, 6] = 1, spread / 2
        self.of_bins[:, 5] = 2 * np.sqrt(np.mean(np.abs(self.offsets[0]) ** 2, axis=0))
        # Where nothing rises above the steady sound, that sound is the source.
        self.of_bins[:, 7] = np.sort(spread)[-24:].mean() / 2
        self.of_bins[:, 8] = np.maximum(floor - floor.max(), -8) / 3
        # Babble rises above its own floor, which a steady noise does not.
        usual = ascending[:, [len(level) // 2, len(level) * 6 // 7]]
        self.of_bins[:, 9:] = np.minimum(usual - floor[:, None], 4) / [1, 2]

    def of_points(self, spectra: Spectra, cross: np.ndarray) -> np.ndarray:
        """Shape (POINT_CUES, frames, bins), of the next frames."""
        levels, others = 2 * np.log10(spectra.magnitude), len(self._against_first)
        level = levels.sum(axis=0) / len(levels)
        cues = np.zeros((POINT_CUES, *cross.shape[1:]), "f4")
        peak = level.max(axis=1, keepdims=True)
        rises = np.minimum(np.maximum(level - self._earlier_levels(level, peak[:, 0]), -3), 3)
        cues[:3], cues[3] = rises[:3], np.maximum(level - peak, -8) / 3 + 1

        # The direct sound alone has nearly the same phase and balance at neighbouring points.
        rtf = cross[:others] if self._is_in_pairs else spectra.cross_phasors(self._against_first)
        now = [rtf, levels[1:] - levels[0]]
        last = self._last or [each[:, :1] for each in now]
        self._last = [each[:, -1:] for each in now]
        rtf_then, balance_then = (
            np.concatenate([before, each[:, :-1]], axis=1)
            for before, each in zip(last, now, strict=True)
        )
        cues[4], cues[5] = _agreement(rtf, _lower(rtf)), _agreement(rtf, rtf_then)
        for cue, other in zip(cues[6:8], (_lower(now[1]), balance_then), strict=True):
            np.abs(np.subtract(now[1], other, out=other), out=other).sum(axis=0, out=cue)
        cues[6:8] = np.log(np.minimum(cues[6:8] / others, 2) + 0.03) / 2 + 0.5
        if self.floor is not None:
            cues[8], cues[9] = np.minimum(np.maximum(level - self.floor, -2), 5) / 2, rises[3]
            cues[10] = 2 * _agreement(cross, self.offsets[0, :, None])
        return cues

    def _earlier_levels(self, level: np.ndarray, peak: np.ndarray) -> np.ndarray:
        """The level 1, 2 and 4 frames earlier, and the mean of the 16 before the last.

        Nothing is known of the time before the first frame, or before the end of digital silence:
        a cut into a sound is no onset.
        """
        kept, levels = len(self._levels), np.concatenate([self._levels, level])
        peaks, frames = np.concatenate([self._peaks, peak]), np.arange(len(levels))
        self._levels, self._peaks = levels[-_HISTORY_FRAMES:], peaks[-_HISTORY_FRAMES:]
        known_from = np.maximum.accumulate((frames + _STEP_FRAMES) * (peaks < _SILENT_BELS))
        earlier = np.maximum(frames - _LAGS, np.minimum(known_from, frames))
        mean = levels.take(earlier[1], axis=0)
        for rows in earlier:  # By doubling.
            mean += mean.take(rows, axis=0)
        return np.concatenate([levels.take(earlier[:3, kept:], axis=0), mean[None, kept:] / 16])


def _agreement(phasors: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The cosine of the difference in phase, averaged over the first axis."""
    parts = np.einsum("ptf,ptf->tf", phasors.view(np.float32), others.view(np.float32))
    return (parts[:, ::2] + parts[:, 1::2]) / len(phasors)


def _lower(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values[..., 1:2], values[..., :-1]], axis=-1)
