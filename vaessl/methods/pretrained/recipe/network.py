"""The mask network in torch, to be trained. `pretrained/mask.py` runs it."""

import torch
from torch import Tensor, nn
from torch.nn.functional import linear, pad

from vaessl.engine.spectra.stft import BINS
from vaessl.methods.pretrained.cues import BIN_CUES, POINT_CUES
from vaessl.methods.pretrained.mask import (
    BANDS,
    HIDDEN,
    LOG_TEMPERING,
    LOG_WEIGHT_SHIFT,
    MAX_LOG_WEIGHT,
    OUTPUTS,
    PIXELS,
)

CHANNELS = 24


class MaskNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.point = nn.Conv2d(2 * POINT_CUES, CHANNELS, 1)
        self.bins = _perceptron(2 * BIN_CUES, CHANNELS + 2 * OUTPUTS)
        self.time = nn.Conv2d(CHANNELS, CHANNELS, (3, 1), padding=(1, 0))
        self.freq = nn.Conv2d(CHANNELS, CHANNELS, (1, 3), padding=(0, 1))
        self.late = nn.Conv2d(CHANNELS, CHANNELS, (3, 1), padding=(1, 0))
        self.frame = _perceptron(BANDS * CHANNELS, BANDS * CHANNELS)
        self.out = nn.Conv2d(CHANNELS, 2 * OUTPUTS, 1)
        self.register_parameter(LOG_TEMPERING, nn.Parameter(torch.tensor(-1.0)))

    def forward(self, of_points: Tensor, of_bins: Tensor) -> Tensor:
        """Shape (3, frames, bins): each point's weight, and its shares of the two offsets."""
        frames, by_bin = of_points.shape[1], self.bins(of_bins.view(PIXELS, -1))
        pixels = of_points.permute(1, 2, 0).reshape(frames, PIXELS, -1)
        hidden = (_convolve(self.point, pixels) + by_bin[:, :CHANNELS]).relu_()
        hidden = hidden + _convolve(self.time, hidden).relu()
        bands = hidden.view(frames, BANDS, -1, CHANNELS)
        bands = bands + self.frame(bands.mean(dim=2).flatten(1)).view(frames, BANDS, 1, -1)
        hidden = bands.view(frames, PIXELS, -1)
        hidden = _convolve(self.late, hidden + _convolve(self.freq, hidden).relu()).relu()
        outputs = _convolve(self.out, hidden) + by_bin[:, CHANNELS:]
        log_weight, *shares = outputs.view(frames, BINS, OUTPUTS).permute(2, 0, 1).contiguous()
        weight = (log_weight - LOG_WEIGHT_SHIFT).clamp(max=MAX_LOG_WEIGHT).exp()
        of_background, of_diffuse, of_previous = (weight * share for share in shares)
        return torch.stack([weight - pad(of_previous[1:], (0, 0, 0, 1)), of_background, of_diffuse])


def _perceptron(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, outputs))


def _convolve(layer: nn.Conv2d, pixels: Tensor) -> Tensor:
    """On (frames, pixels, channels): with channels last, small convolutions run much faster."""
    if layer.kernel_size == (1, 1):
        return linear(pixels, layer.weight.flatten(1), layer.bias)
    return layer(pixels[None].permute(0, 3, 1, 2)).permute(0, 2, 3, 1).squeeze(0)
