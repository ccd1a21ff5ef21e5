"""Which windows hold a sound. Neither test depends on the recording's gain."""

import itertools

import numpy as np

from vaessl.features.frames import FLOOR_DB, WINDOW_FRAMES, Frames, as_single
from vaessl.features.windows import Windows, every_window, unit_phasors

# Independent noise in two channels gives 0.033 ± 0.003.
MIN_COHERENCE = 0.05
# Weighted by energy, it gives about 0.16. This finds a sound that fills few bins or frames.
_MIN_WEIGHTED_COHERENCE = 0.5
_TIMES_CHANCE, _MIN_EVENNESS, _APART_BINS = 1.2, 0.6, 3
_MAX_DB_BELOW_PEAK = 30
_ABOVE_RUMBLE = slice(3, None)
MAX_DB_BELOW_LOUDEST = 40.0


def frame_power(frames: Frames) -> np.ndarray:
    return bin_power(frames).sum(axis=1)


def bin_power(frames: Frames) -> np.ndarray:
    """Shape (frames, bins), summed over the microphones."""
    return np.exp(as_single(frames.level_db) * np.float32(np.log(10) / 10)).sum(axis=1)


def window_power(windows: Windows) -> np.ndarray:
    totals = [block.sums(frame_power(block.frames)) for block in windows.blocks()]
    return np.concatenate(totals) / WINDOW_FRAMES


def is_coherent(windows: Windows, by_energy_too: bool = True) -> np.ndarray:
    """False where the channels share nothing: zeros, dither or sensor noise."""
    # Of the next microphone and the one after, one is left to compare with if the other is dead.
    count = windows.frames.microphones
    pairs = [(m, m + step) for step in (1, 2) for m in range(count - step)]
    tests = [_shares_most_bins, _shares_most_energy][: 1 + by_energy_too]
    coherent = np.zeros(len(windows), bool)
    for pair, test in itertools.product(pairs, tests):
        if len(doubtful := np.flatnonzero(~coherent)):
            rest = Windows(windows.frames, windows.starts[doubtful])
            blocks = [rest] if len(rest.frames) == WINDOW_FRAMES else rest.blocks()
            coherent[doubtful] = np.concatenate([test(block, pair) for block in blocks])
    return coherent


def loud_points_of(windows: Windows) -> Windows:
    """The same windows, with digital silence wherever they are far below their own peak."""
    frames = windows.gather()
    level_db = frames.level_db.max(axis=2, keepdims=True)
    is_faint = level_db < level_db.max(axis=(1, 3), keepdims=True) - _MAX_DB_BELOW_PEAK
    gated = frames.phase, np.where(is_faint, np.float16(FLOOR_DB), frames.level_db)
    return every_window(Frames(*(np.concatenate(part) for part in gated)), WINDOW_FRAMES)


def _shares_most_bins(windows: Windows, pair: tuple[int, int]) -> np.ndarray:
    sums = windows.sums(unit_phasors(windows.frames, pairs=[pair])[:, 0])
    return np.mean(np.abs(sums) ** 2, axis=1) >= MIN_COHERENCE * WINDOW_FRAMES**2


def _shares_most_energy(windows: Windows, pair: tuple[int, int]) -> np.ndarray:
    level_db = as_single(windows.frames.level_db[:, list(pair), _ABOVE_RUMBLE])
    first, second = np.exp(level_db * np.float32(np.log(10) / 20)).swapaxes(0, 1)
    cross = windows.sums(first * second * unit_phasors(windows.frames, _ABOVE_RUMBLE, [pair])[:, 0])
    powers = [windows.sums(np.sum(each**2, axis=1, dtype=float)) for each in (first, second)]
    shared = np.abs(cross).sum(axis=1)
    # A frame or two of any noise would pass, so it must last, or turn evenly from bin to bin.
    lasts = shared > _TIMES_CHANCE * np.sqrt(windows.sums((first * second).astype(float) ** 2)).sum(
        axis=1
    )
    turns = cross[:, _APART_BINS:].astype(complex) * cross[:, :-_APART_BINS].conj()
    is_even = np.abs(turns.sum(axis=1)) > _MIN_EVENNESS * np.abs(turns).sum(axis=1)
    return (shared > _MIN_WEIGHTED_COHERENCE * np.sqrt(powers[0] * powers[1])) & (lasts | is_even)


def is_loud(power: np.ndarray, loudest_power: float) -> np.ndarray:
    return power >= loudest_power * 10 ** (-MAX_DB_BELOW_LOUDEST / 10)
