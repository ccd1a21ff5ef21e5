"""The shipped network as a method, for any array and with no labels."""

import numpy as np
from torch import Tensor

from vaessl.features.windows import Windows
from vaessl.geometry.array import Array
from vaessl.methods.base import Settings
from vaessl.methods.pretrained.network import Trust
from vaessl.methods.steered.steering import SteeredLocalizer


class Pretrained(SteeredLocalizer):
    normalisation = "unit phasors, weighted by a network that sees no gain"
    separates = True

    def __init__(self, grid_deg: np.ndarray, array: Array, settings: Settings) -> None:
        super().__init__(grid_deg, array, settings)
        self.trust = Trust.shipped()

    def sums(self, windows: Windows, in_context: bool) -> Tensor:
        return self.trust.sums(windows, self.array, in_context)

    def moments(self, windows: Windows) -> Tensor:
        return self._steering(self.trust.moments(windows, self.array))

    def share_of_news(self) -> float:
        return self.trust.log_share_of_news.exp().item()
