"""LOCATA, DCASE and RealMAN, on sets that are laid out as they are."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from lookalikes import ROBOT_M, towards, write_dcase, write_locata, write_realman
from support import fitted_and_scored, heard_by, scored_files

import vaessl
from vaessl.core.array import Array
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.scoring.cell import Cell
from vaessl.io.labels.reading import read_labels


def plan_of(labels, **options):
    return DatasetPlan(vaessl.recordings_scenario(test=labels, **options))


def assert_found(plan, with_elevation=True):
    found = fitted_and_scored(Cell.checked(plan, "pretrained", {}, None, 0), plan.load())
    assert max(found["test/mae_deg"], found["test/matched_mae_deg"]) < 3
    assert max(found["test/false_alarm_pct"], found["test/miss_pct"]) < 10
    assert found["test/within_5_deg_pct"] > 85
    assert found.get("test/great_circle_mae_deg", np.inf) < 4 or not with_elevation


@pytest.mark.filterwarnings("error::vaessl.InputWarning")
def test_locata_brings_its_geometry_its_turning_array_and_its_activity():
    write_locata("LOCATA")
    plan = plan_of("LOCATA")
    np.testing.assert_allclose(plan.array.positions_m, ROBOT_M, atol=1e-4)
    frames = plan.load().cases["test"].clips[0].truth.frames
    # Half a second is not valid, and the talker pauses for a second and a half.
    assert (len(frames.time_s), (frames.confidence == 1).sum()) == (540, pytest.approx(360, abs=1))
    assert_found(plan)
    assert len(vaessl.locate("srp-phat", "LOCATA", array=ROBOT_M)) == 1


@pytest.mark.usefixtures("ready_store")
def test_one_of_locatas_arrays_is_chosen_and_a_model_remembers_it():
    sphere_m = np.random.default_rng(0).normal(0, 0.03, (32, 3))
    write_locata("LOCATA", rate_hz=16_000)
    write_locata("LOCATA", "eigenmike", sphere_m, rate_hz=16_000)
    for options, message in (
        ({}, "holds the arrays benchmark2 and eigenmike. Choose one"),
        ({"array": "dicit"}, "no recording of dicit"),
        ({"array": "eigenmike"}, "32 microphone.*choose with --channels"),
        ({"array": "eigenmike", "channels": "1,33"}, "no microphone on channel 33"),
    ):
        with pytest.raises(vaessl.InputError, match=message):
            vaessl.evaluate("pretrained", test="LOCATA/dev", **options)
    (first,) = vaessl.evaluate("srp-onset", test="LOCATA", array="eigenmike", channels="32,3,17,9")
    (stored,) = vaessl.evaluate(first.model_uri, test="LOCATA")
    assert stored.metrics["test/mae_deg"] == first.metrics["test/mae_deg"] < 3
    Path("s.toml").write_text(
        "array = 'benchmark2'\n[cases.a]\nrole = 'train'\nrecordings = 'LOCATA'"
    )
    assert len(DatasetPlan(vaessl.load_scenario("s.toml")).grid_deg) > 5


@pytest.fixture(scope="module")
def laid_out(tmp_path_factory):
    write_locata((root := tmp_path_factory.mktemp("sets")) / "LOCATA", rate_hz=16_000)
    write_realman(root / "RealMAN", channels=9)
    write_dcase(root / "TAU", 2019)
    return root


def in_row(number, old, new):
    def change(text):
        lines = text.split("\n")
        lines[number - 1] = re.sub(old, new, lines[number - 1], count=1)
        return "\n".join(lines)

    return change


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("LOCATA/position_source*", in_row(7, "2017", "x"), "talker1.txt, row 7: needs 21 numbers"),
        ("LOCATA/position_array*", in_row(9, r"\S+$", "NaN"), "row 9: a position is not known"),
        ("LOCATA/position_array*", in_row(9, r"\S+$", "0.5"), "do not stay rigid.* at 0.06 s"),
        ("LOCATA/position_array*", in_row(1, "rotation_12", "r"), "lacks the columns rotation_12"),
        ("LOCATA/position_source*", None, "position_source_talker1.txt: No such file"),
        ("LOCATA/VAD*", None, "VAD_benchmark2_talker1.txt: No such file"),
        ("LOCATA/VAD*", lambda text: text[:32_003], "covers 1.00 s, but the audio lasts 5.00 s"),
        ("LOCATA/audio_array*.wav", None, "audio_array_benchmark2.wav: no such file"),
        (
            "RealMAN/*moving*.csv",
            in_row(2, ",15[0-9.]*", ",left"),
            "row 2: .*'left' is not a number",
        ),
        ("RealMAN/*static*.csv", in_row(2, "P0001_0001", "x"), "row 2: no such file"),
        ("RealMAN/TEST_M*0001.flac", None, "moving_source_location.csv, row 2: .*dp_speech"),
        ("RealMAN/TEST_S*CH3.flac", str.upper, "static_source_location.csv, row 2: .*CH3.flac"),
        ("TAU/*.csv", in_row(3, "3.5", "7"), "row 3: no event lasts from 7 to 5 s"),
    ],
    ids=lambda each: each if isinstance(each, str) and "/" in each else "",
)
def test_what_cannot_be_read_is_named_with_its_row(file, change, message, laid_out):
    root, pattern = file.split("/")
    (path,) = Path(shutil.copytree(laid_out / root, root)).rglob(pattern)
    if change:
        path.write_text(change(path.read_text("utf-8", "replace")), "utf-8")
    else:
        path.unlink()
    with pytest.raises(vaessl.InputError, match=message):
        plan_of(root)


@pytest.mark.filterwarnings("ignore:.*delays exceed")
@pytest.mark.parametrize("year", [2019, 2020, 2023])
def test_dcase_of_each_year_is_scored_on_its_tetrahedron(year):
    write_dcase("set", year)
    Path("set/LICENSE.txt").write_text("MIT")
    plan = plan_of("set")
    frames = plan.load().cases["test"].clips[0].truth.frames
    assert (plan.array.name, (frames.confidence == 1).sum()) == (
        "starss-mic",
        175 if year == 2019 else 35,
    )
    assert_found(plan)


@pytest.mark.parametrize(
    ("year", "kind", "message"), [(2023, "foa", "B-format"), (2025, "stereo", "a stereo mix")]
)
def test_mixes_are_refused_by_name(year, kind, message):
    write_dcase("set", year, kind)
    for labels in ("set", "set/metadata_dev", f"set/{kind}_dev"):
        with pytest.raises(vaessl.InputError, match=f"{message}.* no array of microphones"):
            plan_of(labels, array="starss-mic")
    with pytest.raises(vaessl.InputError, match=message):
        vaessl.locate("srp-phat", "set", mic_spacing_m=0.1, channels="1,2")


@pytest.mark.filterwarnings("error::vaessl.InputWarning")
def test_realman_is_scored_where_its_direct_sound_is_active_on_any_of_its_channels():
    write_realman("RealMAN")
    plan = plan_of("RealMAN/test")
    required = [
        (clip.truth.frames.confidence == 1).sum() for clip in plan.load().cases["test"].clips
    ]
    assert (plan.array.name, required) == ("realman-ring", [35, 35])
    assert_found(plan, with_elevation=False)
    moving = Path("RealMAN/test/test_moving_source_location.csv")
    assert_found(plan_of(moving, channels="18,20,26,28,29,32"), with_elevation=False)
    with pytest.warns(vaessl.InputWarning, match="behind it are mirrored"):
        line = plan_of(moving, channels="2,6")
    assert np.nanmin(line.load().cases["test"].clips[0].truth.frames.azimuth_deg) > 0
    shutil.rmtree("RealMAN/test/dp_speech")
    Path("RealMAN/test/ma_noisy_speech").rename("RealMAN/test/ma_speech")
    with pytest.warns(vaessl.InputWarning, match="count as never pausing"):
        ((tracks, *_),) = read_labels(moving).tracks.values()
    assert len(tracks.sounding().time_s) == 50


def test_channels_pick_from_an_array_file_that_is_too_large():
    large = Array.of(np.random.default_rng(0).normal(0, 0.05, (20, 3)))
    rows = (f"{n},{x},{y},{z}" for n, (x, y, z) in enumerate(large.positions_m, 1))
    Path("a.csv").write_text("\n".join(["channel,x_m,y_m,z_m", *rows]))
    (track,) = vaessl.locate("srp-phat", heard_by(large, 70), array="a.csv", channels="20,2,7,11")
    assert track.azimuth_deg == pytest.approx(70, abs=1)


def test_dcase_audio_may_lie_a_folder_below_its_twin():
    write_dcase("set", 2020)
    Path("set/mic_dev").rename("eval-test")
    Path("set/mic_dev").mkdir()
    shutil.move("eval-test", "set/mic_dev")
    (clip,) = plan_of("set/metadata_dev").load().cases["test"].clips
    assert Path(clip.name).parent.name == "eval-test"


@pytest.mark.filterwarnings("ignore::vaessl.InputWarning")
def test_a_crowded_file_changes_no_other_files_scores():
    def of_the_first():
        plan = plan_of("set")
        cell, dataset = Cell.checked(plan, "music", {}, None, 0), plan.load()
        return scored_files(cell, dataset)[0]

    write_dcase("set", 2020)
    alone = of_the_first()
    shutil.copy("set/mic_dev/fold4_room2_mix001.wav", "set/mic_dev/later.wav")
    crowd = (f"3,1,{n},{60 * n - 120},0" for n in range(5))
    Path("set/metadata_dev/later.csv").write_text("\n".join(crowd))
    assert of_the_first() == alone
    assert float(alone["mae_deg"]) < 10


def test_realman_is_read_as_far_as_it_is_unpacked():
    write_realman("RealMAN", channels=9)
    table = Path("RealMAN/test/test_static_source_location.csv")
    table.write_text(table.read_text("utf-8").replace("Office", "Hall"), "utf-8")
    for unused in Path("RealMAN").rglob("*_CH[2468].flac"):
        unused.unlink()
    with pytest.warns(vaessl.InputWarning, match="no audio of Hall, so 1 of its 2 files"):
        plan = plan_of("RealMAN/test", channels="2,4,6,8,1")
    assert plan.load().cases["test"].share == 0.5
    assert_found(plan, with_elevation=False)
    with pytest.raises(vaessl.InputError, match="has the numbers 0, 1, 3, 5, 7"):
        plan_of("RealMAN/test/test_moving_source_location.csv", channels="1,2,3")


def test_realman_without_its_first_channel_or_with_too_many_angles_is_refused():
    write_realman("RealMAN", channels=10)
    next(Path("RealMAN").rglob("TEST_S*_CH0.flac")).unlink()
    table = Path("RealMAN/test/test_moving_source_location.csv")
    table.write_text(table.read_text("utf-8").replace(',"', ',"' + "0," * 200), "utf-8")
    with pytest.raises(vaessl.InputError, match=r"(?s)250 angles, .* 50 frames.*_CH0 is missing"):
        plan_of("RealMAN/test")


def test_channels_pick_from_a_published_set_and_never_rewire_it(laid_out):
    plan = plan_of(laid_out / "RealMAN/test", array="realman-ring", channels="2,3,4,5,6,7,8,9,1")
    assert_found(plan, with_elevation=False)
    turned = plan_of(laid_out / "LOCATA", channels="6,5,4,3,2,1").array
    np.testing.assert_allclose(turned.positions_m, ROBOT_M[::-1], atol=1e-4)


def test_locatas_sources_are_seen_from_the_picked_microphones():
    corner_m = [0.9, 0, 0] + 0.04 * towards([0, 120, 240])
    write_locata("LOCATA", "dicit", np.vstack([corner_m, -corner_m]), rate_hz=16_000)
    whole, part = (
        plan_of("LOCATA", channels=channels).load().cases["test"].clips[0].truth.frames.rows((0, 0))
        for channels in (None, "1,2,3")
    )
    # At first the source is 2 m away on the floor plan, and 0.5 m higher.
    ((x, y, _),) = np.hypot(2, 0.5) * towards([whole.azimuth_deg], whole.elevation_deg) - [
        0.9,
        0,
        0,
    ]
    assert part.azimuth_deg == pytest.approx(np.degrees(np.arctan2(y, x)), abs=0.01)
    assert abs(part.azimuth_deg - whole.azimuth_deg) > 15
