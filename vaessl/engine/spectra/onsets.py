"""Which time-frequency points hold the direct sound: those where the energy has just risen.

This is the precedence effect, as a mask: w = (1 − max(decayed past, noise floor) / power)².
"""

import numpy as np

from vaessl.engine.tuning import Onsets


def onset_weights(power: np.ndarray, noise_floor: np.ndarray | float) -> np.ndarray:
    """From 0 to 1, for `power` of shape (frames, bins). Nothing comes before its first frame."""
    past = np.zeros_like(power)
    for lag in range(1, Onsets.RECENT_FRAMES + 1):
        np.maximum(past[lag:], Onsets.DECAY_A_FRAME**lag * power[:-lag], out=past[lag:])
    leakage = Onsets.LEAKAGE * power.max(axis=1, keepdims=True)
    floor = np.maximum(leakage, Onsets.TIMES_THE_FLOOR * noise_floor)
    return np.maximum(1 - np.maximum(Onsets.TIMES_THE_PAST * past, floor) / power, 0) ** 2


def noise_floor_of(power: np.ndarray) -> np.ndarray:
    """Each bin's median. Sorting rows is several times faster than `np.median`."""
    ascending = np.sort(np.ascontiguousarray(power.T))
    return (ascending[:, len(power) // 2] + ascending[:, (len(power) - 1) // 2]) / 2
