"""Which windows carry labels, and which are held out."""

import numpy as np

from vaessl.features.stft import WINDOW_FRAMES
from vaessl.features.windows import LabelledWindows

VALIDATION_SHARE = 0.25


def balanced_sample(classes: np.ndarray, per_class: int, seed: list[int]) -> np.ndarray:
    """Ascending indices of up to `per_class` of each class. A larger sample holds a smaller."""
    order = np.random.default_rng(seed).permutation(len(classes))
    shuffled = classes[order]
    return np.sort(np.concatenate([order[shuffled == c][:per_class] for c in np.unique(classes)]))


def hold_out(windows: LabelledWindows) -> tuple[LabelledWindows, LabelledWindows]:
    """Split each azimuth into training and validation windows that share no samples."""
    train, validation = np.zeros((2, len(windows)), bool)
    for azimuth in np.unique(windows.azimuth_deg):
        here = windows.azimuth_deg == azimuth
        clips, starts = np.unique(windows.clip[here]), windows.starts[here]
        if len(clips) > 1:
            held = np.isin(windows.clip, clips[: max(round(len(clips) * VALIDATION_SHARE), 1)])
            train |= here & ~held
            validation |= here & held
        else:
            # Frames overlap by half, so a gap of one more than a window is needed.
            cut = max(
                starts[int(len(starts) * (1 - VALIDATION_SHARE))], starts[0] + WINDOW_FRAMES + 1
            )
            validation |= here & (windows.starts >= cut)
            train |= here & ((windows.starts < cut - WINDOW_FRAMES) | (starts[-1] < cut))
    return windows.select(train), windows.select(validation)
