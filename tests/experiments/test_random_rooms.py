"""Rooms that are drawn at random, and training on several cases."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import SMALL_SCENARIO, fitted_and_scored, scored_files, write_recordings

import vaessl
from vaessl.core import angles
from vaessl.experiments.datasets.cases import Needs
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.scoring.cell import Cell
from vaessl.simulation.room_draws import drawn_rooms

ROOMS = """
array = "respeaker-4-hat"

[cases.drawn]
random_rooms = 3
room_size_m = { low = [4, 3, 2.5], high = [7, 5, 3] }
rt60_s = { low = 0.13, high = 0.16 }
range_m = { low = 0.8, high = 1.4 }
clips = 1
"""


def scenario_of(text):
    Path("s.toml").write_text(text)
    return vaessl.load_scenario("s.toml")


def rooms_of(text):
    scenario = scenario_of(text)
    return drawn_rooms(scenario.cases["drawn"], scenario.array), scenario.array


def test_each_key_is_spread_evenly_over_its_range_and_a_change_to_one_leaves_the_others():
    text = ROOMS.replace("= 3\n", "= 200\n") + "snr_db = { low = 0, high = 30 }\n"
    rooms, array = rooms_of(text)
    drawn = {
        (4, 3): [room.room_size_m[0] for room in rooms],
        (0, 30): [room.snr_db for room in rooms],
        (0, 360): [room.array_turn_deg for room in rooms],
        (-180, 360): [room.sources(array)[0][0] for room in rooms],
    }
    for start_and_width, values in drawn.items():
        assert stats.kstest(values, "uniform", start_and_width).pvalue > 0.01
    quieter, _ = rooms_of(text.replace("low = 0, high = 30", "low = 30, high = 60"))
    assert [room.sources(array) for room in quieter] == [room.sources(array) for room in rooms]


@given(st.integers(0, 2**32), st.integers(1, 3))
def test_every_drawn_room_holds_its_array_and_the_whole_path_of_each_source(seed, sources):
    moving = "speed_deg_s = { low = 5, high = 20 }\nswing_deg = { low = 5, high = 60 }"
    rooms, array = rooms_of(f"{ROOMS}seed = {seed}\nsources_at_once = {sources}\n{moving}")
    for room in rooms:
        places = [point for _, point in room.sources(array)]
        ends = [room.turned(p, side * room.swing_deg) for p in places for side in (-1, 1)]
        points = np.array([*room.microphones(array), *places, *ends])
        assert (points > 0).all()
        assert (points < room.room_size_m).all()
        assert len(places) == sources
        assert abs(np.linalg.norm(np.subtract(places, room.centre()), axis=1) - 1.1).max() <= 0.3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("random_rooms = 3", "", "room_size_m is a range. Those need .* random_rooms"),
        ("low = 0.13", "lo = 0.13", "rt60_s: write a range as"),
        ("low = 0.13", "low = 0.3", "rt60_s: each value of low needs one of high"),
        ("low = 0.13", "low = -1", "rt60_s = -1"),
        ("low = 0.13, high = 0.16", "low = 0.01, high = 0.13", "rt60_s = .* is impossible in"),
        ("clips = 1", "clips = { low = 1, high = 2 }", "clips is the same in all rooms"),
        ("low = 0.8, high = 1.4", "low = 20, high = 30", "no room of 200 .* is outside the"),
        ("= 3\n", "= 10000\nclip_s = 2\n", "5.6 hours of audio"),
    ],
)
def test_bad_ranges_are_refused_before_any_room_is_built(old, new, message):
    with pytest.raises(vaessl.InputError, match=message):
        DatasetPlan(scenario_of(ROOMS.replace(old, new)))


def test_each_clips_room_stands_beside_its_scores():
    rooms, _ = rooms_of(ROOMS)
    plan = DatasetPlan(scenario_of(ROOMS))
    rows = scored_files(Cell.checked(plan, "srp-phat", {}, None, 0), plan.load())
    assert [float(row["rt60_s"]) for row in rows] == [room.rt60_s for room in rooms]
    sizes_m = [list(map(float, row["room_size_m"].split(" x "))) for row in rows]
    np.testing.assert_allclose(sizes_m, [room.room_size_m for room in rooms], atol=1e-4)


def test_windows_of_drawn_paths_are_labelled_with_where_their_sound_comes_from():
    moving = "role = 'train'\nclip_s = 3\npause_s = 1.2\nspeed_deg_s = 20\nswing_deg = 6\n"
    plan = DatasetPlan(scenario_of(ROOMS.replace("= 3\n", "= 2\n") + moving))
    windows = plan.load(role="train").windows("train")
    assert (set(windows.azimuth_deg % 5), len(plan.grid_deg) > 2) == ({0}, True)
    assert len(windows) < 2 * 16  # The pause has none.
    srp = Cell.checked(plan, "srp-phat", {}, None, 0).localizer(np.arange(-179, 181), plan.array)
    assert np.median(angles.distance(srp.locate(windows).azimuth_deg, windows.azimuth_deg)) < 4


def test_features_from_a_rooms_stored_audio_are_those_of_its_simulation(empty_cache, monkeypatch):
    scenario = scenario_of(ROOMS + "scored_as = 'windows'\nchannel_gains_db = [20]")
    stored = DatasetPlan(scenario, needs=Needs(audio=True)).load().cases["drawn"].windows
    monkeypatch.setenv("VAESSL_CACHE", "other")
    simulated = DatasetPlan(scenario).load().cases["drawn"].windows
    np.testing.assert_array_equal(stored.frames.level_db, simulated.frames.level_db)


def test_the_labels_of_several_cases_are_trained_on_together(small):
    more = "[cases.more]\nlike = 'design'\nrole = 'train'\nazimuths_deg = [-40, 50]\n"
    plan = DatasetPlan(scenario_of(SMALL_SCENARIO + more))
    assert plan.grid_deg.tolist() == [-60, -40, -20, 0, 30, 50, 70]
    found = fitted_and_scored(Cell.checked(plan, "fingerprint", {}, 14, 0), plan.load())
    cases = "design", "more", "design_validation", "more_validation"
    assert [found[f"{case}/mae_deg"] for case in cases] == [0] * 4
    recorded = "mic_spacing_m = 0.08\n" + "".join(
        f"[cases.{n}]\nrole = 'train'\nrecordings = '{write_recordings(n, deg, seed=9 * deg[1])}'\n"
        for n, deg in (("a", (-40, 10)), ("b", (-10, 50)))
    )
    plan = DatasetPlan(scenario_of(recorded))
    found = fitted_and_scored(Cell.checked(plan, "fingerprint", {}, None, 0), plan.load())
    assert (found["a_validation/mae_deg"], found["b_validation/mae_deg"]) == (0, 0)
