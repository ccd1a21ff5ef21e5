"""`vaessl evaluate` and `vaessl export`, against `locate` and against errors that are known."""

import csv
import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import soundfile
from forking import forked, forked_in_background
from mlflow import MlflowClient
from support import (
    SMALL_SCENARIO,
    heard_by,
    talking,
    tracked,
    wait_for,
    write_labelled,
)
from typer.testing import CliRunner

import vaessl
from vaessl.cli.app import app
from vaessl.core import angles
from vaessl.core.presets import ARRAYS

pytestmark = pytest.mark.usefixtures("ready_store")
NAME = "respeaker-4-hat"
RING = ARRAYS[NAME]
AZIMUTHS = [-170, -100, -20, 45, 110, 178]


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def artifact(result, name):
    uri = MlflowClient(vaessl.tracking_uri()).get_run(result.run_id).info.artifact_uri
    return Path(uri, name)


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))


def scores(result):
    return {name: value for name, value in result.metrics.items() if "/" in name}


def noisy_labels():
    """One has an inverted channel, for which the monitor lowers the confidence."""

    def spoiled(audio, number):
        return (audio + np.random.default_rng(number).normal(0, 0.05, audio.shape)) * [
            1,
            1 - 2 * (number == 2),
            1,
            1,
        ]

    return write_labelled("r", RING, AZIMUTHS, spoiled)


@pytest.mark.filterwarnings("ignore::vaessl.InputWarning")
@pytest.mark.parametrize("method", ["pretrained", "srp-phat"])
def test_the_scores_are_those_of_what_locate_prints_and_of_its_table_fed_back(method):
    labels = noisy_labels()
    files = json.loads(invoke("locate", method, "r", "--array", NAME, "--json", "--csv", "o.csv"))[
        "files"
    ]
    errors, confidences = np.transpose(
        [
            (angles.distance(window["azimuth_deg"], true), window["confidence"])
            for file, true in zip(files, AZIMUTHS, strict=True)
            for window in file["windows"]
            # A steady background does not count beside other sounds.
            if window["azimuth_deg"] is not None and window["steady"] == file["steady"]
        ]
    )
    printed = invoke("evaluate", method, "o.csv", "--test", labels, "--array", NAME, "--json")
    model, table = (each["metrics"] for each in json.loads(printed)["runs"])
    assert model == pytest.approx(table, abs=1e-6)
    by_file = angles.distance([file["azimuth_deg"] for file in files], AZIMUTHS)
    assert [
        model[f"test/{name}"] for name in ("mae_deg", "file_mae_deg", "sure_and_wrong_pct")
    ] == pytest.approx(
        [errors.mean(), by_file.mean(), 100 * np.mean((errors > 15) & (confidences >= 0.8))],
        abs=1e-5,
    )
    (again,) = vaessl.evaluate(method, test=labels, array=NAME)
    assert len(tracked(kind="cell")) == 2
    rows = rows_of(artifact(again, "files.csv"))
    assert [row["file"] for row in rows] == [file["file"] for file in files]
    assert [float(row["file_mae_deg"]) for row in rows] == pytest.approx(by_file, abs=1e-5)
    assert [float(row["confidence"]) for row in rows] == pytest.approx(
        [file["confidence"] for file in files], abs=0.002
    )
    assert ["inverted" in row["faults"] for row in rows] == [n == 2 for n in range(6)]
    (kept,) = vaessl.evaluate(artifact(again, "estimates/test.csv"), test=labels, array=NAME)
    assert scores(kept) == pytest.approx(model, abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "file,time_s,azimuth_deg\n{name}.wav,0.2,{deg}\n{name}.wav,0.5,{deg}\n{name}.wav,0.8,\n",
        "Time (s);File;Azimuth (deg)\r\n0,2;D:\\{name}.raw;{deg},0\r\n0,5;D:\\{name}.raw;NaN\r\n",
        "file\tazimuth_deg\n./r/{name}.wav\t{deg}\n",
    ],
    ids=["plain", "german", "one a file"],
)
def test_estimates_with_a_known_error_give_it_and_a_lacking_file_is_missed(text):
    labels = write_labelled("r", RING, AZIMUTHS)
    header, body = text.split("\n", 1)
    named = {f"take{n}": (deg + n + 1) % 360 for n, deg in enumerate(AZIMUTHS[:5])} | {"stray": 0}
    rows = "".join(body.format(name=name, deg=deg) for name, deg in named.items())
    Path("=e.csv").write_text(f"{header}\n{rows}", "utf-16")
    with pytest.warns(vaessl.InputWarning) as caught:
        (result,) = vaessl.evaluate("=e.csv", test=labels, array=NAME)
    unknown, lacking = (str(each.message) for each in caught)
    assert ("stray" in unknown, "take5.wav, which count as missed" in lacking) == (True, True)
    expected = {"error_deg": (15 + 90) / 6, "unanswered_pct": 100 / 6}
    expected |= {"mae_deg": 3, "file_mae_deg": 3, "file_miss_pct": 100 / 6}
    assert {name: result.metrics[f"test/{name}"] for name in expected} == pytest.approx(expected)
    assert "test/calibration_error" not in result.metrics


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b\n1,2", {}, "no header row"),
        ("file,time_s,azimuth_deg\ntake0.wav,0.1,left", {}, "row 2: .*not a number"),
        ("file,time_s,azimuth_deg,confidence\ntake0.wav,0.1,5,80", {}, "row 2: .* from 0 to 1"),
        ("file,time_ms,azimuth_deg\ntake0.wav,100,5", {}, "looks like a time"),
        ("file,time_s,azimuth_deg\nother.wav,0.1,5", {}, "names none of"),
        ("file,azimuth_deg\na/take0.wav,1\nb/take0.wav,5", {}, "both stand for"),
        ("", {"array": None}, "geometry is needed"),
        ("", {"scenario": "paper"}, "either --test"),
        ("", {"within_deg": 0}, "within_deg = 0"),
        ("", {"workers": 0}, "workers = 0"),
    ],
    ids=lambda each: str(each)[-16:],
)
def test_bad_estimates_are_refused_before_anything_is_scored(text, options, message):
    Path("e.csv").write_text(text)
    options = {"test": write_labelled("r", RING, [0]), "array": NAME} | options
    with pytest.raises(vaessl.InputError, match=message):
        vaessl.evaluate(["srp-phat", "e.csv"], **options)
    assert not tracked()


@pytest.mark.filterwarnings("ignore::vaessl.InputWarning")
def test_a_stored_model_needs_no_array_and_stands_beside_its_training_in_the_report():
    labels, test = (
        write_labelled("r", RING, [-120, 0, 120] * 2),
        write_labelled("t", RING, [-120, 0, 120] * 2, seed=50),
    )
    own = vaessl.recordings_scenario(labels, array=NAME, test=test)
    (trained,) = vaessl.train(own, methods=["fingerprint"])
    Path("e.csv").write_text(
        "file,azimuth_deg\n" + "".join(f"t/take{n}.wav,10\n" for n in range(6))
    )
    stored, _ = vaessl.evaluate([trained.model_uri, "e.csv"], test=test)
    assert (stored.method, stored.model_uri) == ("fingerprint", trained.model_uri)
    assert stored.metrics["test/mae_deg"] == trained.metrics["test/mae_deg"] == 0
    assert "<audio" not in vaessl.report().read_text()
    page = vaessl.report(register="own@best", audio=True).read_text()
    assert page.count("<h2") == 1
    assert "<td>e.csv</td><td>–</td><td>83.33<small>" in page
    assert page.count('<audio controls preload="none" src="data:audio/flac') == 4 * 3
    reordered = Path("reordered.csv")
    reordered.write_text(
        "channel,x_m,y_m\n"
        + "".join(
            f"{n + 1},{x},{y}\n" for n, (x, y, _) in reversed(list(enumerate(RING.positions_m)))
        )
    )
    assert (
        vaessl.evaluate(trained.model_uri, test=test, array=reordered)[0].metrics["test/mae_deg"]
        == 0
    )
    with pytest.raises(vaessl.InputError, match="trained for"):
        vaessl.evaluate(trained.model_uri, test=test, array=2 * RING.centred_m)
    shutil.copy("reordered.csv", "t/array.csv")
    assert vaessl.evaluate(trained.model_uri, test=test)[0].metrics["test/mae_deg"] == 0
    Path("t/array.csv").write_text("channel,x_m,y_m\n1,0,0\n2,0.1,0\n3,0.1,0.1\n4,0,0.1")
    with pytest.raises(vaessl.InputError, match="say with --array which is right"):
        vaessl.evaluate(["pretrained", trained.model_uri], test=test)
    Path("t").rename("elsewhere")
    assert "<audio" not in vaessl.report(audio=True).read_text()


def write_walker(name, seconds=6):
    """From −100°, at 35° a second, with a pause from 3 s to 4.5 s. A frame is 0.1 s."""
    frames = [n for n in range(10 * seconds) if not 30 <= n < 45]
    audio = np.random.default_rng(0).normal(0, 0.001, (16_000 * seconds, 4))
    for n in frames:
        audio[1600 * n :][:1600] += (
            heard_by(RING, -100 + 3.5 * (n + 0.5), 0.1, seed=n, hiss=0) * np.hanning(1600)[:, None]
        )
    soundfile.write(f"{name}.wav", audio, 16_000)
    Path(f"{name}.csv").write_text(
        "".join(f"{n},0,0,{round(-100 + 3.5 * (n + 0.5))},0\n" for n in frames)
    )
    return f"{name}.csv"


def test_a_fast_walker_is_scored_and_trained_on_as_dcase_metadata_or_as_a_table_of_tracks():
    dcase = write_walker("walk")
    (found,) = vaessl.evaluate("pretrained", test=dcase, array=NAME)
    assert found.metrics["test/matched_mae_deg"] < 3
    assert max(found.metrics["test/miss_pct"], found.metrics["test/false_alarm_pct"]) < 8
    (strict,) = vaessl.evaluate("pretrained", test=dcase, array=NAME, within_deg=0.01)
    assert strict.metrics["test/miss_pct"] > 80
    invoke("locate", "pretrained", "walk.wav", "--array", NAME, "--csv", "located.csv")
    (fed,) = vaessl.evaluate("located.csv", test=dcase, array=NAME)
    assert scores(fed) == pytest.approx(scores(found), abs=1e-6)
    (itself,) = vaessl.evaluate("pretrained", test="located.csv", array=NAME)
    assert [
        itself.metrics[f"test/{name}"]
        for name in ("matched_mae_deg", "miss_pct", "false_alarm_pct")
    ] == [0] * 3
    Path("both").mkdir()
    for name in ("both/a", "both/b"):
        write_walker(name, 7 + len(list(Path("both").iterdir())))
    own = vaessl.recordings_scenario("both", array=NAME, test=dcase)
    (trained,) = vaessl.train(own, settings={"steps": 10})
    assert trained.metrics["test/matched_mae_deg"] < 4
    checked = json.loads(invoke("check", "--recordings", "both", "--array", NAME, "--json"))
    assert (len(checked["files"]), checked["findings"]) == (2, [])


def test_a_case_with_some_overlap_keeps_its_other_scores_and_its_histograms():
    labels = write_labelled("r", RING, [-120, 60])
    soundfile.write("r/two.wav", talking(RING, 3, (30, 0, 3), (-90, 0, 3)), 16_000)
    labels.write_text(labels.read_text() + "\ntwo.wav,30\ntwo.wav,-90")
    (result,) = vaessl.evaluate("pretrained", test=labels, array=NAME)
    assert (
        max(
            result.metrics[f"test/{name}"]
            for name in ("mae_deg", "file_mae_deg", "matched_mae_deg")
        )
        < 2
    )
    assert result.metrics["test/miss_pct"] < 20
    assert artifact(result, "confusion/test.png").exists()


TESTS_ALONE = f"""
array = "{NAME}"

[cases.still]
room_size_m = [4.0, 3.5, 2.5]
rt60_s = 0.15
range_m = 1.2
azimuths_deg = [-120, 30]
source = "claps"
clips = 1
scored_as = "recordings"

[cases.two]
like = "still"
clip_s = 2
sources_at_once = 2
within_deg = 20
"""


def test_exported_rooms_are_the_ones_that_are_scored(empty_cache):
    Path("s.toml").write_text(TESTS_ALONE)
    invoke("export", "out", "--scenario", "s.toml")
    (own,) = vaessl.evaluate("pretrained", scenario="s.toml")
    assert tracked(kind="cell")[0].data.params["two/within_deg"] == "20"
    for case, sources in (("still", 1), ("two", 2)):
        invoke(
            "locate",
            "pretrained",
            f"out/{case}",
            "--array",
            "out/array.csv",
            "--sources",
            sources,
            "--csv",
            "o.csv",
        )
        with pytest.warns(vaessl.InputWarning, match="count as missed"):
            (entered,) = vaessl.evaluate("o.csv", scenario="s.toml")
        expected = {name: value for name, value in own.metrics.items() if name.startswith(case)}
        assert {name: entered.metrics[name] for name in expected} == pytest.approx(
            expected, abs=1e-6
        )
        (perfect,) = vaessl.evaluate("pretrained", test=f"out/{case}/labels.csv", within_deg=20)
        metric = "matched_mae_deg" if sources > 1 else "file_mae_deg"
        assert perfect.metrics[f"test/{metric}"] == pytest.approx(
            own.metrics[f"{case}/{metric}"], abs=0.01
        )
    assert (entered.metrics["still/file_miss_pct"], own.metrics["still/file_mae_deg"] < 2) == (
        100,
        True,
    )
    with pytest.raises(vaessl.InputError, match="not empty"):
        invoke("export", "out", "--scenario", "s.toml")
    with pytest.raises(vaessl.InputError, match="nothing to train on"):
        vaessl.train("s.toml", methods=["cnn"])
    for clip in empty_cache.glob("*.audio/0.wav"):
        clip.write_bytes(bytes(clip.stat().st_size))
    with pytest.warns(vaessl.InputWarning, match="damaged"):
        assert scores(vaessl.train("s.toml")[0]) == scores(own)
    assert "Deleted 2" in invoke("features", "clear")


def test_a_stored_model_gets_the_scores_of_its_training_on_windows_alone():
    Path("s.toml").write_text(SMALL_SCENARIO)
    for trained in vaessl.train("s.toml", methods=["cnn", "srp-phat"], settings={"steps": 10}):
        (stored,) = vaessl.evaluate(trained.model_uri, scenario="s.toml")
        assert scores(stored) == {
            k: v for k, v in trained.metrics.items() if k.startswith("livelier")
        }
        rows = rows_of(artifact(stored, "files.csv"))
        assert len(rows) == 15
        assert np.mean([float(row["mae_deg"]) for row in rows]) == pytest.approx(
            stored.metrics["livelier/mae_deg"], abs=1e-5
        )


SLOW = """
import os, pathlib, time, vaessl

class Slow(vaessl.Method):
    def estimate(self, windows):
        with open("heard", "ab", 0) as log:
            width = log.write(b"%10d\\n" % os.getpid())
            number = log.tell() // width  # The other worker may have added its line by now.
        while pathlib.Path("hold").exists() and number > 3:
            time.sleep(0.05)
        return [45] * len(windows), [1] * len(windows)
"""


def test_workers_report_the_faults_of_files_as_one_process_does():
    labels = write_labelled("r", RING, [45] * 3)
    crashed, cut, _ = sorted(Path("r").glob("*.wav"))
    crashed.write_bytes(crashed.read_bytes() + cut.read_bytes()[-32_000:])
    cut.write_bytes(cut.read_bytes()[:20_000])
    said = []
    for workers in (1, 2):
        with (
            pytest.warns(vaessl.InputWarning, match=f"{crashed.name}: its header covers"),
            pytest.raises(vaessl.InputError, match=cut.name) as refusal,
        ):
            vaessl.evaluate("srp-phat", test=labels, array=NAME, workers=workers)
        said.append(refusal.value.faults)
    assert said[0] == said[1]


def test_a_killed_evaluation_goes_on_where_it_was_and_uses_its_workers(empty_cache):
    Path("slow.py").write_text(SLOW)
    labels = write_labelled("r", RING, [45] * 12)
    command = "vaessl", "evaluate", "slow.py:Slow", "--test", labels, "--array", NAME, "--json"
    Path("hold").touch()
    with forked_in_background(*command, "--workers", 2) as process:
        wait_for(lambda: len(list(empty_cache.glob("estimates/*/" + "?" * 20 + ".npz"))) == 3)
        wait_for(lambda: len(set(Path("heard").read_text().split())) == 2)
        process.send_signal(signal.SIGKILL)
    Path("hold").unlink()
    Path("heard").unlink()
    done = forked(*command)
    assert json.loads(done.stdout)["runs"][0]["metrics"]["test/file_mae_deg"] == 0
    assert (len(Path("heard").read_text().split()), "on test: 25 %" in done.stderr) == (9, True)
    assert (len(tracked()), list(empty_cache.glob("unfinished/*.json"))) == (1, [])


@pytest.mark.filterwarnings("ignore::vaessl.InputWarning")
def test_the_report_shows_what_was_evaluated_last():
    labels = write_labelled("r", RING, [0])
    for azimuth_deg in (11, 22, 11):
        Path("e.csv").write_text(f"file,azimuth_deg\nr/take0.wav,{azimuth_deg}")
        vaessl.evaluate("e.csv", test=labels, array=NAME)
    assert len(tracked()) == 2
    assert "the error of e.csv is 11.00°" in vaessl.report().read_text()
