"""`vaessl train --responses`, on a device whose delays no position or housing explains."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import fftconvolve
from support import heard_by
from typer.testing import CliRunner

import vaessl
from vaessl.cli.app import app
from vaessl.core import angles
from vaessl.core.presets import ARRAYS
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.simulation.responses import Response, most_level

NAME = "respeaker-4-hat"
SQUARE = ARRAYS[NAME]


def response(azimuth_deg):
    """Its delays are those of a direction that is up to 8° off, in six waves round the circle."""
    seems_deg = azimuth_deg + 8 * np.sin(np.radians(6 * azimuth_deg))
    delays = 64 - SQUARE.centred_m @ angles.direction(seems_deg) / 343 * 16_000
    return 0.5 * np.sinc(np.arange(128)[:, None] - delays)


def write_responses(azimuths_deg):
    for deg in azimuths_deg:
        soundfile.write(f"{deg}.wav", response(deg), 16_000, "FLOAT")
    Path("r.csv").write_text("file,azimuth_deg\n" + "".join(f"{d}.wav,{d}\n" for d in azimuths_deg))


def heard(azimuth_deg):
    audio = fftconvolve(heard_by(SQUARE, 0, 2)[:, :1], response(azimuth_deg), axes=0)
    return audio + np.random.default_rng(0).normal(0, 0.03 * audio.std(), audio.shape)


@pytest.mark.usefixtures("ready_store")
def test_it_is_right_between_the_responses_and_less_sure_outside_them():
    write_responses(range(-90, 91, 10))
    command = ["train", "--responses", "r.csv", "--array", NAME, "--set", "steps=20", "--json"]
    (run,) = json.loads(CliRunner().invoke(app, command, catch_exceptions=False).stdout)["runs"]
    assert "interpolated between the 19 labelled directions" in " ".join(run["response"])
    for deg in (-75, -15, 45):
        (stated,) = vaessl.locate("pretrained", heard(deg), array=NAME)
        (learned,) = vaessl.locate(run["model_uri"], heard(deg))
        assert abs(stated.azimuth_deg - deg) > 6
        assert (learned.azimuth_deg, learned.confidence > 0.85) == (pytest.approx(deg, abs=2), True)
    assert vaessl.locate(run["model_uri"], heard(180))[0].confidence < 0.8


def test_labels_and_unlabelled_audio_join_the_responses():
    write_responses([-60, 0, 60])
    for name, deg in (("labelled", 120), ("unlabelled", -150)):
        soundfile.write(f"{name}.wav", heard(deg), 16_000)
    Path("l.csv").write_text("file,azimuth_deg\nlabelled.wav,120")
    given = {"responses": "r.csv", "unlabelled": "unlabelled.wav", "array": NAME}
    plan = DatasetPlan(vaessl.recordings_scenario("l.csv", **given))
    assert plan.load().labelled_deg(plan.label_count(None), 0).tolist() == [-60, 0, 60, 120]


def test_a_sofa_file_brings_its_array_and_gives_one_response_for_each_step(public_data):
    scenario = vaessl.recordings_scenario(responses=public_data / "heads/kemar.sofa")
    with pytest.warns(vaessl.InputWarning):
        plan = DatasetPlan(scenario)
    assert (plan.array.microphones, plan.array.front_deg) == (2, 0)
    assert plan.grid_deg.tolist() == list(range(-90, 91, 5))


def test_of_many_responses_the_most_level_are_kept():
    measured = [(0, 30), (1, 0), (2, 0), (179, np.nan), (-180, np.nan), (90, -10), (90, 20)]
    kept = most_level([Response(azimuth, np.ones((1, 2)), up) for azimuth, up in measured])
    np.testing.assert_equal(
        [(r.azimuth_deg, r.elevation_deg) for r in kept], [(1, 0), (90, -10), (-180, np.nan)]
    )
