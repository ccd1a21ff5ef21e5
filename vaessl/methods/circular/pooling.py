"""A window, pooled over its frames into a few numbers a bin. None depends on the overall gain."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vaessl.core.array import Array
from vaessl.core.libraries import AnyArray
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import BINS, WINDOW_FRAMES
from vaessl.engine.spectra.windows import window_sums
from vaessl.methods.circular.settings import CircularSettings

CUES = 7
_BATCH = 512
_UNEVENNESS, _STEADY = 4, 0.7
_NEIGHBOURS = (np.abs(np.arange(BINS)[:, None] - np.arange(BINS)) <= 2).astype(np.float32)
_NEIGHBOURS /= _NEIGHBOURS.sum(axis=0)


class Pooled(NamedTuple):
    point: AnyArray
    """Shape (windows, 3, pairs × bins): the mean phasor's two parts, and the level balance."""
    cues: AnyArray
    """Shape (windows, bins, CUES): what the levels alone say of how precise each bin is."""
    direct: AnyArray
    """Shape (windows, places): the log-likelihood of the direct sound, less its largest."""

    def take(self, index: AnyArray) -> "Pooled":
        return Pooled(*(field[index] for field in self))

    def batches(self) -> Iterator["Pooled"]:
        """Few enough windows at a time for the working memory to stay small."""
        return (self.take(slice(n, n + _BATCH)) for n in range(0, len(self.point), _BATCH))


def onset_share(cues: np.ndarray) -> np.ndarray:
    """Shape (windows, 1): 0 for a steady sound, and 1 for one whose energy comes in bursts."""
    unevenness = np.sort(cues[..., _UNEVENNESS])[:, -BINS // 8 :].mean(axis=1, keepdims=True)
    return (unevenness - _STEADY).clip(0, 1)


def pool(
    spectra: Spectra, starts: np.ndarray, array: Array, settings: CircularSettings
) -> tuple[np.ndarray, np.ndarray]:
    """The `point` and `cues` of the windows at `starts`."""

    def mean(per_frame: np.ndarray) -> np.ndarray:
        return window_sums(per_frame, starts) / WINDOW_FRAMES

    first, second = map(list, zip(*array.pairs, strict=True))
    magnitude = spectra.magnitude / spectra.magnitude.max()
    power = magnitude**2
    # No channel's gain changes the shape of a geometric mean.
    energy = np.exp(2 * np.log(magnitude).mean(axis=0)) + 1e-20
    product = magnitude[first] * magnitude[second]
    if settings.energy_exponent != 1:
        weight = energy ** (settings.energy_exponent - 1)
        product, power = weight * product, weight * power
    cross, power = mean(product * spectra.cross_phasors(array.pairs)), mean(power) + 1e-20
    # A gain leaves the phasor alone, and only shifts the balance.
    scale = np.sqrt(power[first]) * np.sqrt(power[second])
    balance = np.log(power[second] / power[first]) / 3
    point = np.stack([cross.real / scale, cross.imag / scale, balance]).transpose(2, 0, 1, 3)

    level, typical_level = np.log(mean(energy)), mean(np.log(energy))
    noise_floor = typical_level.reshape(len(starts), -1, 8).mean(axis=2).min(axis=1, keepdims=True)
    local_level = level @ _NEIGHBOURS
    cues = [
        np.minimum(level - noise_floor, 12) / 3,
        np.minimum(local_level - noise_floor, 12) / 3,
        np.maximum(level - level.max(axis=1, keepdims=True), -15) / 5,
        (level - local_level).clip(-3, 3),
        # Two measures of how unevenly the energy is spread over the frames.
        np.minimum(level - typical_level, 6),
        2 * np.log(mean(energy * np.sqrt(energy))) - 3 * level,
        0 * level + (np.log(np.arange(1, BINS + 1, dtype=np.float32)) / 2 - 2),
    ]
    return point.reshape(len(starts), 3, -1), np.stack(cues, axis=2)
