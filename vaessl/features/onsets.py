"""Which time-frequency points hold the direct sound: those where the energy has just risen."""

import numpy as np

from vaessl.features.frames import Frames, as_single

_DECAY_A_FRAME = 0.8
RECENT_FRAMES = 8
# The taper leaks this share of a frame's loudest bin into all others, with the wrong phase.
_LEAKAGE = 3e-5


def onset_weights(frames: Frames, floor_quantile: float | None) -> np.ndarray:
    """From 0 to 1, shape (frames, bins): how far each point exceeds the past and the floor."""
    level_db = as_single(frames.level_db)
    energy = np.exp((level_db - level_db.max()) * np.float32(np.log(10) / 10)).mean(axis=1) + 1e-30
    past = np.zeros_like(energy)
    for lag in range(1, RECENT_FRAMES + 1):
        np.maximum(past[lag:], _DECAY_A_FRAME**lag * energy[:-lag], out=past[lag:])
    floor = _LEAKAGE * energy.max(axis=1, keepdims=True)
    if floor_quantile is not None:
        floor = np.maximum(floor, 3 * np.quantile(energy, floor_quantile, axis=0))
    return np.clip(1 - np.maximum(2 * past, floor) / energy, 0, 1) ** 2
