"""Two convolutions with pooling, then 200 hidden units: the front of classifier and encoder."""

import torch
from torch import Tensor, nn
from torch.nn.functional import max_pool2d, relu

from vaessl.engine.spectra.stft import WINDOW_FRAMES
from vaessl.methods.paper.networks import kernels
from vaessl.methods.paper.networks.sizes import (
    CHANNELS,
    FEATURES,
    HIDDEN,
    IMAGE_SHAPE,
    POOLED_SHAPE,
)


class Trunk(nn.Module):
    """Windows of shape (batch, pairs × frames, bins) to hidden units, before their ReLU.

    Each pair of microphones gives one image. The convolutions are shared, and the hidden units see
    the features of all.
    """

    def __init__(self, pairs: int = 1) -> None:
        super().__init__()
        self.first = nn.Conv2d(1, CHANNELS, 3, padding=1)
        self.second = nn.Conv2d(CHANNELS, CHANNELS, 3, padding=1)
        self.hidden = nn.Linear(pairs * FEATURES, HIDDEN)

    def forward(self, windows: Tensor) -> Tensor:
        image = max_pool2d(relu(self.first(windows.reshape(-1, 1, *IMAGE_SHAPE))), 2)
        image = max_pool2d(relu(self.second(image)), 2)
        return self.hidden(image.permute(0, 2, 3, 1).reshape(len(windows), -1))

    def tuned(self, windows: Tensor) -> Tensor:
        """`forward`, through the compiled kernels where they can run."""
        if not kernels.can_run(windows):
            return self(windows)
        images = windows.reshape(-1, *IMAGE_SHAPE).contiguous()
        return self.hidden(
            kernels.TrunkFeatures.apply(images, self._layers()).view(len(windows), -1)
        )

    @torch.no_grad()
    def sliding(self, frames: Tensor, starts: Tensor) -> Tensor:
        """`forward` of the windows at `starts`, without repeating work where they overlap.

        `frames` has shape (frames, pairs, bins).
        """
        # Sharing costs three of a window's eight rows for every frame.
        if kernels.can_run(frames) and 3 * len(frames) < POOLED_SHAPE[0] * len(starts):
            pairs = frames.transpose(0, 1).contiguous()
            features = [kernels.sliding_features(pair, starts, self._layers()) for pair in pairs]
            return self.hidden(torch.cat(features, dim=1) if len(pairs) > 1 else features[0])
        windows = frames.unfold(0, WINDOW_FRAMES, 1).mT
        return torch.cat([self.tuned(windows[batch].flatten(1, 2)) for batch in starts.split(64)])

    def _layers(self) -> Tensor:
        return kernels.pack(*self.first.parameters(), *self.second.parameters())


class Classifier(nn.Module):
    """The logits of q(y|x), by each of the trunk's three routes."""

    def __init__(self, doas: int, pairs: int = 1) -> None:
        super().__init__()
        self.trunk = Trunk(pairs)
        self.output = nn.Linear(HIDDEN, doas)

    def forward(self, windows: Tensor) -> Tensor:
        return self.output(relu(self.trunk(windows)))

    def tuned(self, windows: Tensor) -> Tensor:
        return self.output(relu(self.trunk.tuned(windows)))

    def sliding(self, frames: Tensor, starts: Tensor) -> Tensor:
        return self.output(relu(self.trunk.sliding(frames, starts)))
