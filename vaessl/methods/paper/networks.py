"""The paper's classifier and decoder, and two aids that the recipe `fast` gives their training."""

import math
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn.functional import max_pool2d, relu
from torch.utils.checkpoint import checkpoint

from vaessl.engine.spectra.stft import BINS, WINDOW_FRAMES
from vaessl.methods.paper import kernels
from vaessl.methods.paper.kernels import (
    CHANNELS,
    FEATURES,
    HIDDEN,
    IMAGE_SHAPE,
    LATENT,
    POOLED_SHAPE,
)

_CHUNK = 256
_ROWS = POOLED_SHAPE[0]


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


class Decoder(nn.Module):
    """Unpooling to a fixed position, then a transposed convolution, is one of stride 2."""

    def __init__(self, doas: int, pairs: int = 1) -> None:
        super().__init__()
        self.hidden = nn.Linear(doas + LATENT, HIDDEN)
        self.features = nn.Linear(HIDDEN, pairs * FEATURES)
        self.first = nn.ConvTranspose2d(CHANNELS, CHANNELS, 3, 2, padding=1, output_padding=1)
        self.second = nn.ConvTranspose2d(CHANNELS, 1, 3, 2, padding=1, output_padding=1)

    def forward(self, labels: Tensor, latent: Tensor) -> Tensor:
        """One-hot `labels` and `latent` share their leading axes, and so does the result."""
        means = self._expand(self._hidden(labels, latent))
        return means.unflatten(0, latent.shape[:-1])

    def weighted_error(
        self, labels: Tensor, latent: Tensor, weights: Tensor, windows: Tensor, window_of: Tensor
    ) -> Tensor:
        """The sum of weight × squared error, each row against the window that it names."""
        hidden = self._hidden(labels, latent)
        if kernels.can_run(windows):
            layers = kernels.pack(*self.second.parameters(), *self.first.parameters())
            return kernels.DecoderError.apply(
                windows, window_of, weights, hidden, *self.features.parameters(), layers
            )

        def errors(rows: Tensor, targets: Tensor) -> Tensor:
            return (self._expand(rows) - windows[targets]).square().sum(dim=(1, 2))

        # Recomputing each chunk in the backward pass keeps gigabytes of activations from piling up.
        chunks = zip(hidden.split(_CHUNK), window_of.split(_CHUNK), strict=True)
        run = errors if len(hidden) <= _CHUNK else partial(checkpoint, errors, use_reentrant=False)
        return weights @ torch.cat([run(*chunk) for chunk in chunks])

    def _hidden(self, labels: Tensor, latent: Tensor) -> Tensor:
        return relu(self.hidden(torch.cat([labels, latent], dim=-1))).view(-1, HIDDEN)

    def _expand(self, hidden: Tensor) -> Tensor:
        image = relu(self.features(hidden)).view(-1, *POOLED_SHAPE).permute(0, 3, 1, 2)
        return self.second(relu(self.first(image))).reshape(len(hidden), -1, BINS)


@torch.no_grad()
def start_informed(network: nn.Module) -> None:
    """Start each trunk as a bank of thresholds on time-averaged phase, and the decoder alive."""
    for part in network.modules():
        if isinstance(part, Trunk):
            signs = part.first.weight.new_tensor([1.0, -1.0] * (CHANNELS // 2))
            thresholds = torch.linspace(0.3, 0.7, CHANNELS).to(signs)
            part.first.weight.zero_()[:, 0, :, 1] = signs[:, None]
            assert part.first.bias is not None
            part.first.bias.copy_(-3 * signs * thresholds)
            part.second.weight.copy_(0.2 * part.second.weight[:, :, :1].clone())
            part.second.weight[range(CHANNELS), range(CHANNELS), :, 1] += 1 / 3
        elif isinstance(part, Decoder):
            part.hidden.weight[:, :-LATENT] *= 6  # A one-hot input has a single active unit.
            part.first.weight *= 2
            part.second.weight *= 0.3
            for layer, bias in ((part.features, 0.3), (part.first, 0.3), (part.second, 0.5)):
                assert layer.bias is not None
                layer.bias.fill_(bias)


@torch.no_grad()
def share_over_time(network: nn.Module) -> None:
    """Keep the dense weights equal along a window's time axis, by averaging their gradients.

    A fixed source sounds alike all through a window, so each label then teaches all eight rows.
    """
    for part in network.modules():
        if isinstance(part, Trunk):
            _share(part.hidden.weight, columns=1)
            part.hidden.weight /= math.sqrt(_ROWS)
        elif isinstance(part, Decoder):
            _share(part.features.weight, columns=HIDDEN)
            _share(part.features.bias, columns=1)


def _share(parameter: Tensor, columns: int) -> None:
    shape = -1, _ROWS, FEATURES // _ROWS * columns

    def averaged(gradient: Tensor) -> Tensor:
        rows = gradient.view(shape)
        return rows.mean(dim=1, keepdim=True).expand_as(rows).reshape(gradient.shape)

    rows = parameter.view(shape)
    rows.copy_(rows[:, :1].clone())
    parameter.register_hook(averaged)
