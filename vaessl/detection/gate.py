"""What each window holds by itself, whatever the method: levels, and what the channels share."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from vaessl.detection.record import BANDS, Heard
from vaessl.features.coherence import COHERENT, coherence_of, shares_most_bins
from vaessl.features.frames import FLOOR
from vaessl.features.onsets import onset_weights
from vaessl.features.spectra import Spectra
from vaessl.features.stft import BINS, STRIDE, WINDOW_FRAMES
from vaessl.features.windows import step_sums, weighted_steps
from vaessl.geometry.array import Pairs
from vaessl.tuning import Onsets

_BANDS = np.repeat(np.eye(BANDS, dtype=np.float32), BINS // BANDS, axis=0)


def measured(blocks: Iterable[Spectra], pairs: Pairs) -> Iterator[tuple[Spectra, Heard]]:
    """Each block of strides, and the windows that end in it."""
    last: tuple[np.ndarray, ...] = ()
    by_frame = np.full((1, BINS), FLOOR**2, np.float32)
    for block in blocks:
        past, by_frame = by_frame[-Onsets.RECENT_FRAMES :], block.power()
        recent, own = np.concatenate([past, by_frame]), np.s_[len(past) : len(past) + len(block)]
        is_cut = recent.max(axis=1) < 2 * len(block.magnitude) * FLOOR**2
        summed = block.cross_phasors(pairs), by_frame, is_cut[own, None]
        new = [step_sums(each, STRIDE) for each in summed]
        # A cut into a sound, at the start or after digital silence, is no onset.
        follows_a_cut = np.convolve(is_cut, np.ones(1 + Onsets.RECENT_FRAMES, bool))
        onsets = onset_weights(recent, 0)[own] * ~follows_a_cut[own, None]
        new += _at_onsets(block, onsets, pairs)
        old, last = last, (block.magnitude, block.phasors, *new)
        cross, power, cuts, onset_power, onset_sums = _halves(old[2:], new)
        if not (count := len(power[0])):
            yield block, Heard()
            continue
        coherence, sums = np.full(count, COHERENT), np.add(*cross)
        # Most windows pass on their first pair, for which the sums of each stride are enough.
        if not shares_most_bins(sums[:1]).all():
            frames = [block.magnitude, block.phasors]
            if old:
                frames = [
                    np.concatenate([a[:, -STRIDE:], b], axis=1)
                    for a, b in zip(old, frames, strict=False)
                ]
            coherence = coherence_of(Spectra(*frames), STRIDE * np.arange(count))
        older, newer = (half @ _BANDS for half in power)
        heard = Heard(
            coherence=coherence,
            power=np.add(*power),
            halves=np.stack([np.minimum(older, newer), np.maximum(older, newer)], axis=1),
            is_cut=np.add(*cuts) > 0,
            mean_phasors=sums.swapaxes(0, 1).reshape(count, -1) / np.float32(WINDOW_FRAMES),
            onset_power=np.add(*onset_power).swapaxes(0, 1),
            onset_sums=np.add(*onset_sums).swapaxes(0, 1).reshape(count, -1),
        )
        yield block, heard


def _at_onsets(block: Spectra, weights: np.ndarray, pairs: Pairs) -> list[np.ndarray]:
    """For each stride, each microphone's power by band, and the sums of the cross-phasors."""
    by_microphone = step_sums(block.magnitude**2 * (weights + np.float32(0.01)), STRIDE) @ _BANDS
    return [by_microphone, weighted_steps(block.cross_phasors(pairs), weights, STRIDE)]


def _halves(
    old: Sequence[np.ndarray], new: list[np.ndarray]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """From the sums of the last block's strides and this one's, to the new windows' two halves."""
    if old:
        new = [np.concatenate([a[..., -1:, :], b], axis=-2) for a, b in zip(old, new, strict=True)]
    return [(strides[..., :-1, :], strides[..., 1:, :]) for strides in new]
