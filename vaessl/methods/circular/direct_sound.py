"""The direct sound, as the pretrained network hears it and this array bends it."""

import numpy as np
import torch
from torch import Tensor, nn

from vaessl.features.frames import BINS
from vaessl.features.windows import Windows
from vaessl.geometry.array import Array
from vaessl.methods.circular.correction import learn_correction
from vaessl.methods.pretrained.network import Trust
from vaessl.methods.steered.steering import Steering


class DirectSound(nn.Module):
    """A model keeps its own copy of the network, so that later weights do not change it."""

    def __init__(self, array: Array) -> None:
        super().__init__()
        self._array = array
        self.trust = Trust.shipped()
        self.bend = nn.Buffer(torch.zeros(len(array.arc_deg), len(array.pairs), BINS))
        self._steering: Steering | None = None

    def sums(self, windows: Windows) -> Tensor:
        sums, done = self.bend.new_empty(len(windows), 2, *self.bend.shape[1:]), 0
        for block in windows.blocks():
            sums[done : done + len(block)] = self.trust.sums(block, self._array, False)
            done += len(block)
        return sums

    def forward(self, sums: Tensor) -> Tensor:
        """The log-likelihood of each degree of the arc."""
        return torch.cat([self.steering()(batch) for batch in sums.split(1024)])

    def steering(self) -> Steering:
        if self._steering is None:
            self._steering = Steering(self._array, self._array.arc_deg, self.bend.device, self.bend)
        return self._steering

    def evidence(self, windows: Windows) -> Tensor:
        return self.trust.log_share_of_news.exp() * self(
            self.trust.sums(windows, self._array, True)
        )

    def moments(self, windows: Windows) -> Tensor:
        return self(self.trust.moments(windows, self._array))

    def adapt(self, sums_by_doa: Tensor, grid_deg: np.ndarray, on_trial: bool = False) -> None:
        bend = learn_correction(sums_by_doa.cpu().numpy(), grid_deg, self._array, on_trial)
        self.bend.copy_(torch.tensor(bend))
        self._steering = None
