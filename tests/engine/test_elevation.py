"""Elevation, against plane waves and simulated rooms whose geometry is known."""

import csv
import json
import logging
import warnings
from pathlib import Path

import mlflow
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from support import heard_by, steady_from, write_labelled
from typer.testing import CliRunner

import vaessl
from vaessl.cli.app import app
from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.io.labels.reading import read_labels
from vaessl.workflows.check import check

NAME = "respeaker-4-hat"
RING = ARRAYS[NAME]
TETRAHEDRON = Array.of(0.03 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]))
ROOM = f"""
array = "{NAME}"

[cases.design]
role = "train"
source = "claps"
room_size_m = [5.0, 4.5, 3.0]
rt60_s = 0.15
range_m = 1.2
azimuths_deg = [-120, 0, 120]
elevation_deg = 35
clips = 1

[cases.anywhere]
like = "design"
scored_as = "recordings"
random_positions = 4
random_elevation_deg = [25, 60]

[cases.live]
like = "anywhere"
scored_as = "streams"

[cases.two]
like = "anywhere"
sources_at_once = 2
"""


def located(array, audio, model="pretrained", **keys):
    return vaessl.locate(model, audio, array=array.positions_m, **keys)[0]


@settings(max_examples=10)
@given(st.integers(-179, 180), st.integers(-70, 70))
def test_a_solid_array_hears_above_and_below(azimuth_deg, elevation_deg):
    track = located(TETRAHEDRON, heard_by(TETRAHEDRON, azimuth_deg, elevation_deg=elevation_deg))
    assert angles.distance(track.azimuth_deg, azimuth_deg) < 3
    assert track.elevation_deg == pytest.approx(elevation_deg, abs=1)
    np.testing.assert_allclose(track.window_elevation_deg, elevation_deg, atol=1.5)


@pytest.mark.parametrize(("true_deg", "within_deg"), [(-40, 1), (0, 5), (25, 1), (65, 1)])
def test_a_flat_array_reports_the_side_above_it(true_deg, within_deg):
    track = located(RING, heard_by(RING, 100, elevation_deg=true_deg))
    assert track.elevation_deg == pytest.approx(abs(true_deg), abs=within_deg)


@pytest.mark.parametrize("true_deg", [-40, 25, 50])
def test_the_onset_mask_hears_it_too_if_less_sharply(true_deg):
    for array, heard_deg in ((TETRAHEDRON, true_deg), (RING, abs(true_deg))):
        track = located(array, heard_by(array, 100, elevation_deg=true_deg), "srp-onset")
        assert track.elevation_deg == pytest.approx(heard_deg, abs=3)


def test_a_slightly_tilted_one_does_too_though_the_image_is_nearer_to_level():
    tilted = Array.of(RING.centred_m + np.outer(RING.centred_m[:, 0], [0, 0, 0.1]))
    assert located(tilted, heard_by(tilted, 0, elevation_deg=35)).elevation_deg == pytest.approx(
        35, abs=1
    )


@pytest.mark.parametrize(("model", "name"), [("pretrained", "ps-eye"), ("srp-phat", NAME)])
def test_a_line_and_a_method_without_a_mask_give_none(model, name):
    (track,) = vaessl.locate(model, heard_by(ARRAYS[name], 20, elevation_deg=30), array=name)
    assert (track.azimuth_deg is None, track.elevation_deg) == (False, None)
    assert np.isnan(track.window_elevation_deg).tolist() == [True] * len(track.time_s)


@pytest.mark.parametrize("elevation_deg", [-65, 70])
def test_a_steep_source_is_not_taken_for_several(elevation_deg):
    wide = Array.of(0.09 * angles.direction([35, -50, 150, -140], [10, 35, 45, -5]))
    (source,) = located(wide, heard_by(wide, 40, 2, elevation_deg=elevation_deg), sources=3).sources
    assert (source.azimuth_deg, source.elevation_deg) == pytest.approx((40, elevation_deg), abs=4)


def two_at_once():
    high, low = heard_by(RING, 120, 3, 1, 50), heard_by(RING, -30, 3, 2, 20)
    return high + np.roll(low, 1500, axis=0)


@pytest.mark.parametrize("model", ["pretrained", "srp-onset"])
def test_each_of_several_sources_has_its_own_in_a_file_and_live(model):
    *_, last = vaessl.listen(model, two_at_once(), array=NAME, sources=2)
    for found in (located(RING, two_at_once(), model, sources=2), last):
        by_azimuth = sorted(found.sources[:2], key=lambda source: source.azimuth_deg)
        within_deg = 3 if model == "pretrained" else 15  # Plain peaks do not share the time steps.
        assert [s.elevation_deg for s in by_azimuth] == pytest.approx([20, 50], abs=within_deg)
        assert found.elevation_deg == found.sources[0].elevation_deg


def test_a_talker_and_a_fan_in_one_direction_keep_their_own():
    audio = 0.01 * steady_from(RING, 40, 9, elevation_deg=60)
    audio[48_000:96_000] += heard_by(RING, 40, 3, elevation_deg=25, hiss=0)
    track = located(RING, audio)
    assert track.elevation_deg == pytest.approx(25, abs=2)
    assert track.window_steady[[5, -5]].all()
    np.testing.assert_allclose(track.window_elevation_deg[track.window_steady], 60, atol=3)


@pytest.mark.parametrize("sources", [1, 2])
def test_the_commands_give_it(sources):
    soundfile.write("a.wav", heard_by(RING, 70, elevation_deg=40), 16_000)
    command = f"locate pretrained a.wav --array {NAME} --sources {sources}".split()
    printed = CliRunner().invoke(app, [*command, "--json", "--csv", "a.csv", "--plot", "a.svg"])
    (file,) = json.loads(printed.stdout)["files"]
    for entry in (file, file["windows"][2], *file.get("sources", ())):
        assert entry["elevation_deg"] == pytest.approx(40, abs=1)
    header, row, *_ = csv.reader(Path("a.csv").read_text("utf-8-sig").splitlines())
    assert header[-2:] == ["elevation_deg", "file_elevation_deg"]
    assert list(map(float, row[-2:])) == pytest.approx([40, 40], abs=1)
    assert "elevation (°)" in Path("a.svg").read_text()
    assert float(CliRunner().invoke(app, command).stdout.split()[-1]) == pytest.approx(40, abs=1)


def write_raised(folder, array, elevation_deg, header="elevation_deg"):
    azimuths = [-120, 0, 120] * 2
    labels = write_labelled(
        folder,
        array,
        azimuths,
        lambda _, n: heard_by(array, azimuths[n], seed=n, elevation_deg=elevation_deg),
        lambda deg: f"{deg},{elevation_deg}",
    )
    labels.write_text(labels.read_text().replace("azimuth_deg", f"azimuth_deg,{header}"))
    return labels


@pytest.mark.usefixtures("ready_store")
def test_labelled_elevations_show_the_size_of_a_flat_array_and_are_scored_and_served():
    smaller = Array.of(0.88 * RING.centred_m)  # By azimuths alone, sources would just seem higher.
    audio, found_deg = heard_by(smaller, 50, elevation_deg=20, seed=9), {}
    for header in ("ignored", "elevation_deg"):
        labels = write_raised(header, smaller, 40, header)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", vaessl.InputWarning)
            scenario = vaessl.recordings_scenario(labels, array=NAME)
            (run,) = vaessl.train(scenario, settings={"steps": 2})
        assert any("shorter" in str(each.message) for each in caught) == (header == "ignored")
        assert ("validation/file_elevation_mae_deg" in run.metrics) == (header != "ignored")
        found_deg[header] = vaessl.locate(run.model_uri, audio)[0].elevation_deg
    assert found_deg["elevation_deg"] == pytest.approx(20, abs=3)
    assert abs(found_deg["ignored"] - 20) > 6
    assert (
        run.metrics["validation/elevation_mae_deg"]
        < 2
        < run.baseline.metrics["validation/elevation_mae_deg"]
    )

    mlflow.set_tracking_uri(vaessl.tracking_uri())
    served = mlflow.pyfunc.load_model(run.model_uri).predict(audio, params={"sources": 2})
    mlflow.set_tracking_uri(None)
    assert list(served.columns[-2:]) == ["elevation_deg", "file_elevation_deg"]
    assert [*served.iloc[3, -2:], served.sources[3][0]["elevation_deg"]] == pytest.approx(
        [20] * 3, abs=3
    )


@pytest.mark.parametrize("array", [RING, TETRAHEDRON], ids=["flat", "solid"])
def test_labels_overhead_draw_no_finding(array):
    assert check([], write_raised("r", array, 90), array, None).findings == []


def test_positions_are_fitted_to_raised_labels_at_their_true_size():
    array = DatasetPlan(vaessl.recordings_scenario(write_raised("r", RING, 45))).array
    np.testing.assert_allclose(array.centred_m, RING.centred_m, atol=0.002)


@pytest.mark.usefixtures("ready_store")
def test_simulated_cases_log_its_error_and_the_report_shows_it():
    Path("room.toml").write_text(ROOM)
    (run,) = vaessl.train("room.toml", methods=["pretrained"])
    for case in ("anywhere", "live", "two"):
        assert 0 < run.metrics[f"{case}/elevation_mae_deg"] < 4
    assert run.metrics["anywhere/file_elevation_mae_deg"] < 4
    assert "design/elevation_mae_deg" in run.metrics
    assert "room, Elevation" in vaessl.report().with_name("tables.md").read_text()


def test_a_label_may_leave_it_empty_but_not_out_of_range_and_a_height_is_not_taken_for_it(caplog):
    Path("a.wav").touch()
    Path("l.csv").write_text(
        "file;azimuth;Elevation (deg)\na.wav;0;−12,5°\na.wav;5;\na.wav;9;120\na.wav;7;NA"
    )
    table = read_labels(Path("l.csv"))
    np.testing.assert_equal(
        [label.elevation_deg for label in table.labels], [-12.5, np.nan, np.nan]
    )
    assert "row 4: elevation 120 is out of range" in table.faults[0]
    Path("l.csv").write_text("file,azimuth,elevation\na.wav,0,1250")
    with caplog.at_level(logging.INFO, "vaessl"):
        assert np.isnan(read_labels(Path("l.csv")).labels[0].elevation_deg)
    assert "name it elevation_deg" in caplog.text
    Path("a.csv").write_text("".join(f"{frame},1,0,30,-20\n" for frame in range(5)))
    assert read_labels(Path("a.csv")).labels_of_one_source(None)[0].elevation_deg == -20
