"""The head's confidence, on recordings that it was not trained on."""

import numpy as np
import pytest
import torch
from support import talking

import vaessl
from vaessl.core import angles, sphere
from vaessl.core.array import Array
from vaessl.engine.confidence.cues import CUES
from vaessl.engine.pipeline import Pipeline
from vaessl.engine.record import joined
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import stft
from vaessl.engine.weights import CONFIDENCE, log_odds, probability
from vaessl.methods.base import Settings
from vaessl.methods.pretrained.localizer import Pretrained
from vaessl.methods.pretrained.recipe.heads import HEADS, fitted_head
from vaessl.simulation.clips import render_clips
from vaessl.simulation.scenarios.schema import SimulatedCase
from vaessl.simulation.simulation import simulated_responses

RING = Array.of(0.045 * angles.direction([0, 90, 180, 270]))
pytestmark = pytest.mark.filterwarnings("ignore::vaessl.InputWarning")


def test_it_learns_the_true_probability_and_the_engine_reads_it_back():
    rng = np.random.default_rng(0)
    cues = rng.normal(size=(40_000, CUES))
    chance = 1 / (1 + np.exp(1 - 2 * np.abs(cues[:, 3]) + cues[:, 20]))
    examples = np.column_stack([100 + 7 * cues, rng.random(len(cues)) < chance])
    examples[::3, -1] = np.nan  # Such an answer must teach nothing.
    given = torch.tensor(examples, dtype=torch.float32).tensor_split([-1], dim=1)
    head, _ = fitted_head(*given, HEADS[CONFIDENCE][1]._replace(outputs=1), 40, 0)
    odds = log_odds(examples[:, :-1], {name: each.numpy() for name, each in head.items()})
    assert np.abs(probability(odds[:, 0]) - chance).mean() < 0.06


def cues_of(array, audio):
    pipeline = Pipeline(Pretrained(np.empty(0), array, Settings()), 1, 32)
    return joined(list(pipeline.up_to_the_head([Spectra.of(stft(audio)[:, :224])]))).cues


def test_no_cue_depends_on_the_level_or_on_which_way_is_north():
    audio = talking(RING, 2, (30, 0, 2))
    usual = cues_of(RING, audio)
    assert usual.any(axis=2).all()
    turned = Array.of(angles.rotate(RING.centred_m, 90))
    np.testing.assert_allclose(cues_of(turned, 0.01 * audio), usual, atol=0.05)


def test_a_talker_who_faces_away_beside_a_wall_is_doubted():
    room = {"room_size_m": (6, 5, 3), "rt60_s": 0.5, "source": "claps", "clips": 1, "clip_s": 2}
    room |= {"azimuths_deg": (-70, -40, -10, 20, 50, 80), "range_m": 2, "seed": 0}
    hard = {"front_to_back_db": 20, "facing_deg": 180, "surface": "wall", "surface_m": 0.05}
    found = []
    for case in (SimulatedCase(**room), SimulatedCase(**room | hard)):
        for azimuth, audio in render_clips(case, simulated_responses(case, RING), None):
            (track,) = vaessl.locate("pretrained", audio, array=RING.positions_m)
            found.append((angles.distance(track.azimuth_deg, azimuth), track.confidence))
    errors_deg, confidence = np.transpose(found)
    assert confidence[:6].min() > 0.9
    assert errors_deg[:6].max() < 5 < errors_deg[6:].max()
    assert np.median(confidence[6:]) < 0.8


@pytest.mark.parametrize("azimuth_deg", [-60, 60])
def test_a_head_is_allowed_for_but_a_pair_with_one_dull_microphone_is_not_moved(azimuth_deg):
    ears, hertz = Array.pair(0.175), np.fft.rfftfreq(32_000, 1 / 16_000)
    in_free_air = np.fft.rfft(talking(ears, 2, (azimuth_deg, 0, 2)), axis=0)
    cosines = ears.centred_m @ angles.direction(azimuth_deg) / 0.0875
    ka = 2 * np.pi * hertz * 0.0875 / 343
    housing = sphere.pressure(ka, cosines).T * np.exp(-1j * np.outer(ka, cosines))
    dull = 10 ** (np.outer(hertz / 8000, [-4, 0]) / 20)
    on_a_head, unlike = (
        vaessl.locate("pretrained", np.fft.irfft(in_free_air * each, axis=0), mic_spacing_m=0.175)[
            0
        ]
        for each in (housing, dull)
    )
    # By Woodworth's formula, the longer way round the head makes 60° pass for 73°.
    assert on_a_head.azimuth_deg == pytest.approx(azimuth_deg, abs=4)
    assert unlike.azimuth_deg == pytest.approx(azimuth_deg, abs=0.5)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_voice_beside_a_head_does_not_go_to_an_alias_on_the_other_side(side):
    """A delay of 0.7 ms is too long for the stated line. The harmonics repeat after 1.2 ms."""
    time_s = np.arange(32_000)[:, None] / 16_000 + side * np.array([-3.5e-4, 3.5e-4])
    voice = sum(np.sin(2 * np.pi * n * time_s / 1.2e-3) for n in range(1, 5))
    audio = 0.1 * voice * (time_s % 0.25 < 0.12)
    audio += np.random.default_rng(0).normal(0, 1e-3, audio.shape)
    (track,) = vaessl.locate("pretrained", audio, mic_spacing_m=0.175)
    assert side * track.azimuth_deg > 60


def test_a_quiet_background_does_not_outvote_a_recorded_talker(public_data):
    if not (board := public_data / "board").is_dir():
        pytest.skip("these recordings are not among the public data")
    (track,) = vaessl.locate("pretrained", board / "take4.flac", array=board / "array.csv")
    assert angles.distance(track.azimuth_deg, 180) < 5
