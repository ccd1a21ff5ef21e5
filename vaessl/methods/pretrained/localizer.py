"""The shipped mask network as a method, for any array and with no labels."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from vaessl.core.array import Array
from vaessl.engine.steering.masking import Mask
from vaessl.engine.weights import MASK, shipped
from vaessl.methods.base import Settings
from vaessl.methods.pretrained.mask import LOG_TEMPERING, fastest_mask
from vaessl.methods.steered import SteeredLocalizer


class NetworkLocalizer(SteeredLocalizer):
    """A model keeps its own copy of the network, so that later weights do not change it."""

    is_thread_safe = True
    mask_prefix: ClassVar[str]
    """What the network's weights are stored under."""

    def __init__(self, grid_deg: np.ndarray, array: Array, settings: Settings) -> None:
        super().__init__(grid_deg, array, settings)
        self._weights = {self.mask_prefix + name: w for name, w in shipped(MASK).items()}

    def new_mask(self) -> Mask:
        weights = {name: self._weights[self.mask_prefix + name] for name in shipped(MASK)}
        return fastest_mask(self.array, weights)

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        """An earlier release's network has the same layers, in other sizes."""
        own = {self.mask_prefix + name for name in shipped(MASK)} & self._weights.keys()
        self._weights |= {name: weights[name] for name in own}
        super().load_weights(weights)

    @property
    def tempering(self) -> float:
        return math.exp(self._weights[self.mask_prefix + LOG_TEMPERING])


class Pretrained(NetworkLocalizer):
    is_trained = False
    normalisation = "unit phasors, weighted by a network that sees no gain"
    revision = 10
    mask_prefix = "trust."
