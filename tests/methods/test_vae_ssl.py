import functools
import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from pyro.infer import TraceEnum_ELBO
from torch.nn.functional import conv_transpose2d, max_unpool2d

from vaessl.methods.paper import kernels
from vaessl.methods.paper.networks import Trunk
from vaessl.methods.paper.objective import M2
from vaessl.methods.paper.vae_ssl import batch_sizes
from vaessl.methods.registry import method_settings

NO_CLASSES = torch.zeros(0, dtype=torch.long)


@pytest.fixture(params=["compiled", "without a compiler"])
def route(request, monkeypatch):
    if request.param == "compiled":
        if kernels._library() is None:
            pytest.skip("no C compiler")
        yield
        return
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr(kernels, "compiled", functools.cache(kernels.compiled.__wrapped__))
    assert not kernels.can_run(torch.zeros(1))
    yield


def lively_network(doas, pairs=1):
    """Weights large enough that labels and latent codes make a difference to the loss."""
    torch.manual_seed(1)
    network = M2(doas, pairs)
    with torch.no_grad():
        for parameter in network.parameters():
            parameter *= 2
    return network


def gradients(network, loss):
    return torch.autograd.grad(loss, list(network.parameters()))


@pytest.mark.parametrize(("labelled", "pairs"), [(False, 1), (True, 1), (False, 2)])
def test_loss_and_gradients_agree_with_pyros_enumeration(labelled, pairs, route):
    network, windows = lively_network(37, pairs), torch.rand(15, 32 * pairs, 128)  # Several chunks.
    classes = torch.randint(37, (15,)) if labelled else None
    torch.manual_seed(7)
    elbo = TraceEnum_ELBO(max_plate_nesting=1)
    expected = elbo.differentiable_loss(network.model, network.guide, windows, classes, 30.0)
    known = classes if labelled else NO_CLASSES
    ours = sum(
        network.loss_terms(windows, known, 30.0, 37, torch.Generator().manual_seed(7)).values()
    )
    assert ours.item() == pytest.approx(expected.item(), rel=2e-6)
    for mine, theirs in zip(gradients(network, ours), gradients(network, expected), strict=True):
        assert (mine - theirs).norm() <= 2e-3 * theirs.norm()


def test_one_candidate_treats_the_likeliest_label_as_given():
    network, windows = lively_network(9), torch.rand(4, 32, 128)
    likeliest = network.classifier(windows).argmax(dim=1)
    truncated, labelled = (
        sum(
            network.loss_terms(windows, classes, 0, 1, torch.Generator().manual_seed(0)).values()
        ).item()
        for classes in (NO_CLASSES, likeliest)
    )
    assert truncated == pytest.approx(labelled, rel=1e-7)


def test_the_networks_have_the_papers_sizes():
    network = M2(37)
    convolutions = (9 * 8 + 8) + (9 * 8 * 8 + 8)
    count = {
        name: sum(p.numel() for p in part.parameters()) for name, part in network.named_children()
    }
    assert count == {
        "classifier": convolutions + 2049 * 200 + 201 * 37,
        "encoder": convolutions + (2049 + 37) * 200 + 201 * 4,
        "decoder": 40 * 200 + 201 * 2048 + (9 * 8 * 8 + 8) + (9 * 8 + 1),
    }


def test_a_stride_of_two_is_unpooling_to_a_fixed_position():
    layer, image = M2(3).decoder.first, torch.randn(1, 8, 8, 32)
    corners = (torch.arange(8)[:, None] * 128 + torch.arange(32) * 2).expand_as(image)
    unpooled = max_unpool2d(image, corners.contiguous(), 2)
    torch.testing.assert_close(
        layer(image), conv_transpose2d(unpooled, layer.weight, layer.bias, padding=1)
    )


@pytest.mark.parametrize("stride", [1, 2, 16])
def test_sharing_frames_between_windows_changes_nothing(stride, route):
    torch.manual_seed(0)
    trunk, frames, starts = Trunk(2), torch.rand(160, 2, 128), torch.arange(0, 129, stride)
    expected = trunk(
        torch.stack([torch.cat(frames[start : start + 32].unbind(1)) for start in starts])
    )
    torch.testing.assert_close(trunk.sliding(frames, starts), expected)


@given(st.integers(1, 3000), st.integers(1, 50_000))
def test_the_paper_recipe_uses_labelled_batches_in_proportion(labelled, unlabelled):
    settings = method_settings("vae-ssl", {"recipe": "paper"})
    own, others = math.ceil(labelled / 256), math.ceil(unlabelled / 256)
    epoch = [
        batch_sizes(step, labelled, unlabelled, settings) for step in range(1, own + others + 1)
    ]
    assert (epoch.count((256, 0)), epoch.count((0, 256))) == (own, others)
    assert (settings.learning_rate, settings.candidates, settings.time_sharing) == (5e-5, 0, False)
