"""What `make device` installs is enough to locate, listen and check."""

import json
import re

import mlflow
import pytest
import soundfile
from support import device_command, heard_by, run, write_labelled

import vaessl
from vaessl.geometry.presets import ARRAYS

NAME = "respeaker-4-hat"
RING = ARRAYS[NAME]


def on_the_device(*arguments, **variables):
    return run("sh", "-c", '"$@" < hum.wav', "-", *device_command(), *arguments, **variables)


@pytest.fixture(autouse=True)
def _humming():
    audio = heard_by(RING, 70, 2)
    soundfile.write("hum.wav", audio / 10 + 0.3, 16_000)


def assert_locates_and_listens(model, **variables):
    for command, audio in (("locate", "hum.wav"), ("listen", "-")):
        done = on_the_device(command, model, audio, "--array", NAME, "--json", **variables)
        assert done.returncode == 0, done.stderr
        last = json.loads(done.stdout.splitlines()[-1] if audio == "-" else done.stdout)
        found = last if audio == "-" else last["files"][0]
        assert found["azimuth_deg"] == pytest.approx(70, abs=2)


@pytest.mark.parametrize("method", ["pretrained", "srp-onset", "srp-phat", "music"])
def test_a_method_without_labels_runs_there(method):
    assert_locates_and_listens(method)


def test_it_needs_no_compiler():
    assert_locates_and_listens("pretrained", CC="false")


@pytest.mark.usefixtures("ready_store")
def test_a_trained_model_and_the_check_run_there_and_training_says_what_is_missing():
    labels = write_labelled("r", RING, [-120, 0, 120] * 2)
    (trained,) = vaessl.train(vaessl.recordings_scenario(labels, array=NAME), settings={"steps": 4})
    mlflow.artifacts.download_artifacts(
        trained.model_uri, dst_path="model", tracking_uri=vaessl.tracking_uri()
    )
    assert_locates_and_listens("model")
    checked = on_the_device("check", "--recordings", labels, "--array", NAME)
    assert checked.returncode == 0, checked.stderr
    refused = on_the_device("train")
    assert refused.returncode == 2
    assert re.fullmatch(r"error: this needs \w+, which is not installed\..*\n", refused.stderr)
