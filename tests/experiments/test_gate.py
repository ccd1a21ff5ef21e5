"""Tracks as other programs write them are scored rightly, or refused with their cause."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import heard_by, plane_wave

import vaessl
from vaessl.core.presets import ARRAYS
from vaessl.core.tracks.truth import truth_of
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.scoring import metrics
from vaessl.experiments.scoring.matching import paired
from vaessl.io.labels.estimates import read_estimates
from vaessl.io.labels.reading import read_labels

pytestmark = [
    pytest.mark.usefixtures("ready_store"),
    pytest.mark.filterwarnings("ignore::vaessl.InputWarning"),
]
RING = ARRAYS["respeaker-4-hat"]
FILES = "a/t1.flac", "a/t2.flac"
ROWS = [(n, step, -99 + 80 * n + 2 * step) for n in range(2) for step in range(40)]


def table(header="time_s,azimuth_deg", cells=lambda n, step, deg: (step / 10 + 0.05, deg)):
    rows = (",".join(map(str, [FILES[row[0]], *cells(*row)])) for row in ROWS)
    return "\n".join([f"file,{header}", *rows, ""])


def record(name, azimuth_deg=0, seconds=4):
    Path(name).parent.mkdir(exist_ok=True)
    soundfile.write(name, heard_by(RING, azimuth_deg, seconds), 16_000)


def scores(estimates, truth=None, **options):
    for name in FILES:
        record(name)
    Path("truth.csv").write_text(truth or table())
    Path("e.csv").write_text(estimates)
    (result,) = vaessl.evaluate("e.csv", test="truth.csv", **options or {"array": RING.name})
    return {name.removeprefix("test/"): value for name, value in result.metrics.items()}


TWICE = table() + table().partition("\n")[2]


@pytest.mark.parametrize(
    ("estimates", "truth"),
    [
        (table("time,azimuth_deg"), None),
        (table("Sec,azimuth"), None),
        (table("time_s,azimuth (rad)", lambda n, s, deg: (s / 10 + 0.05, np.radians(deg))), None),
        (table("time_s,azimuth_deg,source", lambda n, s, d: (s / 10 + 0.05, d, 40 * n + s)), None),
        (TWICE, None),
        (table(), TWICE),
    ],
    ids=["time", "sec", "radians", "new ids", "doubled", "truth doubled"],
)
def test_perfect_estimates_have_no_error_however_they_are_written(estimates, truth):
    found = scores(estimates, truth)
    assert [found[n] for n in ("error_deg", "miss_pct", "false_alarm_pct")] == [0, 0, 0]


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("time_s,azimuth_deg", lambda n, s, d: (100 * s + 50, d), "row 2: .*like milliseconds"),
        ("time_s,azimuth_deg", lambda n, s, d: (1600 * s, d), "row 3: .*like samples"),
        ("time_s,azimuth_deg", lambda n, s, d: (s, d), "ends at 4.00 s.*numbers of frames"),
        ("time_s,azimuth_deg", lambda n, s, d: (4 * n + s / 10 + 0.05, d), "an earlier recording"),
        ("time_s,azimuth_deg", lambda n, s, d: (1.7e9 + s / 10, d), "like Unix times"),
        ("time_s,azimuth", lambda n, s, d: (s / 10, np.radians(d)), "azimuth_rad if they are"),
        ("frame,azimuth_deg", lambda n, s, d: (s, d), "no column time_s.*remove frame"),
        ("azimuth_deg", lambda n, s, d: (d,), "limit is 32 sources at once"),
    ],
    ids=lambda each: each[-14:] if isinstance(each, str) else "",
)
def test_other_units_are_refused_and_named(header, cells, message):
    with pytest.raises(vaessl.InputError, match=message):
        scores(table(header, cells))


def test_truth_meets_the_same_rules_and_a_heading_in_degrees_is_believed():
    with pytest.raises(vaessl.InputError, match=r"truth.csv, row 2: .*like milliseconds"):
        scores(table(), table(cells=lambda n, step, deg: (100 * step + 50, deg)))
    Path("l.csv").write_text("file,azimuth_deg\na/t1.flac,1.5")
    assert read_labels(Path("l.csv")).labels[0].azimuth_deg == 1.5
    Path("l.csv").write_text("file,azimuth_rad\na/t1.flac,1.5")
    assert read_labels(Path("l.csv")).labels[0].azimuth_deg == pytest.approx(85.944)


def test_a_name_of_other_audio_is_not_taken_but_that_of_a_copy_is():
    record("b/t1.flac", 20)
    record("a/t1.flac")
    Path("c").mkdir()
    soundfile.write("c/t1.wav", soxr.resample(soundfile.read("a/t1.flac")[0], 2, 3), 24_000)
    truth = "file,azimuth_deg\na/t1.flac,0"
    with pytest.raises(vaessl.InputError, match="names none of the labelled recordings"):
        scores("file,azimuth_deg\nb/t1.flac,20", truth)
    assert scores("file,azimuth_deg\nc/t1.wav,3\nb/t1.flac,20", truth)["error_deg"] == 3


def test_names_with_a_hash_or_a_point_are_found():
    record("#1 take.wav")
    record("d1.5m.wav")
    truth = "file,azimuth_deg\n#1 take.wav,0\nd1.5m.wav,0"
    assert scores("file,azimuth_deg\n# a note\n#1 take.wav,2\nd1.5m,4", truth)["error_deg"] == 3


BEHIND = """
import vaessl
class Whole(vaessl.AudioMethod):
    def locate(self, audio): return {"azimuth_deg": 150}
class Windows(vaessl.Method):
    def estimate(self, windows): return [150] * len(windows), [1] * len(windows)
"""


@pytest.mark.parametrize(("true_deg", "found_deg"), [(30, 150), (150, 30)])
def test_the_back_of_a_line_is_its_front(true_deg, found_deg):
    soundfile.write("pair.wav", plane_wave(30), 16_000)
    Path("l.csv").write_text(f"file,azimuth_deg\npair.wav,{true_deg}")
    Path("e.csv").write_text(f"file,azimuth_deg\npair.wav,{found_deg}")
    Path("own.py").write_text(BEHIND)
    entrants = "e.csv", "own.py:Whole", "own.py:Windows"
    results = vaessl.evaluate(entrants, test="l.csv", mic_spacing_m=0.08)
    assert [result.metrics["test/error_deg"] for result in results] == [0, 0, 0]


def test_a_recording_with_one_empty_row_is_silent_throughout():
    truth = "\n".join([*table().splitlines()[:41], f"{FILES[1]},0,"])
    found = scores(table(), truth)
    assert (found["error_deg"], found["false_alarm_pct"]) == pytest.approx((15, 50), abs=0.7)


_ROW = st.tuples(st.integers(0, 12), st.sampled_from([-170, -20, 0, 3, 25, 178]))
_ROWS = st.lists(_ROW, min_size=1, max_size=14)


@settings(max_examples=150)
@given(_ROWS, _ROWS, st.lists(_ROW, max_size=14), st.booleans(), st.randoms())
def test_a_files_scores_depend_neither_on_other_files_nor_on_the_order_of_rows(
    found, true, others, has_ids, random
):
    def tracks_of(rows):
        lines = [f"{name},{time_s},{deg},{deg if has_ids else 1}" for name, time_s, deg in rows]
        Path("e.csv").write_text("\n".join(["file,time_s,azimuth_deg,source", *lines]))
        return read_estimates(Path("e.csv"), ["one"], None)["one"].checked(RING, 1.3)

    def of_the_file(arranged):
        own = ([("one", step / 10, deg) for step, deg in rows] for rows in (found, true))
        estimate, tracks = (tracks_of(arranged(rows)) for rows in own)
        pairs = paired(estimate, truth_of(tracks, 1.3), 10)
        return np.array(list(metrics.by_recording([pairs], np.array([0.0]), True).values()))

    def amid_others(rows):
        every = rows + [("other", step / 7, deg) for step, deg in others]
        return random.sample(every, len(every))

    np.testing.assert_allclose(of_the_file(amid_others), of_the_file(list), atol=1e-6)


def test_overlapping_rows_of_one_file_leave_the_others_scores_alone():
    truth = "file,azimuth_deg\na/t1.flac,0\na/t2.flac,10\na/t2.flac,90"
    found = scores("file,azimuth_deg\na/t1.flac,50\na/t2.flac,10", truth)
    assert found["error_deg"] == (50 + 30 / 2) / 2


def test_a_recording_that_is_replaced_after_its_key_was_made_is_not_heard():
    record("a.wav")
    Path("l.csv").write_text("file,azimuth_deg\na.wav,0")
    plan = DatasetPlan(vaessl.recordings_scenario(test="l.csv", array=RING.name))
    (clip,) = plan.load().cases["test"].clips
    being_heard = clip.audio.open()
    record("b.wav", 90)
    shutil.move("b.wav", "a.wav")
    for hear in (lambda: list(being_heard.blocks), clip.audio.open):
        with pytest.raises(vaessl.InputError, match=r"a.wav: has changed since"):
            hear()
