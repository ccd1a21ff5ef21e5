import itertools

import numpy as np
import pytest
import torch
from pyro.infer import TraceEnum_ELBO
from support import plane_wave, write_recordings

import vaessl
from vaessl.features.frames import compute_frames
from vaessl.features.windows import every_window
from vaessl.geometry.array import Array
from vaessl.methods.circular.neighbours import smooth_over_time
from vaessl.methods.circular.objective import CircularVae
from vaessl.methods.circular.pooling import Pooled, pool
from vaessl.methods.circular.templates import Templates

CPU = torch.device("cpu")


def test_the_evidence_and_its_gradients_are_pyros_elbo(dataset):
    torch.manual_seed(0)
    network = CircularVae(
        Templates(dataset.grid_deg, Array.pair(0.08), 0.15, smooth=True), 2
    ).double()
    with torch.no_grad():
        for parameter in (network.shared, network.loadings, network.templates.learned):
            parameter.normal_(0, 0.1)
    pooled = pool(dataset.windows("test").select(np.array([0, 400, 900])), [(0, 1)], 1, CPU)
    windows, prior = Pooled(*(field.double() for field in pooled)), network.log_prior(0.3)
    evidence = (network.infer(windows, network.templates()[0])[0] + prior).logsumexp(dim=1).sum()
    to_polar = windows.point[:, :2].norm(dim=1).log().sum()
    elbo = -TraceEnum_ELBO(max_plate_nesting=1).differentiable_loss(
        network.model, network.guide, windows, prior
    )
    # With the exact posterior as its guide, one sample of z already gives the whole evidence.
    assert elbo.item() == pytest.approx((evidence + to_polar).item(), abs=1e-3)

    many = Pooled(*(field.repeat(100, 1, 1) for field in windows))
    sampled = -TraceEnum_ELBO(max_plate_nesting=1).differentiable_loss(
        network.model, network.guide, many, prior
    )
    ours, theirs = (
        torch.autograd.grad(value, network.shared)[0] for value in (evidence, sampled / 100)
    )
    assert (ours - theirs).norm() < 0.02 * theirs.norm()


def test_pooling_finds_the_cross_spectrum_whatever_the_gain():
    audio = plane_wave(30) * [1, 2]
    loud, quiet = (
        pool(every_window(compute_frames(gain * audio), 16), [(0, 1)], 1, CPU) for gain in (1, 1e-4)
    )
    torch.testing.assert_close(loud.point, quiet.point, atol=0.02, rtol=0)
    torch.testing.assert_close(loud.cues, quiet.cues, atol=0.03, rtol=0)
    phase = 2 * np.pi * 2000 * 0.04 / 343
    expected = [0.8 * np.cos(phase), 0.8 * np.sin(phase), 0.6]  # 2·1·2 / 5, and (4 − 1) / 5.
    np.testing.assert_allclose(loud.point[:, :, 31].mean(dim=0), expected, atol=0.02)


def test_smoothing_equals_summing_over_every_path():
    logits = torch.randn(1, 4, 3, generator=torch.Generator().manual_seed(0))
    expected = torch.zeros(4, 3)
    for path in itertools.product(range(3), repeat=4):
        moves = np.prod([0.8 * (a == b) + 0.2 / 3 for a, b in itertools.pairwise(path)])
        expected[range(4), path] += moves * logits[0, range(4), path].sum().exp()
    torch.testing.assert_close(
        smooth_over_time(logits, 0.8)[0], expected / expected.sum(dim=1, keepdim=True)
    )


@pytest.mark.parametrize("share", [0, 0.4])
def test_a_template_starts_as_a_share_of_the_free_field(share):
    templates = Templates(np.array([-30.0, 30.0]), Array.pair(0.08), share, smooth=True)()[
        0
    ].detach()
    phase = 2 * np.pi * 62.5 * np.arange(1, 129) * 0.04 / 343
    np.testing.assert_allclose(templates[1, 1], share * np.sin(phase), atol=1e-6)


def test_a_source_between_the_labelled_azimuths_is_placed_between_them():
    scenario = vaessl.recordings_scenario(
        write_recordings("r", (-60, -30, 0.5, 30, 60)), mic_spacing_m=0.08
    )
    (run,) = vaessl.train(scenario, settings={"steps": 150})
    assert run.method == "vae-ssl-circular"
    assert vaessl.locate(run.model_uri, plane_wave(-43, seed=77))[0].azimuth_deg == pytest.approx(
        -43, abs=3
    )
