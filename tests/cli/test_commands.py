import csv
import json
import re
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import soundfile
import yaml
from forking import forked
from support import ROOT, free_port, plane_wave, run, write_labelled
from typer.testing import CliRunner

import vaessl
from vaessl import InputError, InputWarning, locate
from vaessl.cli.app import app
from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_help_imports_nothing_heavy():
    script = "import sys, vaessl.cli.app; print({'torch', 'mlflow', 'numpy'} & set(sys.modules))"
    assert run(sys.executable, "-c", script).stdout.strip() == "set()"


@pytest.mark.parametrize(("chosen", "spins"), [({}, 1000), ({"OMP_WAIT_POLICY": "passive"}, 0)])
def test_torchs_threads_spin_only_briefly_unless_the_user_says_otherwise(chosen, spins):
    Path("script.py").write_text(
        "import vaessl; vaessl.run_script(lambda: [] * len(dir(__import__('torch'))))"
    )
    done = run(sys.executable, "script.py", OMP_DISPLAY_ENV="verbose", **chosen)
    if not (shown := re.findall(r"GOMP_SPINCOUNT = '(\d+)'", done.stderr)):
        pytest.skip("this torch does not use GNU's OpenMP")
    assert set(shown) == {str(spins)}


def test_the_version_is_printed_and_is_the_one_to_cite():
    assert run("vaessl", "--version").stdout == f"vaessl {version('vaessl')}\n"
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert citation["version"] == version("vaessl")
    assert citation["authors"][0]["name"] in (ROOT / "LICENSE").read_text()


@pytest.mark.usefixtures("ready_store")
def test_train_ends_with_the_trained_model_and_does_not_advise_training():
    ring = ARRAYS["respeaker-4-hat"]
    larger = Array.of(1.4 * ring.centred_m)
    labels, array = write_labelled("r", larger, [-120, -30, 60, 150]), "--array=respeaker-4-hat"
    assert "vaessl train --unlabelled" in run("vaessl", "check", "r", array).stdout
    done = forked("vaessl", "train", "--unlabelled", "r", "--test", labels, array)
    assert ("measure again" in done.stderr, "vaessl train" in done.stderr) == (True, False)
    *_, baseline, trained = done.stdout.splitlines()
    assert baseline.startswith("Model of pretrained: ")
    assert re.fullmatch(r"Model of vae-ssl-circular: models:/\S+", trained)


def test_bad_input_exits_with_2_and_no_traceback():
    done = run("vaessl", "train", "--scenario", "papre")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: unknown scenario 'papre'. Did you mean 'paper'?")


def test_locate_follows_a_moving_source_and_gives_nothing_for_silence():
    moving = np.concatenate([plane_wave(-30, 9), np.zeros((16_000, 2)), plane_wave(45, 1)])
    soundfile.write("=[red]$x^$.wav", moving, 16_000)
    soundfile.write("hiss.wav", np.random.default_rng(0).normal(0, 1e-3, (16_000, 2)), 16_000)
    command = "locate", "srp-phat", "=[red]$x^$.wav", "hiss.wav", "--mic-spacing", 0.08
    first, hiss = json.loads(invoke(*command, "--json", "--csv", "out.csv", "--plot", "out.png"))[
        "files"
    ]
    assert set(first) == {
        "file",
        "azimuth_deg",
        "confidence",
        "windows",
        "steady",
        "elevation_deg",
    }
    at = {window["time_s"]: window["azimuth_deg"] for window in first["windows"]}
    np.testing.assert_allclose(np.diff(list(at)), 0.128)
    assert (first["azimuth_deg"], at[0.132], at[9.476], at[10.5]) == (-30, -30, None, 45)
    assert (hiss["azimuth_deg"], hiss["confidence"]) == (None, None)
    rows = list(csv.DictReader(Path("out.csv").read_text("utf-8-sig").splitlines()))
    assert (rows[0]["file"], rows[0]["azimuth_deg"], rows[-1]["azimuth_deg"]) == (
        "'=[red]$x^$.wav",
        "-30.0",
        "",
    )
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert re.search(r"=\[red\]\$x\^\$.wav +-30.0.*\n hiss.wav +silent", invoke(*command))


def test_unusable_files_are_named_and_the_others_are_still_located():
    Path("empty").mkdir()
    for name, azimuth in (("a.wav", 20), ("c.wav", -5)):
        soundfile.write(name, plane_wave(azimuth), 16_000)
    Path("b.wav").write_text("not sound")
    options = "--mic-spacing", 0.08, "--json", "--csv", "out.csv"
    done = run("vaessl", "locate", "srp-phat", ".", "empty", *options)
    assert [file["azimuth_deg"] for file in json.loads(done.stdout)["files"]] == [20, -5]
    assert (done.returncode, Path("out.csv").exists()) == (2, True)
    assert re.search("error: 2 faults.*empty: no WAV.*b.wav: cannot be decoded", done.stderr, re.S)
    with pytest.raises(InputError, match=r"b\.wav") as refusal:
        locate("srp-phat", ".", mic_spacing_m=0.08)
    assert [track.file for track in refusal.value.tracks] == ["a.wav", "c.wav"]


def test_identical_channels_draw_a_warning():
    with pytest.warns(InputWarning, match="identical"):
        locate("srp-phat", plane_wave(0), mic_spacing_m=0.08)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("locate srp-phat a.wav", "--mic-spacing"),
        ("locate cnn a.wav", "not a model"),
        ("locate models:/m-0 a.wav", "cannot be fetched"),
        ("locate music a.wav b.wav --mic-spacing 0.1", "2 faults"),
        ("locate music --csv a.wav b.wav", "ends in .csv"),
        ("train --recordings l.csv --array uma-8 --mic-spacing 1", "not both"),
        ("train --channels 1,2", "such as --recordings"),
        ("train --labels many", "whole number"),
        ("train --set steps", "KEY=VALUE"),
        ("report", "no runs"),
    ],
)
def test_a_bad_command_says_what_to_change(arguments, message, ready_store):
    with pytest.raises(InputError, match=message):
        invoke(*arguments.split())


def test_the_demo_of_a_pair_passes_the_check_though_its_noise_is_steady():
    invoke("demo", "demo")
    assert "No fault" in invoke("check", "--recordings", "demo/labels.csv", "--mic-spacing", 0.08)


def test_features_are_built_listed_and_cleared(small, empty_cache):
    invoke("features", "build", "--scenario", small)
    assert re.search(r"small/livelier +\w{20} +1,800", invoke("features"))
    assert "Deleted 3" in invoke("features", "clear")
    assert "small" not in invoke("features", "list")


def commands_of(page):
    return re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_guides_to_locating_and_listening_work_as_written():
    done = run(
        "bash", "-e", "-c", "".join(commands_of("locating.md") + commands_of("listening.md"))
    )
    assert done.returncode == 0, done.stderr
    turns = [line.split() for line in Path("talk.rttm").read_text().splitlines()]
    assert "".join(turn[7][-1] for turn in turns if float(turn[4]) > 1.5) == "12132"
    assert re.search(r"s  #2 +(59|6[01])\.\d° ", done.stdout.splitlines()[-8])


_NUMBER = r"-?\d+(?:\.\d+)?"


def is_shown(line, printed):
    """Whether such a line was printed. Numbers may differ a little, and … is anything."""
    parts = re.split(f"({_NUMBER}|…| +)", line.strip())
    forms = {"…": ".*", " ": " +"}
    pattern = "".join(
        f"({_NUMBER})" if re.fullmatch(_NUMBER, part) else forms.get(part[:1], re.escape(part))
        for part in parts
    )
    expected = [float(number) for number in re.findall(_NUMBER, line)]
    return any(
        np.allclose(list(map(float, found.groups())), expected, rtol=0.1, atol=0.15)
        for found in re.finditer(f"^ *{pattern} *$", printed, re.MULTILINE)
    )


@pytest.mark.slow
@pytest.mark.usefixtures("ready_store")
def test_the_tutorial_prints_what_it_shows():
    Path("examples").symlink_to(ROOT / "examples")
    text = (ROOT / "docs/tutorial.md").read_text().replace("8000", str(free_port()))
    steps = re.findall(r"```sh\n([^`]*)```\n\n```console\n([^`]*)```", text)
    assert len(steps) == text.count("```sh") > 5
    for commands, shown in steps:
        done = run("bash", "-e", "-o", "pipefail", "-c", f"exec 2>&1\n{commands}")
        assert done.returncode == ("vaessl check" in commands), done.stdout
        assert [line for line in shown.splitlines() if not is_shown(line, done.stdout)] == [], (
            done.stdout
        )


@pytest.mark.slow
@pytest.mark.usefixtures("ready_store")
def test_the_guides_to_recordings_and_to_scoring_work_as_written():
    first, *others = commands_of("recordings.md")
    (scoring,) = commands_of("evaluating.md")
    done = run("bash", "-e", "-c", "".join([first, *others, scoring.removeprefix(first)]))
    assert done.returncode == 0, done.stderr
    assert re.search("In test, .* the lowest error", Path("report/report.html").read_text())
    truth = dict(csv.reader(Path("demo/held_out.csv").read_text().splitlines()))
    found = {
        row["file"]: row["file_azimuth_deg"]
        for row in csv.DictReader(Path("track.csv").read_text("utf-8-sig").splitlines())
    }
    assert len(found) == 12
    for file, azimuth in found.items():
        assert angles.distance(float(azimuth), float(truth[file.removeprefix("demo/")])) < 2


def test_ctrl_c_lets_a_query_end_and_then_stops_the_command():
    script = """
import signal, sqlalchemy, time
from vaessl.cli.interrupts import insistent_interrupts
engine = sqlalchemy.create_engine("sqlite://")
sqlalchemy.event.listen(engine, "after_execute", lambda *_: signal.raise_signal(signal.SIGINT))
with insistent_interrupts(), engine.connect() as connection:
    print(connection.scalar(sqlalchemy.text("select 42")))
    time.sleep(2)
    print("not stopped")
"""
    done = run(sys.executable, "-c", script)
    assert (done.stdout, "KeyboardInterrupt" in done.stderr) == ("42\n", True)


def test_every_public_name_is_listed():
    assert {"train", "locate", "InputError"} <= set(dir(vaessl))
    assert all(getattr(vaessl, name).__name__ == name for name in dir(vaessl))
