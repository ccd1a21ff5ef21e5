"""What `make device` installs is enough to locate, listen and check."""

import json
import re
from pathlib import Path

import mlflow
import pytest
import soundfile
from support import device_command, heard_by, run, write_labelled
from typer.main import get_command

import vaessl
from vaessl.cli.app import app
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS
from vaessl.methods.registry import method_settings, method_type, named_by_user
from vaessl.methods.saving import to_files

NAME = "respeaker-4-hat"
RING = ARRAYS[NAME]
OWN = """
import vaessl

class Fixed(vaessl.Method):
    def estimate(self, windows):
        return [70] * len(windows), [1] * len(windows)
"""


def options_of(*commands):
    known = get_command(app).commands
    return {(c, o) for c in commands for p in known[c].params for o in p.opts if o.startswith("--")}


def write_own_model():
    (name,), pair = named_by_user(["own.py:Fixed"]), Array.pair(0.08)
    model = method_type(name)(pair.azimuths_deg(1), pair, method_settings(name, {}))
    Path("model").mkdir()
    for file, content in to_files(name, model).items():
        Path("model", file).write_bytes(content)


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


@pytest.mark.parametrize("method", ["pretrained", "srp-onset", "srp-phat", "music"])
def test_every_option_runs_there(method):
    Path("own.py").write_text(OWN)
    write_labelled("r", RING, [-120, 0, 120])
    soundfile.write("pair.wav", heard_by(Array.pair(0.08), 70), 16_000)
    Path("raw").write_bytes((heard_by(RING, 70) * 2**23).astype("<i4").tobytes())
    heard = "--channels 1,2,3,4 --band 300,4000 --speed-of-sound 343"
    ring = f"--array {NAME} {heard}"
    raw = "--rate 16000 --format S24_LE --input-channels 4"
    lines = [
        f"locate {method} hum.wav {ring} --sources 2 --windows --csv o.csv --rttm o.rttm",
        f"listen {method} - {ring} --sources 2 {raw} --view 0 --json < raw",
    ]
    if method == "pretrained":
        write_own_model()
        lines += [
            "locate model pair.wav --method own.py:Fixed --mic-spacing 0.08 --json",
            "listen model - --method own.py:Fixed --mic-spacing 0.08 < pair.wav",
            f"check hum.wav --recordings r/labels.csv {ring} --json",
            "check pair.wav --mic-spacing 0.08",
        ]
        used = {(line.split()[0], word) for line in lines for word in line.split()}
        others = {("locate", "--plot"), ("check", "--plot"), ("listen", "--list-devices")}
        assert options_of("locate", "listen", "check") - used == others
    for line in lines:
        done = run("sh", "-c", f'"$@" {line}', "-", *device_command())
        assert done.returncode == 0, (line, done.stderr)
        assert line.startswith("check") or re.search(r"\b(69|70|71)\.\d", done.stdout), line


def test_the_options_that_need_more_say_what():
    for command in (("locate", "pretrained"), ("check",)):
        done = on_the_device(*command, "hum.wav", "--array", NAME, "--plot", "o.png")
        assert (done.returncode, "this needs matplotlib" in done.stderr) == (2, True)
    listed = on_the_device("listen", "--list-devices")
    assert listed.returncode == 0 or "PortAudio" in listed.stderr, listed.stderr
