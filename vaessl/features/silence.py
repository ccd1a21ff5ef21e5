"""Which windows hold a sound. Neither test depends on the recording's gain."""

import numpy as np

from vaessl.features.frames import WINDOW_FRAMES, Frames
from vaessl.features.windows import Windows, unit_phasors

# Independent noise in two channels gives 0.033 ± 0.003.
MIN_COHERENCE = 0.05
MAX_DB_BELOW_LOUDEST = 40.0


def frame_power(frames: Frames) -> np.ndarray:
    return np.exp(frames.level_db.astype(np.float32) * np.float32(np.log(10) / 10)).sum(axis=(1, 2))


def window_power(windows: Windows) -> np.ndarray:
    totals = [block.sums(frame_power(block.frames)) for block in windows.blocks()]
    return np.concatenate(totals) / WINDOW_FRAMES


def is_coherent(windows: Windows) -> np.ndarray:
    """False where the channels share nothing: zeros, dither or sensor noise."""
    # Of the next microphone and the one after, one is left to compare with if the other is dead.
    count = windows.frames.microphones
    pairs = [(m, m + step) for step in (1, 2) for m in range(count - step)]
    coherence = [
        np.mean(np.abs(block.sums(unit_phasors(block.frames, pairs=pairs))) ** 2, axis=2).max(
            axis=1
        )
        for block in windows.blocks()
    ]
    return np.concatenate(coherence) >= MIN_COHERENCE * WINDOW_FRAMES**2


def is_loud(power: np.ndarray, loudest_power: float) -> np.ndarray:
    return power >= loudest_power * 10 ** (-MAX_DB_BELOW_LOUDEST / 10)
