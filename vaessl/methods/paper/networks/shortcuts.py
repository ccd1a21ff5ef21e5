"""Two aids to optimisation, which the recipe `fast` gives VAE-SSL and the CNN alike."""

import math

import torch
from torch import Tensor, nn

from vaessl.methods.paper.networks.decoder import Decoder
from vaessl.methods.paper.networks.sizes import CHANNELS, FEATURES, HIDDEN, LATENT, POOLED_SHAPE
from vaessl.methods.paper.networks.trunk import Trunk

_ROWS = POOLED_SHAPE[0]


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
