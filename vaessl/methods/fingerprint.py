"""The nearest class mean of a window's averaged unit phasors."""

from collections.abc import Mapping

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.tracks.table import Tracks
from vaessl.engine.spectra.stft import BINS
from vaessl.engine.spectra.windows import Windows
from vaessl.methods.base import Localizer, Progress, Settings, TrainingData


class Fingerprint(Localizer):
    """A fixed source in a fixed room has one RTF, and a single window is enough to learn it."""

    hears_unlabelled = False

    def __init__(self, grid_deg: np.ndarray, array: Array, settings: Settings) -> None:
        super().__init__(grid_deg, array, settings)
        shape = len(grid_deg), 2 * BINS * (array.microphones - 1)
        self._weights["means"] = np.zeros(shape, np.float32)

    def fit(self, data: TrainingData, progress: Progress, checkpoint: bytes | None = None) -> None:
        sums = np.zeros_like(self._weights["means"])
        classes = angles.nearest(data.labelled.azimuth_deg, self.grid_deg)
        np.add.at(sums, classes, _prints(data.labelled))
        self._weights["means"] = _normalised(sums)

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        super().load_weights(weights)
        if not np.allclose(np.linalg.norm(self._weights["means"], axis=1), 1, atol=1e-3):
            raise ValueError("a direction's mean does not have unit length")

    def estimate(self, windows: Windows) -> Tracks:
        return self.best_of(_normalised(_prints(windows)) @ self._weights["means"].T)


def _prints(windows: Windows) -> np.ndarray:
    return np.ascontiguousarray(windows.mean_phasors()).reshape(len(windows), -1).view(np.float32)


def _normalised(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.sqrt(np.vecdot(rows, rows)), 1e-12)[:, None]
