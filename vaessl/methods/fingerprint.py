"""The nearest class mean of a window's averaged unit phasors."""

import numpy as np
import torch
from torch.nn.functional import normalize

from vaessl.features.frames import BINS
from vaessl.features.windows import Windows
from vaessl.geometry.array import Array
from vaessl.methods.base import Localizer, Progress, Settings, TrainingData, WindowDoas


class Fingerprint(Localizer):
    """A fixed source in a fixed room has one RTF, and a single window is enough to learn it."""

    def __init__(self, grid_deg: np.ndarray, array: Array, settings: Settings) -> None:
        super().__init__(grid_deg, array, settings)
        self.means = torch.nn.Buffer(torch.zeros(len(grid_deg), 2 * BINS * (array.microphones - 1)))

    def fit(self, data: TrainingData, progress: Progress, checkpoint: bytes | None = None) -> None:
        classes = self.classes(data.labelled.azimuth_deg)
        sums = torch.zeros_like(self.means).index_add(0, classes, self._prints(data.labelled))
        self.means.copy_(normalize(sums))

    def estimate(self, windows: Windows) -> WindowDoas:
        return self.best_of(normalize(self._prints(windows)) @ self.means.T)

    def _prints(self, windows: Windows) -> torch.Tensor:
        return torch.view_as_real(self.tensor(windows.mean_phasors())).flatten(1)
