"""What the first release stored, and a program written for it, under today's code."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from released import assert_as_released, first_scores, run_program, trained_again, unpack
from support import NEW_TEST_CASE, ROOT, SMALL_SCENARIO, plane_wave, snapshot, write_recordings

import vaessl
from vaessl.search import load_sweep, run_sweep

RELEASE = "0d2fac2"
RETRAINED = {"vae-ssl-circular"}
CHANGED = "fit_seconds", "calibration_error"  # The second has a new definition.
SWEEP = """
format = 1
scenario = "small.toml"
methods = ["vae-ssl", "vae-ssl-circular", "cnn", "srp-phat", "fingerprint", "music"]
labels = 10
settings = { steps = 4, alpha = [10, 20] }
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    unpack(RELEASE, folder)
    (folder / "small.toml").write_text("format = 1" + SMALL_SCENARIO)
    (folder / "sweep.toml").write_text(SWEEP)
    write_recordings(folder / "own")
    np.save(folder / "audio.npy", np.concatenate([plane_wave(-20), plane_wave(33, 0.5)]))
    return folder


@pytest.fixture(scope="module")
def then(folder):
    found = run_program("program.py", folder, folder / "code")
    shutil.copytree(folder, folder.with_name("sent"), ignore=shutil.ignore_patterns("code*"))
    return found


@pytest.fixture(scope="module")
def now(folder, then):
    return run_program("program.py", folder, ROOT)


def test_every_stored_model_gives_the_same_estimates(then, now):
    assert len(then["estimates"]) == 11
    for name in then["estimates"]:
        assert_as_released(name, then, now)


def test_an_unchanged_method_trains_to_the_same_scores(then, now):
    for method in then["scores"].keys() - RETRAINED:
        scores = {k: v for k, v in then["scores"][method].items() if not k.endswith(CHANGED)}
        assert {k: now["scores"][method][k] for k in scores} == pytest.approx(scores, abs=1e-3)


def test_a_finished_sweep_trains_only_the_cells_of_revised_methods(folder, then, now):
    assert len(then["cells run"]) == len(now["cells run"]) == 7
    assert trained_again(folder) == RETRAINED
    assert now["sweep"] == then["sweep"]
    assert now["studies"].keys() == then["studies"].keys()
    assert sum(now["studies"].values()) == 7 + 7
    assert first_scores(now["report"], "cnn") == first_scores(then["report"], "cnn")


def test_stored_features_are_used_as_they_are(then, now):
    assert len(then["groups"]) == 3 + 6
    assert now["groups"] == then["groups"]


def test_scenarios_errors_and_warnings_keep_their_shape(then, now):
    assert now["scenario"] == then["scenario"]
    assert (now["warned"], now["faults"]) == (True, 2)


def test_its_folder_works_as_a_copy_elsewhere(folder, then, monkeypatch):
    before, lines = snapshot(folder), []
    monkeypatch.chdir(folder.with_name("sent"))
    model = json.loads(Path("models.json").read_text())["cnn"]
    for uri in (model, "models:/kept@best"):
        (track,) = vaessl.locate(uri, np.load("audio.npy"))
        assert uri != model or track.azimuth_deg == then["estimates"]["cnn"][0]
    Path("more.toml").write_text(SMALL_SCENARIO + NEW_TEST_CASE)
    more = load_sweep("sweep.toml").model_copy(update={"scenario": "more.toml"})
    run_sweep(more, dry_run=True, say=lines.append)
    assert lines[-1] == "Of those to run, 4 are trained already, and are only scored."
    lines.clear()
    run_sweep(load_sweep("sweep.toml"), say=lines.append)
    assert "Of those to run, 4 are trained already, and are only scored." in lines
    assert "are missing" not in vaessl.report().read_text()
    assert snapshot(folder) == before
