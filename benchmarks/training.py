"""One training step, with its Adam update."""

from collections.abc import Callable

import torch
from pyro.infer import TraceEnum_ELBO
from torch import Tensor
from torch.nn.functional import conv_transpose2d, max_unpool2d, relu

from benchmarks.timing import channels_last, typical_seconds
from vaessl.methods.paper.kernels import POOLED_SHAPE
from vaessl.methods.paper.networks import Decoder, share_over_time
from vaessl.methods.paper.objective import M2
from vaessl.methods.paper.vae_ssl import VaeSslSettings

BATCH, DOAS = 256, 37


class _PlainDecoder(Decoder):
    """The same weights, with explicit unpooling in the default memory layout."""

    def _expand(self, hidden: Tensor) -> Tensor:
        image = relu(self.features(hidden)).view(-1, *POOLED_SHAPE).permute(0, 3, 1, 2).contiguous()
        for layer in (self.first, self.second):
            rows, columns = image.shape[2:]
            corners = 4 * columns * torch.arange(rows)[:, None] + 2 * torch.arange(columns)
            unpooled = max_unpool2d(image, corners.expand_as(image), (2, 2))
            image = conv_transpose2d(unpooled, layer.weight, layer.bias, padding=1)
            image = relu(image) if layer is self.first else image
        return image[:, 0]


def _step_seconds(network: M2, loss: Callable[[], Tensor], repeats: int) -> float:
    optimiser = torch.optim.Adam(network.parameters(), 5e-5, fused=True)

    def step() -> None:
        optimiser.zero_grad()
        loss().backward()
        optimiser.step()

    return typical_seconds(step, repeats)


def _tuned_seconds(
    network: M2, labelled: int, unlabelled: int, candidates: int, repeats: int
) -> float:
    windows, classes = torch.rand(labelled + unlabelled, 32, 128), torch.randint(DOAS, (labelled,))

    def loss() -> Tensor:
        terms = network.loss_terms(windows, classes, 10, candidates, torch.Generator())
        return torch.stack(list(terms.values())).sum()

    return _step_seconds(network, loss, repeats)


def pyro_step(unpooling: bool) -> float:
    network, windows = M2(DOAS), torch.rand(BATCH, 32, 128)
    if unpooling:
        network.decoder = _PlainDecoder(DOAS)
    else:
        channels_last(network)
    elbo = TraceEnum_ELBO(max_plate_nesting=1)
    return _step_seconds(
        network, lambda: elbo.differentiable_loss(network.model, network.guide, windows), 2
    )


def exact_step() -> float:
    return _tuned_seconds(M2(DOAS), 0, BATCH, DOAS, repeats=7)


def fast_step() -> float:
    """A whole step, labelled windows included, scaled to 256 unlabelled ones."""
    network, fast = M2(DOAS), VaeSslSettings()
    share_over_time(network)
    return (
        _tuned_seconds(network, fast.labelled_batch, fast.batch, fast.candidates, 100)
        * BATCH
        / fast.batch
    )


def exact_step_at_matrix_rate() -> float:
    """How long the step's multiplications would take inside one large matrix product."""
    trunk = 4096 * 72 + 1024 * 576 + 2048 * 200
    decoder = 200 * 2048 + 256 * 576 + 1024 * 72
    # The backward pass costs twice the forward, but for the gradient of the windows themselves.
    products = BATCH * (2 * (3 * trunk - 4096 * 72) + DOAS * 3 * decoder)
    matrix = torch.rand(2048, 2048)
    return typical_seconds(lambda: matrix @ matrix, 10) * products / 2048**3
