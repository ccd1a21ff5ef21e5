"""Training on unlabelled audio alone, from the command to the report."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import SMALL_SCENARIO, heard_by, steady_from, tracked
from typer.testing import CliRunner

import vaessl
import vaessl.search
from vaessl.cli.app import app
from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS
from vaessl.engine.spectra.frames import compute_frames
from vaessl.engine.spectra.windows import every_window
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.methods.circular.calibration.places import has_onsets

pytestmark = pytest.mark.usefixtures("ready_store")
NAME = "respeaker-4-hat"
SQUARE = ARRAYS[NAME]
BY_DIRECTIONS = f"""labels_are = "directions"{SMALL_SCENARIO}
[cases.anywhere]
like = "design"
role = "unlabelled"
source = "claps"
clips = 1
"""


def badly_wired(azimuth_deg, late, seed=0):
    audio = heard_by(SQUARE, azimuth_deg, seed=seed)
    return np.column_stack([np.roll(channel, n) for channel, n in zip(audio.T, late, strict=True)])


def write_all_round(late):
    Path("heard").mkdir()
    for seed, azimuth_deg in enumerate(range(0, 360, 18)):
        soundfile.write(f"heard/{seed}.wav", badly_wired(azimuth_deg, late, seed), 16_000)


def command(*arguments):
    return CliRunner().invoke(app, [*arguments, "--array", NAME])


@pytest.mark.parametrize(
    ("late", "subject"), [([0, 0, 1, 1], "channels 3 and 4 are"), ([0, 2, 0, 0], "channel 2 is")]
)
def test_check_names_channels_that_only_many_directions_show_to_be_late(late, subject):
    write_all_round(late)
    (finding,) = json.loads(command("check", "heard", "--json").stdout)["findings"]
    assert finding["problem"] == f"{subject} late, by about {max(late) / 16:.2f} ms"
    assert "vaessl train --unlabelled" in finding["remedy"]


def test_it_learns_a_late_channel_says_so_and_no_longer_warns_of_it(recwarn):
    write_all_round(late := [0, 2, 0, 0])
    printed = command("train", "--unlabelled", "heard").stdout
    assert "Channel 2 is about 2 samples late" in printed
    assert "explains held-out audio better" in printed
    (cell,) = tracked(kind="cell")
    assert cell.data.params["labels"] == "0"
    assert cell.data.metrics["held_out_gain_nats_s"] > 0
    assert Path(cell.info.artifact_uri.removeprefix("file://"), "response.png").stat().st_size

    recwarn.clear()
    audio, model = badly_wired(40, late, seed=99), cell.data.tags["model_uri"]
    for found in (*vaessl.locate(model, audio), list(vaessl.listen(model, audio))[-1]):
        assert found.azimuth_deg == pytest.approx(40, abs=1.5)
        assert found.confidence > 0.8
    assert not [each for each in recwarn if each.category is vaessl.InputWarning]
    assert abs(vaessl.locate("pretrained", audio, array=NAME)[0].azimuth_deg - 40) > 10


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda audio: audio[:, [1, 0, 2, 3]], "another order.*--channels"),
        (lambda audio: audio * [1, 1, -1, 1], "channel 3 is inverted"),
        (lambda audio: audio * [1, 0, 1, 1], "channel 2 is"),
    ],
)
def test_a_fault_of_the_wiring_is_refused_and_not_learned(spoil, cause):
    takes = [heard_by(SQUARE, azimuth_deg, 2, seed=azimuth_deg) for azimuth_deg in (10, 100, 215)]
    soundfile.write("heard.wav", spoil(np.concatenate(takes)), 16_000)
    with pytest.warns(vaessl.InputWarning), pytest.raises(vaessl.InputError, match=cause):
        vaessl.train(vaessl.recordings_scenario(unlabelled="heard.wav", array=NAME))


def test_a_channel_is_refused_as_late_only_if_it_is_so_from_nearly_all_directions():
    def wiring_faults(folder, lags):
        Path(folder).mkdir()
        for seed, lag in enumerate(lags):
            first, second = heard_by(Array.pair(0.08), 20 * seed - 30, seed=seed).T
            soundfile.write(f"{folder}/{seed}.wav", np.c_[first, np.roll(second, lag)], 16_000)
        scenario = vaessl.recordings_scenario(unlabelled=folder, mic_spacing_m=0.08)
        with pytest.warns(vaessl.InputWarning, match="channel 2 is late"):
            return DatasetPlan(scenario).wiring_faults

    assert wiring_faults("late", [40] * 4)
    assert not wiring_faults("echoes", [0, 60, 0, 30])


@pytest.mark.parametrize("inverted", [1, 2])
def test_one_faulty_recording_among_several_draws_a_warning_and_two_are_refused(inverted):
    Path("heard").mkdir()
    for seed in range(5):
        audio = heard_by(SQUARE, 70 * seed, seed=seed) * [1, 1, -1 if seed < inverted else 1, 1]
        soundfile.write(f"heard/{seed}.wav", audio, 16_000)
    with pytest.warns(vaessl.InputWarning, match="channel 3 is inverted"):
        plan = DatasetPlan(vaessl.recordings_scenario(unlabelled="heard", array=NAME))
    assert len(plan.wiring_faults) == inverted - 1


def test_one_seat_changes_no_estimate_and_a_fan_teaches_nothing():
    soundfile.write("seat.wav", heard_by(SQUARE, 40, 4), 16_000)
    soundfile.write("fan.wav", 0.1 * steady_from(SQUARE, 40, 2), 16_000)
    (seat,) = vaessl.train(vaessl.recordings_scenario(unlabelled="seat.wav", array=NAME))
    assert "Sources were heard only at 40°" in seat.response[1]
    audio = heard_by(SQUARE, -120, seed=3)
    (learned,), (stated,) = (
        vaessl.locate(m, audio, array=NAME) for m in (seat.model_uri, "pretrained")
    )
    np.testing.assert_allclose(learned.window_azimuth_deg, stated.window_azimuth_deg, atol=0.01)
    assert learned.confidence == pytest.approx(stated.confidence, abs=0.05)
    with pytest.warns(vaessl.InputWarning, match="no clear onsets"):
        vaessl.train(vaessl.recordings_scenario(unlabelled="fan.wav", array=NAME))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["cnn"]}, "cnn cannot train without labels"),
        ({"settings": {"pretrained": False}}, "cannot train without labels"),
        ({"labels": 12}, "no audio has any"),
    ],
)
def test_what_is_trained_says_so(options, message):
    soundfile.write("seat.wav", heard_by(SQUARE, 40), 16_000)
    with pytest.raises(vaessl.InputError, match=message):
        vaessl.train(vaessl.recordings_scenario(unlabelled="seat.wav", array=NAME), **options)
    with pytest.raises(vaessl.InputError, match="geometry is needed"):
        vaessl.recordings_scenario(unlabelled="seat.wav")


def test_j_may_count_directions_and_no_other_direction_lends_a_label():
    Path("directions.toml").write_text(BY_DIRECTIONS)
    dataset = (plan := DatasetPlan(vaessl.load_scenario("directions.toml"))).load()
    for labels, seed in ((0, 0), (2, 0), (2, 1), (3, 0), (5, 0)):
        labelled = dataset.windows("train").select(dataset.label_index(labels, seed))
        assert len(set(labelled.azimuth_deg)) == labels
        assert set(dataset.validation(labels, seed).azimuth_deg) == set(labelled.azimuth_deg)
    with pytest.raises(vaessl.InputError, match="use 0, or 2 to 5 directions"):
        plan.label_count(6)


def test_a_sweep_starts_at_no_labels_with_the_methods_that_can():
    Path("directions.toml").write_text(BY_DIRECTIONS)
    methods = ["vae-ssl-circular", "fingerprint", "pretrained"]
    keys = {"scenario": "directions.toml", "labels": [0, 2], "settings": {"steps": 5}}
    assert not vaessl.search.run_sweep(
        vaessl.search.Sweep(name="s", methods=methods, **keys)
    ).failed
    cells = {
        (run.data.tags["method"], run.data.params.get("labels")) for run in tracked(kind="cell")
    }
    assert cells == {(methods[0], "0"), (methods[0], "2"), (methods[1], "2"), (methods[2], None)}
    page = vaessl.report(register="best@now").read_text()
    assert "J = 0" in page
    assert "Error against J" in page


def test_one_clap_for_each_direction_is_all_learned_from_and_scored_by_holding_labels_out():
    turned, rows = Array.of(angles.rotate(SQUARE.centred_m, 8)), ["file,azimuth_deg"]
    for azimuth_deg in range(-150, 181, 60):
        since = np.arange(len(audio := steady_from(turned, azimuth_deg, 1)))[:, None] - 4000
        clap = audio * (since > 0) * np.exp(-np.abs(since) / 200) + 1e-4 * audio[::-1]
        soundfile.write(f"{azimuth_deg}.wav", 0.1 * clap, 16_000)
        rows.append(f"{azimuth_deg}.wav,{azimuth_deg}")
    Path("claps.csv").write_text("\n".join(rows))
    with warnings.catch_warnings(action="ignore", category=vaessl.InputWarning):
        scenario = vaessl.recordings_scenario("claps.csv", array=NAME)
        (run,) = vaessl.train(scenario, settings={"steps": 5})
    assert not [name for name in run.metrics if "mae" in name]
    turn_deg, *errors_deg = map(float, re.findall(r"([\d.]+)°", run.response[0] + run.response[-1]))
    assert run.response[0].endswith("anticlockwise.")
    assert [turn_deg, *errors_deg] == pytest.approx([8, 8, 0], abs=2)


def test_a_buzz_that_wavers_has_no_onsets_but_speech_has():
    time_s = np.arange(32_000)[:, None] / 16_000
    cycles = 300 * time_s + 0.2 * np.sin(2 * np.pi * 4 * time_s)
    buzz = sum(np.sin(2 * np.pi * k * cycles) / k for k in range(1, 15)) * np.ones(4)
    buzz += 0.5 * np.roll(buzz, 333, axis=0) + 1e-3 * steady_from(SQUARE, 0, 2)[: len(buzz)]
    of_buzz, of_talk = (
        has_onsets(every_window(compute_frames(audio), 16))
        for audio in (buzz, heard_by(SQUARE, 0, 2))
    )
    assert not of_buzz.any()
    assert of_talk.mean() > 0.5


def test_recorded_talkers_at_four_seats_leave_a_sound_array_where_it_was(public_data):
    audio, array = public_data / "respeaker", public_data / "respeaker/array.csv"
    (run,) = vaessl.train(vaessl.recordings_scenario(unlabelled=audio, array=array))
    learned, stated = (
        sorted(source.azimuth_deg for track in tracks for source in track.sources)
        for tracks in (
            vaessl.locate(m, audio, array=array, sources=4) for m in (run.model_uri, "pretrained")
        )
    )
    assert learned == pytest.approx(stated, abs=3)


def test_audio_that_is_missing_is_said_to_be():
    with pytest.raises(vaessl.InputError, match=r"gone\.wav: no such file or folder"):
        vaessl.train(vaessl.recordings_scenario(unlabelled="gone.wav", array=NAME))
