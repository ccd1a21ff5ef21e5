"""Which windows carry labels, and which are held out."""

import numpy as np

from vaessl.engine.spectra.stft import WINDOW_FRAMES
from vaessl.engine.spectra.windows import LabelledWindows

VALIDATION_SHARE = 0.25
# What is 15 dB softer than a sound may be only its echo, for a second or two.
_SHARE_OF_A_SOUND, _LONGEST_ECHO_FRAMES = 0.03, 250


def balanced_sample(classes: np.ndarray, per_class: int, seed: list[int]) -> np.ndarray:
    """Ascending indices of up to `per_class` of each class. A larger sample holds a smaller."""
    order = np.random.default_rng(seed).permutation(len(classes))
    shuffled = classes[order]
    return np.sort(np.concatenate([order[shuffled == c][:per_class] for c in np.unique(classes)]))


def hold_out(windows: LabelledWindows) -> tuple[LabelledWindows, LabelledWindows]:
    """Split each azimuth into training and validation windows that share no samples.

    One short sound is all for training, since any other part of it would be just its echoes.
    """
    power = windows.frames.power()
    train, validation = np.zeros((2, len(windows)), bool)
    for azimuth in np.unique(windows.azimuth_deg):
        here = windows.azimuth_deg == azimuth
        clips, starts = np.unique(windows.clip[here]), windows.starts[here]
        if len(clips) > 1:
            held = np.isin(windows.clip, clips[: max(round(len(clips) * VALIDATION_SHARE), 1)])
            train |= here & ~held
            validation |= here & held
        elif _is_short(power[starts[0] : starts[-1] + WINDOW_FRAMES]):
            train |= here
        else:
            # Frames overlap by half, so a gap of one more than a window is needed.
            cut = max(
                starts[int(len(starts) * (1 - VALIDATION_SHARE))], starts[0] + WINDOW_FRAMES + 1
            )
            validation |= here & (windows.starts >= cut)
            train |= here & (windows.starts < cut - WINDOW_FRAMES)
    return windows.select(train), windows.select(validation)


def _is_short(power: np.ndarray) -> bool:
    loud = np.flatnonzero(power >= _SHARE_OF_A_SOUND * power.max())
    return bool(np.ptp(loud) < 2 * WINDOW_FRAMES and len(power) - loud[-1] < _LONGEST_ECHO_FRAMES)
