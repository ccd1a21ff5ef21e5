"""What the third release stored, and a program written for it, under today's code."""

import json

import numpy as np
import pytest
from released import (
    TRACKED_CONFIDENCE,
    TRACKED_DEG,
    assert_as_released,
    assert_keys_only_added,
    run_program,
    unpack,
)
from support import ROOT, heard_by, tracked, write_labelled

from vaessl.geometry.presets import ARRAYS

RELEASE = "aa67e1c"
RING = ARRAYS["respeaker-4-hat"]
ROOM = """
format = 4
array = "respeaker-4-hat"
speed_of_sound_m_s = 330
labels_are = "directions"

[cases.design]
role = "train"
room_size_m = [4.0, 3.5, 2.5]
rt60_s = 0.15
range_m = 1.2
azimuths_deg = [-120, 60]
clips = 1
channel_delays_s = [0, 1e-5]
position_errors_m = [[0.001, 0, 0]]

[cases.day]
like = "design"
source = "claps"
clip_s = 2
housing = "sphere"
diffuse_db = -20
pause_s = 0.7
turn_s = 1
loud_event_db = 10
loud_event_azimuth_deg = 0
scored_as = "streams"
"""
SWEEP = """
scenario = "room.toml"
methods = ["cnn", "srp-phat"]
labels = 2
settings = { steps = 4 }
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    unpack(RELEASE, folder)
    (folder / "room.toml").write_text(ROOM)
    (folder / "sweep.toml").write_text(SWEEP)
    write_labelled(folder / "own", RING, [-120, 0, 120])
    np.save(folder / "audio.npy", heard_by(RING, 57, 1.5, seed=50, elevation_deg=30))
    return folder


@pytest.fixture(scope="module")
def then(folder):
    found = run_program("third_program.py", folder, folder / "code")
    models = folder.glob("mlruns/*/models/*/artifacts/data/vaessl/vaessl.json")
    return found | {"formats": {json.loads(file.read_text())["format"] for file in models}}


@pytest.fixture(scope="module")
def now(folder, then):
    return run_program("third_program.py", folder, ROOT)


def test_its_models_give_the_same_estimates(then, now):
    assert 4 in then["formats"]
    assert_as_released("cold", then, now)
    of_windows = np.repeat([1e-9, TRACKED_DEG, TRACKED_CONFIDENCE], 10)
    assert_as_released("learned", then, now, [TRACKED_DEG, TRACKED_CONFIDENCE, *of_windows])
    assert now["served"] == then["served"]


def test_elevations_and_steady_sounds_are_reported_as_they_were(then, now):
    assert then["elevations"] == pytest.approx([30] * 4, abs=3)
    assert now["elevations"] == pytest.approx(then["elevations"], abs=TRACKED_DEG)
    assert now["steady"] == then["steady"]


def test_training_gives_the_same_scores_and_says_what_it_found(then, now):
    for name, scores in then["scores"].items():
        assert scores.keys() <= now["scores"][name].keys()
        errors = {k: v for k, v in scores.items() if k.endswith("/mae_deg")}
        # A model that is trained anew takes today's mask, and so its windows may move a little.
        within_deg = TRACKED_DEG if name == "learned" else 0.1
        assert {k: now["scores"][name][k] for k in errors} == pytest.approx(errors, abs=within_deg)
    assert then["response"]
    assert now["response"]


def test_a_finished_sweep_is_scored_as_locate_would_score_it_but_not_trained_again(
    folder, then, now
):
    assert now["cells run"] == then["cells run"] == ["cnn", "srp-phat:"]
    assert (now["sweep"], now["studies"].keys()) == (then["sweep"], then["studies"].keys())
    old, new = (run.data.metrics for run in tracked(f"sqlite:///{folder}/mlflow.db", method="cnn"))
    assert (new["fit_seconds"], new["loss/total"]) == (old["fit_seconds"], old["loss/total"])
    assert f"| cnn steps=4 | {new['day/error_deg']:.2f} / " in now["report"]


def test_stored_features_and_scenario_files_are_used_as_they_are(then, now):
    assert len(then["groups"]) == 3 + 3
    assert (now["groups"], now["scenario"]) == (then["groups"], then["scenario"])


def test_commands_keep_their_flags_statuses_keys_and_columns(then, now):
    assert [status for status, _ in now["commands"].values()] == [0] * 5
    for name in ("locate", "listen", "check"):
        assert_keys_only_added(*(json.loads(f["commands"][name][1]) for f in (then, now)))
    assert now["csv"][: len(then["csv"])] == then["csv"]
