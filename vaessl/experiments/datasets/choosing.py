"""What a method gets of the training audio: labels that are chosen blind, and a share of the rest.

Nothing here is given an azimuth.
"""

import math
from typing import Literal, get_args

import numpy as np

from vaessl.engine.spectra.stft import BINS, WINDOW_FRAMES
from vaessl.engine.spectra.windows import Windows
from vaessl.experiments.datasets.cases import Excerpt
from vaessl.methods.clusters import representatives

LabelChoice = Literal["balanced", "random", "clusters"]
LABEL_CHOICES = get_args(LabelChoice)
_MOST_CANDIDATES = 30_000
_BLOCK_FRAMES = 250


def blind_sample(
    windows: Windows, sounds: np.ndarray, count: int, choice: LabelChoice, seed: list[int]
) -> np.ndarray:
    """Ascending indices of the windows of `count` sounds. `sounds` numbers each one's, from 0."""
    rng = np.random.default_rng(seed)
    candidates = rng.permutation(sounds.max() + 1)[: max(_MOST_CANDIDATES, count)]
    if choice == "clusters" and count < len(candidates):
        points = _mean_phasors(windows, sounds, candidates := np.sort(candidates))
        candidates = candidates[representatives(points, count, int(rng.integers(2**31)))]
    return np.flatnonzero(np.isin(sounds, candidates[:count]))


def _mean_phasors(windows: Windows, sounds: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """A row of real numbers for each of the sounds that are `wanted`, which ascend."""
    is_wanted = np.isin(sounds, wanted)
    rows, first = np.searchsorted(wanted, sounds[is_wanted]), 0
    sums = np.zeros((len(wanted), (windows.frames.microphones - 1) * BINS), np.complex64)
    for block in Windows(windows.frames, windows.starts[is_wanted]).blocks():
        np.add.at(
            sums, rows[first : first + len(block)], block.mean_phasors().reshape(len(block), -1)
        )
        first += len(block)
    return sums.view(np.float32) / np.bincount(rows)[:, None].astype(np.float32)


def share_of_windows(windows: Windows, share: float, seed: int) -> Windows:
    """Those within random blocks of 2 s. Single windows would overlap all that is left out."""
    if share == 1:
        return windows
    first, last = np.add.outer([0, WINDOW_FRAMES - 1], windows.starts) // _BLOCK_FRAMES
    blocks = np.random.default_rng([seed, 3]).permutation(np.unique(first))
    kept = blocks[: math.ceil(share * len(blocks))]
    return Windows(windows.frames, windows.starts[np.isin(first, kept) & np.isin(last, kept)])


def share_of_excerpts(excerpts: list[Excerpt], share: float, seed: int) -> list[Excerpt]:
    """Random ones, of which the last is cut short."""
    if share == 1:
        return excerpts
    left_s, kept = share * sum(each.stop_s - each.start_s for each in excerpts), []
    for number in np.random.default_rng([seed, 3]).permutation(len(excerpts)):
        own = excerpts[number]
        if left_s > 1e-6:
            kept.append(own._replace(stop_s=min(own.stop_s, own.start_s + left_s)))
        left_s -= own.stop_s - own.start_s
    return kept
