"""Which windows hold a sound. Neither test depends on the recording's gain."""

import numpy as np

from vaessl.features.frames import WINDOW_FRAMES, Frames
from vaessl.features.windows import Windows

# Independent noise in the two channels gives 0.033 ± 0.003.
MIN_COHERENCE = 0.05
MAX_DB_BELOW_LOUDEST = 40.0


def frame_power(frames: Frames) -> np.ndarray:
    return np.exp(frames.level_db.astype(np.float32) * np.float32(np.log(10) / 10)).sum(axis=(1, 2))


def window_power(windows: Windows) -> np.ndarray:
    totals = [block.sums(frame_power(block.frames)) for block in windows.blocks()]
    return np.concatenate(totals) / WINDOW_FRAMES


def is_coherent(windows: Windows) -> np.ndarray:
    """False where the channels share nothing: zeros, dither or sensor noise."""
    coherence = [np.mean(np.abs(block.mean_phasors()) ** 2, axis=1) for block in windows.blocks()]
    return np.concatenate(coherence) >= MIN_COHERENCE


def is_loud(power: np.ndarray, loudest_power: float) -> np.ndarray:
    return power >= loudest_power * 10 ** (-MAX_DB_BELOW_LOUDEST / 10)
