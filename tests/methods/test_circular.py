import itertools
from pathlib import Path

import numpy as np
import pytest
import torch
from pyro.infer import TraceEnum_ELBO
from support import (
    SMALL_SCENARIO,
    fitted_and_scored,
    plane_wave,
    tracked,
    write_labelled,
    write_recordings,
)

import vaessl
from vaessl.core.array import Array
from vaessl.engine.spectra.frames import compute_frames
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.windows import every_window
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.scoring.cell import Cell
from vaessl.methods.circular.objective import CircularVae, Parameters
from vaessl.methods.circular.pooling import Pooled, pool
from vaessl.methods.circular.room import RoomFingerprint
from vaessl.methods.circular.settings import CircularSettings
from vaessl.methods.circular.templates import Templates
from vaessl.methods.circular.training import smooth_over_time
from vaessl.simulation.clips import Surroundings, render_clips
from vaessl.simulation.simulation import simulated_responses

pytestmark = pytest.mark.usefixtures("ready_store")
PAIR = Array.pair(0.08)


def pooled(windows):
    return Pooled(*pool(Spectra.of(windows.frames), windows.starts, PAIR, CircularSettings()), 0)


@pytest.mark.parametrize(("latent_size", "r"), [(0, 1), (0, 0.25), (2, 1)])
def test_the_evidence_and_its_gradients_are_pyros_elbo(latent_size, r, dataset):
    torch.manual_seed(0)
    templates = Templates(dataset.grid_deg, PAIR, 0.15, smooth=True)
    blank = Parameters.blank(templates, latent_size)
    arrays = Parameters._make(0.1 * torch.randn(p.shape).double().numpy() + p for p in blank)
    tensors = Parameters._make(torch.tensor(p, requires_grad=True) for p in arrays)
    network = CircularVae(templates.converted(lambda t: torch.from_numpy(t).double()), tensors)
    (some,) = dataset.windows("test").select(np.array([0, 40, 90])).blocks()
    some = pooled(some)._replace(direct=torch.randn(3, len(network.means)).numpy())
    windows = Pooled(*(torch.from_numpy(field).double() for field in some))
    in_numpy = CircularVae(templates, arrays).evidence(some)
    np.testing.assert_allclose(in_numpy, network.evidence(windows).detach(), atol=1e-2)

    prior = torch.from_numpy(network.log_prior(0.3)).double()
    evidence = (network.evidence(windows, [r]) + prior).logsumexp(dim=1).sum()
    to_polar = windows.point[:, :2].norm(dim=1).log().sum()
    elbo = -TraceEnum_ELBO(max_plate_nesting=1).differentiable_loss(
        network.model, network.guide, windows, prior, r
    )
    # With the exact posterior as its guide, one sample of g and z already gives the whole evidence.
    assert elbo.item() == pytest.approx((evidence + to_polar).item(), abs=1e-3)

    many = Pooled(*(field.repeat_interleave(100, dim=0) for field in windows))
    sampled = -TraceEnum_ELBO(max_plate_nesting=1).differentiable_loss(
        network.model, network.guide, many, prior, r
    )
    ours, theirs = (
        torch.autograd.grad(value, tensors.shared)[0] for value in (evidence, sampled / 100)
    )
    assert (ours - theirs).norm() < 0.02 * theirs.norm()


def test_pooling_finds_the_cross_spectrum_whatever_the_gain():
    loud, quiet = (
        pooled(every_window(compute_frames(gain * plane_wave(30) * [1, 2]), 16))
        for gain in (1, 1e-4)
    )
    np.testing.assert_allclose(loud.point, quiet.point, atol=0.02, rtol=0)
    np.testing.assert_allclose(loud.cues, quiet.cues, atol=0.03, rtol=0)
    phase = 2 * np.pi * 2000 * 0.04 / 343
    expected = [np.cos(phase), np.sin(phase), np.log(4) / 3]
    np.testing.assert_allclose(loud.point[:, :, 31].mean(axis=0), expected, atol=0.02)


@pytest.mark.filterwarnings("ignore::vaessl.InputWarning")
def test_labels_teach_the_true_delays_and_the_baseline_shows_what_they_bought():
    """The microphones are further apart than stated, as on a head."""
    wider = Array.pair(0.11)
    labels, test = (
        write_labelled("r", wider, [*range(-60, 61, 20)] * 2),
        write_labelled("t", wider, [-50, 33], seed=50),
    )
    (run,) = vaessl.train(
        vaessl.recordings_scenario(labels, mic_spacing_m=0.08, test=test), settings={"steps": 60}
    )
    assert run.metrics["test/file_mae_deg"] < 1 < 15 < run.baseline.metrics["test/file_mae_deg"]
    assert [cell.info.run_name for cell in tracked(kind="cell")][1:] == ["pretrained"]
    for result in (run, run.baseline):
        tracks = vaessl.locate(result.model_uri, "t")
        errors = np.concatenate(
            [t.window_azimuth_deg - deg for t, deg in zip(tracks, [-50, 33], strict=True)]
        )
        assert result.metrics["test/mae_deg"] == pytest.approx(np.abs(errors).mean(), abs=0.01)


def test_a_fan_at_a_labelled_position_does_not_win_against_claps_elsewhere(small):
    (run,) = vaessl.train(small, methods=["vae-ssl-circular"], settings={"steps": 100})
    keys = {"source": "claps", "azimuths_deg": (-40,), "clips": 1, "clip_s": 4, "interferer_db": 0}
    case = (
        vaessl.load_scenario(small)
        .cases["design"]
        .model_copy(update=keys | {"interferer_azimuth_deg": 30})
    )
    responses = (
        simulated_responses(case, PAIR),
        simulated_responses(case.only_at(case.interferer_azimuth_deg), PAIR),
    )
    ((_, audio),) = render_clips(case, responses[0], None, Surroundings(PAIR, responses[1][0]))
    (track,) = vaessl.locate(run.model_uri, audio)
    assert np.abs(track.window_azimuth_deg + 40).max() < 3


@pytest.mark.filterwarnings("ignore::vaessl.InputWarning")
def test_labels_of_a_steady_sound_count_in_a_live_room():
    """Its echoes pull the direct sound towards broadside, and teach no response."""
    Path("live.toml").write_text(
        """mic_spacing_m = 0.08
        [cases.labelled]
        role = "train"
        room_size_m = [6, 5, 3]
        rt60_s = 0.7
        range_m = 2
        azimuths_deg = [-60, -45, -30, -15, 0, 15, 30, 45, 60]
        clips = 2
        [cases.between]
        like = "labelled"
        azimuths_deg = [-52, -37, -22, 22, 37, 52]
        scored_as = "recordings"
        """
    )
    learned, stated = vaessl.train(
        "live.toml", methods=["vae-ssl-circular", "pretrained"], settings={"steps": 100}
    )
    assert not learned.response
    assert learned.metrics["between/error_deg"] < 0.7 * stated.metrics["between/error_deg"]


def test_only_clear_direct_sound_says_whether_talkers_stand_at_the_labelled_positions():
    room = RoomFingerprint(np.array([-45.0, 45]), PAIR, CircularSettings())
    places_deg = PAIR.arc_deg[room.on_arc]
    # A talker near a label, one three times as clear elsewhere, and a fan with no direct sound.
    direct = [height * ((places_deg == deg) - 1) for deg, height in ((40, 1), (0, 3), (-45, 0))]
    assert room.share_near_labelled(np.array(direct)) == pytest.approx(1 / 4)


def test_noise_that_it_never_heard_costs_it_no_more_than_the_nearest_mean():
    keys = 'like = "design"\nclips = 1\nsnr_db = -8'
    Path("noisy.toml").write_text(f"{SMALL_SCENARIO}[cases.noisy]\n{keys}")
    dataset = (plan := DatasetPlan(vaessl.load_scenario("noisy.toml"))).load()

    def error_deg(method, **settings):
        cell = Cell.checked(plan, method, settings, None, 0)
        return fitted_and_scored(cell, dataset)["noisy/mae_deg"]

    assert error_deg("vae-ssl-circular", steps=150) < error_deg("fingerprint") + 1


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
    templates = Templates(np.array([-30.0, 30.0]), PAIR, share, smooth=True)
    means = CircularVae(templates, Parameters.blank(templates, 0)).means
    phase = 2 * np.pi * 62.5 * np.arange(1, 129) * 0.04 / 343
    np.testing.assert_allclose(means[1, 1], share * np.sin(phase), atol=1e-6)


def test_a_source_between_the_labelled_azimuths_is_placed_between_them():
    scenario = vaessl.recordings_scenario(
        write_recordings("r", (-60, -30, 0.5, 30, 60)), mic_spacing_m=0.08
    )
    (run,) = vaessl.train(scenario, settings={"steps": 150})
    assert run.method == "vae-ssl-circular"
    assert vaessl.locate(run.model_uri, plane_wave(-43, seed=77))[0].azimuth_deg == pytest.approx(
        -43, abs=3
    )
