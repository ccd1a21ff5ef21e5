"""Two convolutions with pooling, then 200 hidden units: the front of classifier and encoder."""

import torch
from torch import Tensor, nn
from torch.nn.functional import max_pool2d, relu

from vaessl.features.frames import WINDOW_FRAMES
from vaessl.methods.networks import kernels
from vaessl.methods.networks.sizes import CHANNELS, FEATURES, HIDDEN, POOLED_SHAPE


class Trunk(nn.Module):
    """Windows of shape (batch, frames, bins) to hidden units, before their ReLU."""

    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Conv2d(1, CHANNELS, 3, padding=1)
        self.second = nn.Conv2d(CHANNELS, CHANNELS, 3, padding=1)
        self.hidden = nn.Linear(FEATURES, HIDDEN)

    def forward(self, windows: Tensor) -> Tensor:
        image = max_pool2d(relu(self.first(windows[:, None])), 2)
        image = max_pool2d(relu(self.second(image)), 2)
        return self.hidden(image.permute(0, 2, 3, 1).flatten(1))

    def tuned(self, windows: Tensor) -> Tensor:
        """`forward`, through the compiled kernels where they can run."""
        if not kernels.can_run(windows):
            return self(windows)
        return self.hidden(kernels.TrunkFeatures.apply(windows.contiguous(), self._layers()))

    @torch.no_grad()
    def sliding(self, frames: Tensor, starts: Tensor) -> Tensor:
        """`forward` of the windows at `starts`, without repeating work where they overlap."""
        # Sharing costs three of a window's eight rows for every frame.
        if kernels.can_run(frames) and 3 * len(frames) < POOLED_SHAPE[0] * len(starts):
            return self.hidden(
                kernels.sliding_features(frames.contiguous(), starts, self._layers())
            )
        windows = frames.unfold(0, WINDOW_FRAMES, 1).mT
        return torch.cat([self.tuned(windows[batch]) for batch in starts.split(64)])

    def _layers(self) -> Tensor:
        return kernels.pack(*self.first.parameters(), *self.second.parameters())


class Classifier(nn.Module):
    """The logits of q(y|x), by each of the trunk's three routes."""

    def __init__(self, doas: int) -> None:
        super().__init__()
        self.trunk = Trunk()
        self.output = nn.Linear(HIDDEN, doas)

    def forward(self, windows: Tensor) -> Tensor:
        return self.output(relu(self.trunk(windows)))

    def tuned(self, windows: Tensor) -> Tensor:
        return self.output(relu(self.trunk.tuned(windows)))

    def sliding(self, frames: Tensor, starts: Tensor) -> Tensor:
        return self.output(relu(self.trunk.sliding(frames, starts)))
