"""The generative network: from a label and a latent code to the mean of a window."""

from functools import partial

import torch
from torch import Tensor, nn
from torch.nn.functional import relu
from torch.utils.checkpoint import checkpoint

from vaessl.engine.spectra.stft import BINS
from vaessl.methods.paper.networks import kernels
from vaessl.methods.paper.networks.sizes import CHANNELS, FEATURES, HIDDEN, LATENT, POOLED_SHAPE

_CHUNK = 256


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
