import math
from pathlib import Path

import pytest
from support import ROOT, SMALL_SCENARIO

from vaessl import InputError, load_scenario
from vaessl.core.array import Array
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.simulation.scenarios.loading import PRESETS, is_the_papers

PAIR = Array.pair(0.08)

CROWD = "like = 'design'\nrandom_positions = 10000\nclips = 10000\n"


def load(text, encoding="utf-8"):
    Path("small.toml").write_bytes(text.encode(encoding))
    return load_scenario("small.toml")


def test_the_paper_preset_has_the_papers_geometry():
    cases = load_scenario("paper").cases
    assert [cases[n].rt60_s for n in ("design", "validation", "test1", "test2")] == [
        0.5,
        0.7,
        0.5,
        0.6,
    ]
    assert math.dist(*cases["test2"].microphones(PAIR)) == pytest.approx(0.088)
    sources = dict(cases["design"].sources(PAIR))
    assert len(sources) == 37
    assert sources[90] == pytest.approx((3, 4.5, 1.2))
    assert len({case.seed for case in cases.values()}) == len(cases)


def test_roaming_has_labels_on_the_grid_and_new_positions_to_test():
    cases = load_scenario("roaming").cases
    unlabelled, test = (set(cases[name].sources(PAIR)) for name in ("unlabelled", "test"))
    assert (len(unlabelled), len(test), len(unlabelled & test)) == (300, 150, 0)
    assert all(1 <= math.dist(position, (3, 3, 1.2)) <= 2 for _, position in unlabelled | test)
    assert cases["validation"].sources(PAIR) == cases["design"].sources(PAIR)


def test_the_talkers_preset_spoils_the_same_positions_in_each_way_for_any_array():
    scenario = load_scenario("talkers", speech=".", array="respeaker-usb")
    cases = scenario.cases
    assert cases["labelled"].azimuths_deg == tuple(range(-165, 181, 15))
    places = {name: set(case.sources(scenario.array)) for name, case in cases.items()}
    assert (
        places["clean"] == places["gain"] == places["narrowband"] == places["fan"] == places["clap"]
    )
    assert not places["clean"] & (places["unlabelled"] | places["labelled"])
    assert (cases["clap"].source, cases["fan"].source) == ("claps", "speech")


def test_a_name_does_not_earn_the_published_figures():
    assert is_the_papers(load(PRESETS["paper"].read_text()))
    assert not is_the_papers(load('name = "paper"\n' + SMALL_SCENARIO))


def test_a_missing_validation_case_is_the_training_room_with_new_signals():
    cases = load(SMALL_SCENARIO).cases
    assert (cases["validation"].role, cases["validation"].rt60_s) == ("validation", 0.2)
    assert cases["validation"].seed != cases["design"].seed


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_saved_on_windows_reads_like_a_clean_one(encoding):
    saved = ("# 5° apart, in the café\n" + SMALL_SCENARIO).replace("\n", "\r\n")
    assert load(saved, encoding) == load(SMALL_SCENARIO)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "rt60_s = 0.2\n",
            "rt60_s = 0.2\nrange = 1\n",
            "unknown key 'range'. Did you mean 'range_m'",
        ),
        ("rt60_s = 0.2\n", "rt60_s = 0.01\n", "rt60_s = 0.01 is impossible"),
        ("rt60_s = 0.2\n", "rt60_s = 9\n", "reflections of order"),
        ("rt60_s = 0.2\n", "rt60_s = nan\n", "finite"),
        ("rt60_s = 0.2\n", "rt60_s = 0,2\n", "not valid TOML.*line 7"),
        ("range_m = 1.2", "range_m = 2.5", "outside the 4 × 3.5 × 2.5 m room"),
        ("70]", "120]", "azimuths_deg.4 = 120"),
        ('role = "train"', 'role = "validation"', "give a case role"),
        ('like = "design"', 'like = "desing"', "Did you mean 'design'"),
        ("clips = 3", 'source = "speech"', "--speech DIR"),
        ("clips = 3", "clips = 9999", "hours of audio"),
        ("clips = 3", "clips = 3\n[cases.b]\n" + CROWD + "sources_at_once = 2", "hours of audio"),
        ("clips = 3", "clips = 3\n[cases.b]\n" + CROWD + "speed_deg_s = 30", "hours of audio"),
        ("[4.0, 3.5, 2.5]", "[50000, 3.5, 2.5]", "last echo .* the limit is 300"),
        ("rt60_s = 0.25", f"vary.snr_db = {list(range(101))}", "the limit is 100"),
        ("= 0.08", "= " + "[" * 2000 + "]" * 2000, "nested too deeply"),
        ("= 0.08", "= " + "[" * 200 + "]" * 200, "nested too deeply"),
        ("= 0.08", "= " + "9" * 5000, "hundreds of digits"),
        ("= 0.08", "= 0x" + "f" * 5000, "hundreds of digits"),
        ("mic_spacing_m = 0.08", "array = ['ps-eye', 'uma-8']", "one array"),
        ("rt60_s = 0.25", "vary.snr_db = ['a', 1]", r"^[^\n]*values\.0 = 'a': [^\n]*$"),
        ("mic_spacing_m = 0.08", "mic_spacing_m = 8", "mic_spacing_m = 8"),
        ("mic_spacing_m", "format = 9\nmic_spacing_m", "Upgrade vaessl"),
        ("cases.livelier", 'cases."../up"', "cannot name a metric"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_scenario_is_refused_before_anything_is_built(
    old, new, message, empty_cache, monkeypatch
):
    monkeypatch.delenv("VAESSL_DATA", raising=False)
    with pytest.raises(InputError, match=message):
        DatasetPlan(load(SMALL_SCENARIO.replace(old, new)))
    assert not empty_cache.exists()


@pytest.mark.parametrize("example", ["surrey_noise", "surrey_speech"])
def test_the_examples_find_the_measured_rooms(example, public_data):
    plan = DatasetPlan(load_scenario(ROOT / "examples" / f"{example}.toml"))
    assert plan.grid_deg.tolist() == list(range(-90, 91, 5))


def test_the_points_of_a_curve_differ_in_one_key_alone():
    scenario = load_scenario("off_design")
    assert scenario.cases["design"] == load_scenario("paper").cases["design"]
    still, moved = scenario.cases["shift 0"], scenario.cases["shift 0.02"]
    assert math.dist(*moved.microphones(PAIR)) == pytest.approx(0.1)
    assert moved.model_copy(update={"mic_shift_m": (0, 0)}) == still


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("vary = 3", "vary one key"),
        ("vary = { snr_db = [1, 2], rt60_s = [1, 2] }", "vary one key"),
        ("vary.snr = [1, 2]", "Did you mean 'snr_db'"),
        ("vary.snr_db = [1]", "at least 2"),
        ("vary.snr_db = [1, 1.0]", "each value once"),
        ("vary.source = ['noise', 'claps']", "valid number"),
        ("vary.rt60_s = [0.2, -1]", "livelier -1: rt60_s"),
        ("role = 'validation'\nvary.snr_db = [1, 2]", "role test"),
        ("vary.snr_db = [1, 2]\n[cases.'livelier 2']\nlike = 'design'", "a second case"),
    ],
)
def test_a_bad_curve_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        load(SMALL_SCENARIO + text)
