from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import soundfile
import torch
from support import heard_by, plane_wave, tracked

import vaessl
from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import stft
from vaessl.engine.spectra.windows import Windows, every_window
from vaessl.engine.steering.masking import masked_sums, sums_alone
from vaessl.engine.weights import MASK, WEIGHTS, shipped
from vaessl.io.labels.reading import read_labels
from vaessl.methods.pretrained.mask import NetworkMask, fastest_mask
from vaessl.methods.pretrained.recipe.mask import Inputs, window_sums
from vaessl.methods.pretrained.recipe.network import MaskNetwork
from vaessl.methods.pretrained.recipe.scenes.devices import RandomDevice
from vaessl.methods.pretrained.recipe.scenes.rooms import RandomRoom
from vaessl.methods.registry import method_settings, method_type
from vaessl.simulation.clips import Surroundings, render_clips
from vaessl.simulation.scenarios.schema import SimulatedCase
from vaessl.simulation.simulation import simulated_responses
from vaessl.simulation.speech import SpeechCorpus
from vaessl.workflows.pretrain import make_weights, pretraining_files

SIXTEEN = Array.of(np.random.default_rng(0).uniform(-0.1, 0.1, (16, 3)))


@pytest.mark.parametrize("method", ["pretrained", "srp-onset"])
@pytest.mark.parametrize("array", [*ARRAYS.values(), SIXTEEN], ids=str)
def test_any_array_finds_a_plane_wave_between_the_degrees(method, array):
    azimuth, elevation = (-127.5, 19) if array.front_deg is None else (-37.5, 0)
    audio = heard_by(array, azimuth, elevation_deg=elevation)
    (track,) = vaessl.locate(method, audio, array=array.positions_m, channels=array.numbers)
    assert track.azimuth_deg == pytest.approx(azimuth, abs=0.6)
    assert track.confidence > 0.9


@pytest.mark.parametrize("method", ["pretrained", "srp-onset", "vae-ssl-circular"])
def test_a_window_scored_alone_owes_nothing_to_its_neighbours(method, dataset):
    localizer = method_type(method)(dataset.grid_deg, dataset.array, method_settings(method, {}))
    frames = dataset.windows("test").frames[:200]
    together = localizer.locate(every_window(frames))
    for start in (0, 50, 101):
        alone = localizer.locate(Windows(frames[start : start + 32], np.array([0])))
        assert alone.azimuth_deg[0] == pytest.approx(together.azimuth_deg[start], abs=1e-2)
        assert alone.confidence[0] == pytest.approx(together.confidence[start], abs=1e-3)


def sums_in_context(mask, audio, frames_a_block=128):
    whole = stft(audio)[:, :112]
    blocks = np.split(whole, range(frames_a_block, 112, frames_a_block), axis=1)
    strides = np.concatenate([*masked_sums(mask, map(Spectra.of, blocks), 16, lookahead=32)])
    return strides[:-1] + strides[1:]


def assert_near(found, expected, share):
    assert np.linalg.norm(found - expected) < share * np.linalg.norm(expected)


@pytest.mark.parametrize("array", [Array.pair(0.08), ARRAYS["uma-8"]], ids=str)
@pytest.mark.parametrize("kind", [NetworkMask, fastest_mask], ids=["NumPy", "C"])
def test_the_mask_is_the_one_that_torch_trains(kind, array):
    audio = heard_by(array, 10)[:, np.subtract(array.numbers, 1)]
    spectra, network = Spectra.of(stft(audio)[:, :112]), MaskNetwork()
    network.load_state_dict({name: torch.tensor(w) for name, w in shipped(MASK).items()})
    in_context, alone = (
        window_sums(network, Inputs.of(spectra, array, each)).detach() for each in (1, 0)
    )
    first, second = (kind(array, shipped(MASK)) for _ in range(2))
    assert (type(first) is NetworkMask) == (kind is NetworkMask)
    assert_near(sums_in_context(first, audio, 48), in_context.numpy(), 1e-3)
    windows = every_window(spectra.frames(), 16)
    assert_near(sums_alone(second, windows, spectra), alone.numpy(), 1e-3)


def test_no_gain_changes_the_weights():
    ring = ARRAYS["respeaker-4-hat"]
    usual, other = (
        sums_in_context(fastest_mask(ring, shipped(MASK)), heard_by(ring, 10) * gains)
        for gains in (1, [0.01, 0.1, 0.03, 0.02])
    )
    assert_near(other, usual, 0.02)


@pytest.mark.parametrize(
    "keys",
    [
        {"source": "claps"},
        {"source": "claps", "interferer_db": 0},
        {"source": "claps", "band_limit_hz": 4000},
        {"rt60_s": 0.15},
    ],
    ids=["claps", "beside a fan", "narrow band", "steady noise"],
)
def test_it_holds_in_a_room_from_another_simulator(keys):
    room = {
        "room_size_m": (5, 4.2, 2.9),
        "rt60_s": 0.35,
        "azimuths_deg": (-140, -31, 117),
        "seed": 0,
    }
    case, array = SimulatedCase(**room | keys, clips=1, clip_s=2), ARRAYS["respeaker-4-hat"]
    (fan,) = simulated_responses(case.only_at(60), array)
    for azimuth, audio in render_clips(
        case, simulated_responses(case, array), None, Surroundings(array, fan)
    ):
        (track,) = vaessl.locate("pretrained", audio, array="respeaker-4-hat")
        assert track.azimuth_deg == pytest.approx(azimuth, abs=3)


@pytest.mark.parametrize("method", ["pretrained", "srp-onset"])
def test_a_large_array_finds_a_source_that_is_near(method):
    positions_m = 0.3 * angles.direction([0, 90, 180, 270])
    ranges_m = np.linalg.norm(1.8 * angles.direction(3) - positions_m, axis=1)
    source = np.fft.rfft(heard_by(Array.pair(0.08), 0)[:, :1], axis=0)
    audio = np.fft.irfft(
        source * np.exp(-2j * np.pi * np.outer(range(8001), ranges_m) / 343), axis=0
    )
    (track,) = vaessl.locate(method, audio, array=positions_m)
    assert track.azimuth_deg == pytest.approx(3, abs=0.5)


def test_recorded_talkers_are_found_within_four_degrees(public_data):
    labels = read_labels(public_data / "walker/labels.csv").labels
    tracks = vaessl.locate(
        "pretrained", [label.file for label in labels], array=public_data / "walker/array.csv"
    )
    errors = angles.distance(
        [t.azimuth_deg for t in tracks], [label.azimuth_deg for label in labels]
    )
    assert errors.mean() <= 4


def test_a_random_rooms_direct_sound_arrives_on_time():
    pair = Array.pair(0.343)
    device = RandomDevice(pair, pair.centred_m, False)
    images = RandomRoom(device, np.random.default_rng(3)).images(np.array([0, -0.5, 0]))
    responses = device.responses(images.points_m, images.gains)
    assert np.diff(np.abs(responses[:, :100]).argmax(axis=1)) == 16


def test_late_echoes_linger_along_the_length_of_a_random_room():
    """They meet fewer walls there than across it."""
    device, along, across = RandomDevice(SIXTEEN, SIXTEEN.centred_m, False), [], []
    for seed in range(40):
        room = RandomRoom(device, np.random.default_rng(seed))
        points_m, gains, _ = room.images(room.place())
        energies = gains**2 * (np.linalg.norm(points_m, axis=1) > 100)
        by_axis = energies @ np.abs(points_m[:, :2]) / energies.sum()
        along.append(by_axis[room._size[:2].argmax()])
        across.append(by_axis[room._size[:2].argmin()])
    assert np.mean(along) > 1.25 * np.mean(across)


def test_a_random_sphere_delays_and_shades_the_far_side_as_woodworth_says():
    ears = Array.pair(0.18)
    head, way = RandomDevice(ears, ears.centred_m, True), np.array([[0, -1.0, 0]])
    near, far = np.abs(head.responses(100 * way, np.ones(1)))
    assert far.argmax() - near.argmax() == round(0.09 * (np.pi / 2 + 1) / 343 * 16_000)
    # Long waves do not notice it. Short ones double on its near side, as at a wall.
    at_the_near_ear = np.abs(head.plane_waves(way, np.array([50.0, 8000])))[0, 0]
    assert at_the_near_ear == pytest.approx([1, 2], abs=0.06)


def test_a_random_spheres_echoes_are_its_plane_waves_one_after_another():
    head = RandomDevice.housed(np.random.default_rng(0))
    ways, hertz = angles.direction([30, -100], [10, 40]), np.arange(4000) * 2.0
    paths_m, late = np.array([2, 2 + 343 / 100]), np.array([40, 200]) / 16_000
    heard = np.fft.rfft(head.responses(paths_m[:, None] * ways, paths_m * [1, 0.5]))[:, :-1]
    delayed = head.plane_waves(ways, hertz) * np.exp(-2j * np.pi * np.outer(late, hertz))
    np.testing.assert_allclose(heard, [1, 0.5] @ delayed, atol=0.01)


@pytest.mark.usefixtures("ready_store", "empty_cache")
def test_the_recipe_repeats_through_any_stop_as_a_tracked_run_and_hears_no_test_speaker(
    monkeypatch,
):
    def stop(stage, step, steps):
        reached.append(step)
        raise KeyboardInterrupt

    monkeypatch.setattr("vaessl.methods.pretrained.recipe.mask.STEPS_A_ROUND", 2)
    Path("speech").mkdir()
    for speaker in range(10):
        soundfile.write(f"speech/{speaker}-a.wav", plane_wave(0, 3, seed=speaker)[:, 0], 16_000)
    make_weights(Path("speech"), Path("a"), 9, 0, lambda *_: None)
    reached = []
    for _ in range(8):
        with pytest.raises(KeyboardInterrupt):
            make_weights(Path("speech"), Path("b"), 9, 0, stop)
    assert reached == [2, *range(4, 11)]  # Three broad rounds, four more stages, and a head's.
    for name, seed in {"b": 0, "c": 1}.items():
        make_weights(Path("speech"), Path(name), 9, seed, lambda *_: None)
    assert Path("a").read_bytes() == Path("b").read_bytes() != Path("c").read_bytes()
    first = tracked(kind="pretraining")[0]
    assert Path(first.info.artifact_uri, WEIGHTS.name).read_bytes() == Path("a").read_bytes()
    corpus = SpeechCorpus(Path("speech"))
    tested = {*corpus.speakers["test"], *corpus.speakers["validation"], "7", "8", "9"}
    assert set(first.data.params["speakers"].split()) == set("0123456789") - tested
    made, usual = (safetensors.torch.load_file(path) for path in ("a", WEIGHTS))
    assert {k: v.shape for k, v in made.items()} == {k: v.shape for k, v in usual.items()}
    assert all(torch.isfinite(tensor).all() for tensor in made.values())
    assert WEIGHTS.stat().st_size < 1e6


def test_the_docs_credit_the_speakers_that_it_hears(public_data):
    corpus = SpeechCorpus(public_data / "speech")
    credit = " ".join((WEIGHTS.parents[2] / "docs/methods.md").read_text().split())
    assert ", ".join(sorted(map(corpus.speaker, pretraining_files(corpus)), key=int)) in credit
