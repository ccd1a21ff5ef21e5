"""What `make device` installs is enough to locate, listen and check."""

import json
import re
import sys
from importlib.metadata import packages_distributions, requires

import mlflow
import pytest
import soundfile
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support import ROOT, heard_by, run, write_labelled

import vaessl
from vaessl.geometry.presets import ARRAYS

NAME = "respeaker-4-hat"
RING = ARRAYS[NAME]


def with_dependencies(names):
    found = set(map(canonicalize_name, names))
    for name in names:
        needed = map(Requirement, requires(name) or [])
        found |= with_dependencies([r.name for r in needed if not r.marker or r.marker.evaluate()])
    return found


@pytest.fixture(scope="module")
def on_the_device():
    """Runs the command with every other package hidden."""
    listed = re.search("DEVICE_PACKAGES := (.*)", (ROOT / "Makefile").read_text())[1].split()
    installed = with_dependencies(listed) | {"vaessl"}
    hidden = {
        module
        for module, names in packages_distributions().items()
        if installed.isdisjoint(map(canonicalize_name, names))
    } - sys.stdlib_module_names
    assert {"torch", "scipy", "mlflow", "zarr", "pandas"} <= hidden
    script = f"import sys; sys.modules |= dict.fromkeys({hidden});"
    script += "from vaessl.cli.app import main; main()"
    return lambda *arguments, **variables: run(
        "sh", "-c", '"$@" < hum.wav', "-", sys.executable, "-c", script, *arguments, **variables
    )


@pytest.fixture(autouse=True)
def _humming():
    audio = heard_by(RING, 70, 2)
    soundfile.write("hum.wav", audio / 10 + 0.3, 16_000)


def assert_locates_and_listens(on_the_device, model, **variables):
    for command, audio in (("locate", "hum.wav"), ("listen", "-")):
        done = on_the_device(command, model, audio, "--array", NAME, "--json", **variables)
        assert done.returncode == 0, done.stderr
        last = json.loads(done.stdout.splitlines()[-1] if audio == "-" else done.stdout)
        found = last if audio == "-" else last["files"][0]
        assert found["azimuth_deg"] == pytest.approx(70, abs=2)


@pytest.mark.parametrize("method", ["pretrained", "srp-onset", "srp-phat", "music"])
def test_a_method_without_labels_runs_there(on_the_device, method):
    assert_locates_and_listens(on_the_device, method)


def test_it_needs_no_compiler(on_the_device):
    assert_locates_and_listens(on_the_device, "pretrained", CC="false")


@pytest.mark.usefixtures("ready_store")
def test_a_trained_model_and_the_check_run_there_and_training_says_what_is_missing(on_the_device):
    labels = write_labelled("r", RING, [-120, 0, 120] * 2)
    (trained,) = vaessl.train(vaessl.recordings_scenario(labels, array=NAME), settings={"steps": 4})
    mlflow.artifacts.download_artifacts(
        trained.model_uri, dst_path="model", tracking_uri=vaessl.tracking_uri()
    )
    assert_locates_and_listens(on_the_device, "model")
    checked = on_the_device("check", "--recordings", labels, "--array", NAME)
    assert checked.returncode == 0, checked.stderr
    refused = on_the_device("train")
    assert refused.returncode == 2
    assert re.fullmatch(r"error: this needs \w+, which is not installed\..*\n", refused.stderr)
