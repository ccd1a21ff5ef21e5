"""An ordinary day: pauses, noise from all round, a fan, and a door that slams."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import fftconvolve
from support import fitted_and_scored, from_all_round, heard_by, steady_from, talking
from typer.testing import CliRunner

import vaessl
from vaessl.cli.app import app
from vaessl.core import angles
from vaessl.core.presets import ARRAYS
from vaessl.core.tracks.table import Tracks
from vaessl.engine.spectra.frames import Frames
from vaessl.engine.spectra.stft import centre_s, stft
from vaessl.engine.trackers.sources import combine
from vaessl.experiments.datasets.entries import holds_a_source
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.scoring.cell import Cell
from vaessl.simulation.images import shoebox_response

NAME = "respeaker-4-hat"
RING = ARRAYS[NAME]
TURNS = (60, 2, 4), (-100, 10, 12), (60, 13, 14)
DAY = talking(RING, 15, *TURNS) + 0.005 * from_all_round(RING, 15)
FAN = 0.01 * steady_from(RING, 150, 15)
pytestmark = pytest.mark.filterwarnings("error::vaessl.InputWarning")


def windows(mode, method, audio, sources):
    """The time, azimuth and steadiness of each."""
    if mode == "listen":
        found = vaessl.listen(method, audio, array=NAME, sources=sources)
        return np.array([(e.time_s, e.azimuth_deg, e.steady) for e in found], float).T
    (track,) = vaessl.locate(method, audio, array=NAME, sources=sources)
    return track.time_s, track.window_azimuth_deg, track.window_steady


def is_pause(time_s):
    return ~np.any([(time_s > a - 0.5) & (time_s < b + 0.9) for _, a, b in TURNS], axis=0)


@pytest.mark.parametrize("mode", ["locate", "listen"])
@pytest.mark.parametrize("has_fan", [False, True], ids=["no fan", "fan"])
def test_talkers_are_found_and_pauses_hold_the_fan_or_nothing(mode, has_fan):
    one, three = (windows(mode, "pretrained", DAY + has_fan * FAN, most) for most in (1, 3))
    np.testing.assert_array_equal(np.isnan(one[1]), np.isnan(three[1]))
    for time_s, found_deg, steady in (one, three):
        for azimuth, start_s, end_s in TURNS:
            turn = (time_s > start_s + 0.2) & (time_s < end_s)
            assert angles.distance(found_deg[turn], azimuth).max() < 5
            assert not steady[turn].any()
        pause = is_pause(time_s)
        assert (steady[pause] == has_fan).all()
        np.testing.assert_allclose(found_deg[pause], 150 if has_fan else np.nan, atol=5)


@pytest.mark.parametrize("mode", ["locate", "listen"])
@pytest.mark.parametrize("method", ["pretrained", "srp-onset", "srp-phat"])
def test_sound_from_all_round_is_no_source_and_no_fault(mode, method):
    assert np.isnan(windows(mode, method, 0.01 * from_all_round(RING, 6), 1)[1]).all()


def test_noise_from_all_round_is_no_source_when_it_swells_either():
    swell = 10 ** (np.sin(np.arange(160_000) / 16_000 * 2) / 2)[:, None]
    found_deg = windows("locate", "pretrained", 0.01 * swell * from_all_round(RING, 10), 1)[1]
    assert np.isnan(found_deg).mean() > 0.9


@pytest.mark.parametrize("method", ["pretrained", "srp-onset", "srp-phat"])
def test_speech_in_a_live_room_is_heard_through_its_long_vowels(public_data, method):
    room = (7.0, 5.5, 3.2), 0.7
    responses = [shoebox_response(*room, (3, y, 1.2), (4.7, 3.5, 1.2)) for y in (2.46, 2.54)]
    for file in sorted((public_data / "speech").glob("*.flac"))[:4]:
        speech = soundfile.read(file, 96_000)[0]
        audio = np.stack([fftconvolve(speech, each)[: len(speech)] for each in responses], axis=1)
        (track,) = vaessl.locate(method, audio, mic_spacing_m=0.08)
        energy = (sliding_window_view(audio[:, 0], 4224)[::2048] ** 2).sum(axis=1)
        assert not np.isnan(track.window_azimuth_deg[energy > energy.max() / 10]).any()


def test_training_takes_the_talkers_windows_and_not_the_noise_between_them():
    frames = Frames.of(stft(DAY + 0.005 * from_all_round(RING, 15)))
    is_taken = holds_a_source(frames, RING)
    time_s = centre_s(np.arange(len(is_taken)))
    assert not is_taken[is_pause(time_s)].any()
    for _, start_s, end_s in TURNS:
        assert is_taken[(time_s > start_s + 0.2) & (time_s < end_s - 0.2)].all()


def test_training_trusts_a_label_where_the_engine_hears_no_source():
    assert holds_a_source(Frames.of(stft(0.01 * from_all_round(RING, 2))), RING).all()
    hiss = np.random.default_rng(0).normal(0, 0.01, (32_000, 4))
    assert not holds_a_source(Frames.of(stft(hiss)), RING).any()


@pytest.mark.filterwarnings("ignore::vaessl.InputWarning")
def test_a_talker_is_heard_through_a_crowd_better_than_by_onsets(public_data):
    Path("crowd.toml").write_text(
        f"array = '{NAME}'\nspeech = '{public_data / 'speech'}'\n[cases.crowd]\nrole = 'test'\n"
        "random_rooms = 4\nroom_size_m = [7, 6, 3]\nrt60_s = 0.4\nrange_m = 2\nsource = 'speech'\n"
        "clips = 2\nclip_s = 3\nbabble_db = -5"
    )
    plan = DatasetPlan(vaessl.load_scenario("crowd.toml"))
    dataset = plan.load()
    ours, rival = (
        fitted_and_scored(Cell.checked(plan, method, {}, None, 0), dataset)["crowd/mae_deg"]
        for method in ("pretrained", "srp-onset")
    )
    assert ours < min(rival, 5)


def test_a_slam_hides_no_talker_after_it():
    slammed = DAY.copy()
    slammed[8000:12_800] += (
        1000 * heard_by(RING, -20, 0.3) * np.exp(-np.arange(4800) / 300)[:, None]
    )
    time_s, usual, _ = windows("locate", "pretrained", DAY, 1)
    found_deg = windows("locate", "pretrained", slammed, 1)[1]
    assert found_deg[np.abs(time_s - 0.5).argmin()] == pytest.approx(-20, abs=3)
    np.testing.assert_allclose(found_deg[time_s > 2], usual[time_s > 2], atol=2)


@pytest.mark.parametrize("sources", ["1", "3"])
def test_a_fan_decides_the_azimuth_and_the_rttm_only_where_it_is_alone(sources):
    soundfile.write("day.wav", DAY + FAN, 16_000)
    soundfile.write("fan.wav", FAN[:32_000], 16_000)
    options = "--array", NAME, "--sources", sources, "--rttm", "o.rttm", "--plot", "o.png"
    arguments = ["locate", "pretrained", "day.wav", "fan.wav", *options]
    day, fan = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout)["files"]
    assert (round(day["azimuth_deg"]), day["steady"]) == (60, False)
    assert (round(fan["azimuth_deg"]), fan["steady"]) == (150, True)
    assert [s["steady"] for s in day.get("sources", [])] == [False, False, True] * (sources > "1")
    turns = [line.split() for line in Path("o.rttm").read_text().splitlines()]
    assert [turn[1] for turn in turns] == ["day", "day", "day", "fan"]
    assert turns[0][7] == turns[2][7] != turns[1][7]
    for turn, (_, start_s, end_s) in zip(turns, TURNS, strict=False):
        assert start_s - 0.8 < float(turn[3]) < start_s + 0.1
        assert end_s - 0.1 < float(turn[3]) + float(turn[4]) < end_s + 0.8
    assert CliRunner().invoke(app, arguments).stdout.count("steady") == 1 + (sources > "1")


def test_a_files_azimuth_is_that_of_one_source_and_not_between_several():
    found_deg = np.array([-100.0] * 3 + [10.0] + [79.0, 80, 80, 81])
    assert combine(Tracks.of(found_deg, np.ones(8))) == (80, 0.5, None)


def test_a_few_sure_windows_outvote_a_longer_run_of_doubtful_ones():
    found_deg, confidence = np.repeat([[20.0, 90], [0.9, 0.2]], [2, 12], axis=1)
    assert combine(Tracks.of(found_deg, confidence))[0] == 20


def test_the_talker_in_a_recorded_hall_outweighs_its_noise(public_data):
    tracks = vaessl.locate("pretrained", public_data / "hall", array=NAME)
    assert [track.azimuth_deg for track in tracks] == pytest.approx([-63, -63], abs=8)
