from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import soundfile
import torch
from support import heard_by, plane_wave, tracked

import vaessl
from vaessl.acoustics.clips import render_clips
from vaessl.acoustics.random_rooms import RandomRoom
from vaessl.acoustics.simulation import simulated_responses
from vaessl.acoustics.speech import SpeechCorpus
from vaessl.features.frames import compute_frames
from vaessl.features.windows import Windows, every_window
from vaessl.files.labels.reading import read_labels
from vaessl.geometry import angles
from vaessl.geometry.array import Array
from vaessl.geometry.presets import ARRAYS
from vaessl.methods.pretrained.network import WEIGHTS, Trust
from vaessl.methods.registry import method_settings, method_type
from vaessl.scenarios.schema import SimulatedCase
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


def test_no_gain_changes_the_weights():
    audio, network = heard_by(ARRAYS["respeaker-4-hat"], 10), Trust.shipped()
    usual, other = (
        network.sums(
            every_window(compute_frames(audio * gains), 16), ARRAYS["respeaker-4-hat"], True
        )
        for gains in (1, [0.01, 0.1, 0.03, 0.02])
    )
    assert (usual - other).norm() < 0.02 * usual.norm()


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
    (fan,) = simulated_responses(case.interferer(), array)
    for azimuth, audio in render_clips(case, simulated_responses(case, array), None, fan):
        (track,) = vaessl.locate("pretrained", audio, array="respeaker-4-hat")
        assert track.azimuth_deg == pytest.approx(azimuth, abs=3)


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
    room = RandomRoom(np.random.default_rng(3))
    microphones = room.centre + np.array([[0, 0, 0], [0.343, 0, 0]])
    responses = room.responses(room.centre - [0.5, 0, 0], microphones)
    assert np.diff(np.abs(responses[:, :100]).argmax(axis=1)) == 16


def test_the_recipe_repeats_from_its_seed_as_a_tracked_run_and_hears_no_test_speaker():
    Path("speech").mkdir()
    for speaker in range(10):
        soundfile.write(f"speech/{speaker}-a.wav", plane_wave(0, 3, seed=speaker)[:, 0], 16_000)
    for name, seed in {"a": 0, "b": 0, "c": 1}.items():
        make_weights(Path("speech"), Path(name), 3, seed, lambda *_: None)
    assert Path("a").read_bytes() == Path("b").read_bytes() != Path("c").read_bytes()
    first = tracked(kind="pretraining")[0]
    assert Path(first.info.artifact_uri, WEIGHTS.name).read_bytes() == Path("a").read_bytes()
    corpus = SpeechCorpus(Path("speech"))
    tested = {*corpus.speakers["test"], *corpus.speakers["validation"], "7", "8", "9"}
    assert set(first.data.params["speakers"].split()) == set("0123456789") - tested
    made, shipped = (safetensors.torch.load_file(path) for path in ("a", WEIGHTS))
    assert {k: v.shape for k, v in made.items()} == {k: v.shape for k, v in shipped.items()}
    assert all(torch.isfinite(tensor).all() for tensor in made.values())
    assert WEIGHTS.stat().st_size < 1e6


def test_the_docs_credit_the_speakers_that_it_hears(public_data):
    corpus = SpeechCorpus(public_data / "speech")
    credit = " ".join((WEIGHTS.parents[3] / "docs/methods.md").read_text().split())
    assert ", ".join(sorted(map(corpus.speaker, pretraining_files(corpus)), key=int)) in credit
