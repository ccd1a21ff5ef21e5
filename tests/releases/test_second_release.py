"""What the second release stored, and a program written for it, under today's code."""

import json
import re

import numpy as np
import pytest
from released import (
    TRACKED_CONFIDENCE,
    TRACKED_DEG,
    assert_as_released,
    assert_keys_only_added,
    first_scores,
    run_program,
    trained_again,
    unpack,
)
from support import ROOT, heard_by, run, talking, write_labelled

from vaessl.files.arrays import array_file
from vaessl.geometry.presets import ARRAYS

RELEASE = "e1724e4"
USB = ARRAYS["respeaker-usb"]
# Their windows pass through the tracker, which is no part of a stored model and may improve.
TRACKED = {"vae-ssl-circular", "pretrained", "recorded", "srp-onset"}
WITH_NEW_WEIGHTS = {"vae-ssl-circular", "pretrained"}
ROOM = """
array = "respeaker-usb"

[cases.design]
role = "train"
room_size_m = [4.0, 3.5, 2.5]
rt60_s = 0.15
range_m = 1.2
azimuths_deg = [-120, -30, 60, 150]
elevation_deg = 10
clips = 2
"""
MIXED = """
[cases.hiss]
like = "design"
clips = 1
vary.snr_db = [0, 20]

[cases.two]
like = "design"
source = "claps"
clips = 1
sources_at_once = 2
"""
SWEEP = """
format = 2
scenario = "older.toml"
array = "array.csv"
methods = ["cnn", "pretrained", "own.py:Nearest"]
labels = 8
settings = { steps = 4 }
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    unpack(RELEASE, folder)
    (folder / "older.toml").write_text("format = 2" + ROOM)
    (folder / "mixed.toml").write_text("format = 3" + ROOM + MIXED)
    (folder / "sweep.toml").write_text(SWEEP)
    (folder / "array.csv").write_bytes(array_file(USB))
    guide = run("git", "show", f"{RELEASE}:docs/own-method.md", cwd=ROOT).stdout
    (folder / "own.py").write_text(re.search(r"```python\n(.*?)```", guide, re.DOTALL)[1])
    write_labelled(folder / "own", USB, [-120, 0, 120] * 2)
    np.save(folder / "audio.npy", heard_by(USB, 57, 1.5, seed=50))
    np.save(folder / "two.npy", np.pad(talking(USB, 3, (120, 0, 3), (-30, 1, 3)), [(0, 0), (1, 1)]))
    return folder


@pytest.fixture(scope="module")
def then(folder):
    return run_program("second_program.py", folder, folder / "code")


@pytest.fixture(scope="module")
def now(folder, then):
    (folder / "o.png").unlink()  # The upgrade step: that release did not sign its figures.
    return run_program("second_program.py", folder, ROOT)


def test_it_stored_every_format_that_it_added(folder, then):
    def formats(pattern):
        found = [json.loads(file.read_text()) for file in folder.glob(pattern)]
        return {each.get("attributes", each)["format"] for each in found}

    assert formats("cache/*.zarr/zarr.json") == {2}
    assert formats("mlruns/*/models/*/artifacts/data/vaessl/vaessl.json") == {2, 3}


def test_every_stored_model_gives_the_same_estimates(then, now):
    assert len(then["estimates"]) == 11
    for name in then["estimates"].keys() - TRACKED:
        assert_as_released(name, then, now)
    of_windows = np.repeat([1e-9, TRACKED_DEG, TRACKED_CONFIDENCE], 10)
    for name in TRACKED:
        assert_as_released(name, then, now, [TRACKED_DEG, TRACKED_CONFIDENCE, *of_windows])
    np.testing.assert_allclose(*(np.exp(1j * np.array(f["phase"])) for f in (now, then)), atol=1e-3)


def test_several_sources_keep_their_ids_and_places_in_a_file_and_live(then, now):
    assert len(then["sources"]) == 2
    assert (np.abs(np.subtract(now["sources"], then["sources"])) <= [0, 0.5, 0.05, 0.3]).all()
    assert now["live"] == pytest.approx(then["live"], abs=TRACKED_DEG)


def test_an_unchanged_method_trains_to_the_same_scores_of_windows_alone(then, now):
    for method, scores in then["scores"].items():
        assert scores.keys() - {"two/matched_mae_deg"} <= now["scores"][method].keys()
        if method in WITH_NEW_WEIGHTS:
            continue
        errors = {k: v for k, v in scores.items() if k.endswith("/mae_deg")}
        assert {k: now["scores"][method][k] for k in errors} == pytest.approx(errors, abs=0.01)


def test_a_finished_sweep_is_scored_again_but_not_trained(folder, then, now):
    assert len(then["cells run"]) == len(now["cells run"]) == 3
    assert not trained_again(folder)
    assert (now["sweep"], now["studies"].keys()) == (then["sweep"], then["studies"].keys())
    assert first_scores(now["report"], "own.py") == first_scores(then["report"], "own.py")


def test_stored_features_and_scenario_files_are_used_as_they_are(then, now):
    assert len(then["groups"]) == 5 + 6
    assert (now["groups"], now["scenario"]) == (then["groups"], then["scenario"])


def test_commands_keep_their_flags_statuses_keys_and_columns(then, now):
    assert [status for status, _ in now["commands"].values()] == [0, 0, 0]
    for name in ("locate", "check"):
        assert_keys_only_added(*(json.loads(f["commands"][name][1]) for f in (then, now)))
    assert now["csv"][: len(then["csv"])] == then["csv"]
