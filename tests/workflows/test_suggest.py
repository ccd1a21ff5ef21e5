"""`vaessl suggest`, on plane waves from seats that are known."""

import csv
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import talking
from typer.testing import CliRunner

import vaessl
from vaessl.cli.app import app
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS
from vaessl.io.labels.reading import read_labels

NAME = "respeaker-4-hat"
# The last two speak at once, from places of which neither is ever heard alone.
TURNS = [(deg, 3 * n, 3 * n + 2.8) for n, deg in enumerate([20, -40, 20, 45, 20, -40, 20, -40])]
TURNS += [(110, 24, 26), (20, 26.2, 29), (-100, 30, 33), (170, 30, 33)]


@pytest.fixture(scope="module")
def meeting(tmp_path_factory):
    file = tmp_path_factory.mktemp("audio") / "=meeting.wav"
    soundfile.write(file, talking(ARRAYS[NAME], 34, *TURNS), 16_000)
    return file


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))


def speaking(row):
    start_s, end_s = float(row["start_s"]), float(row["end_s"])
    return {deg for deg, first, last in TURNS if first < end_s - 0.2 and last > start_s + 0.2}


def fill_in(path, numbers):
    rows = rows_of(path)
    for number in numbers:
        (rows[number]["azimuth_deg"],) = speaking(rows[number])
    with Path(path).open("w", newline="") as file:
        csv.writer(file, delimiter=";").writerows([rows[0], *(row.values() for row in rows)])


def test_four_suggestions_are_the_four_seats_however_little_one_spoke(meeting):
    command = ["suggest", str(meeting), "--array", NAME, "--count", "4", "--out", "out"]
    printed = CliRunner().invoke(app, command, catch_exceptions=False).stdout
    rows = rows_of("out/labels.csv")
    assert list(map(speaking, rows)) == [{-40}, {20}, {45}, {110}]
    assert [float(row["estimate_deg"]) for row in rows] == pytest.approx([-40, 20, 45, 110], abs=2)
    for row in rows:
        seconds = float(row["end_s"]) - float(row["start_s"])
        assert soundfile.info(f"out/{row['clip']}").duration == pytest.approx(seconds, abs=0.01)
        assert (row["azimuth_deg"], 1 <= seconds <= 4.2) == ("", True)
    assert "No place was heard from 110° anticlockwise to -40°" in printed
    assert Path("out/places.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(vaessl.InputError, match="no rows that label any audio"):
        read_labels(Path("out/labels.csv"))
    with pytest.raises(vaessl.InputError, match="out"):
        vaessl.suggest(meeting, "out", array=NAME)


@pytest.mark.usefixtures("ready_store")
def test_it_goes_on_from_the_labels_so_far_and_training_takes_the_filled_rows(meeting):
    first = vaessl.suggest(meeting, "first", count=4, array=NAME).label_file
    fill_in(first, [0, 3])
    second = vaessl.suggest(meeting, "deep/second", count=5, array=NAME, recordings=first)
    assert second.estimates_deg == pytest.approx([20, 45], abs=2)
    fill_in(second.label_file, [3])
    scenario = vaessl.recordings_scenario(second.label_file, array=NAME)
    (trained,) = vaessl.train(scenario, methods="fingerprint")
    assert vaessl.load_model(trained.model_uri).grid_deg.tolist() == [-40, 45, 110]


def test_a_line_lacks_only_sides_in_front_of_it():
    soundfile.write("a.wav", talking(Array.pair(0.08), 8, (-40, 0, 3), (0, 4, 7)), 16_000)
    (unheard,) = vaessl.suggest("a.wav", "out", count=2, mic_spacing_m=0.08).unheard_deg
    assert unheard == pytest.approx((0, 90), abs=2)


def test_audio_without_a_source_is_refused_and_leaves_nothing():
    soundfile.write("a.wav", np.random.default_rng(0).normal(0, 0.01, (80_000, 4)), 16_000)
    with pytest.raises(vaessl.InputError, match="no source sounds alone"):
        vaessl.suggest("a.wav", "out", array=NAME)
    assert not list(Path().glob("out/*"))
