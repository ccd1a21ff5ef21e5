"""No command overwrites a file that it did not write, or leaves half of one."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import soundfile
from matplotlib.figure import Figure
from support import plane_wave, run, write_recordings
from typer.testing import CliRunner

import vaessl
from vaessl.cli.app import app
from vaessl.tracking.runs import RunStore


def locate(*options):
    soundfile.write("a.wav", plane_wave(20), 16_000)
    arguments = ["locate", "srp-phat", "a.wav", "--mic-spacing", "0.08", *options]
    CliRunner().invoke(app, arguments, catch_exceptions=False)


@pytest.mark.parametrize(
    ("option", "name"),
    [
        ("--csv", "o.csv"),
        ("--rttm", "o.rttm"),
        *(("--plot", f"o.{k}") for k in ("png", "pdf", "svg")),
    ],
)
def test_locate_replaces_its_own_files_alone(option, name):
    if option == "--plot":
        Figure().savefig(name)
    else:
        Path(name).write_text("file,azimuth_deg\nSPEAKER a 1 0 1 <NA> <NA> ann <NA> <NA>")
    theirs = Path(name).read_bytes()
    with pytest.raises(vaessl.InputError, match="this command did not write it"):
        locate(option, name)
    assert Path(name).read_bytes() == theirs
    Path(name).unlink()
    locate(option, name)
    first = Path(name).stat().st_ino
    locate(option, name)
    assert Path(name).stat().st_ino != first


@pytest.mark.usefixtures("ready_store")
def test_a_report_takes_the_place_of_the_last_and_spares_other_files():
    test = write_recordings("r", takes=1)
    Path("a&b.toml").write_text(f"mic_spacing_m = 0.08\ncases.test.recordings = '{test}'")
    vaessl.evaluate("srp-phat", scenario="a&b.toml")
    Path("report").mkdir()
    Path("report/tables.tex").write_text("mine")
    with pytest.raises(vaessl.InputError, match=r"tables.tex: exists"):
        vaessl.report()
    Path("report/tables.tex").rename("report/a-b-mine.pdf")
    vaessl.evaluate("srp-phat", test=write_recordings("s", (5,)), mic_spacing_m=0.08)
    vaessl.report()
    assert Path("report/a-b-worst-files.pdf").exists()
    vaessl.report(scenario="s")
    assert [file.name for file in Path("report").glob("a-b*")] == ["a-b-mine.pdf"]
    assert Path("report/s-worst-files.pdf").exists()


@pytest.mark.usefixtures("ready_store")
def test_a_full_disk_gets_one_message_and_leaves_the_old_page(small):
    Path("disk").mkdir()
    mount = "mount -t tmpfs -o size=150k tmpfs disk"
    if not shutil.which("unshare") or run("unshare", "-rm", "sh", "-c", mount).returncode:
        pytest.skip("this user cannot mount a small disk")
    vaessl.evaluate("srp-phat", test=write_recordings("r", takes=1), mic_spacing_m=0.08)
    page = vaessl.report().read_bytes()
    script = (
        f"{mount}; vaessl export disk/rooms --scenario {small}; cp -r report disk; "
        "cat /dev/zero 2>/dev/null >disk/full; vaessl report --out disk/report; cp -r disk left"
    )
    said = run("unshare", "-rm", "sh", "-c", script).stderr
    assert (said.count("error: the disk is full"), "Traceback" in said) == (2, False), said
    assert Path("left/report/report.html").read_bytes() == page
    assert not [*Path("left").rglob("*.partial"), *Path("left").rglob("*.wav")]


def test_a_store_that_was_half_made_is_made_again_but_none_with_any_data():
    def half_made(*more):
        with closing(sqlite3.connect("mlflow.db")) as database, database:
            for statement in ("CREATE TABLE experiments (x)", "CREATE TABLE datasets (x)", *more):
                database.execute(statement)

    half_made()
    assert RunStore().search({"kind": "cell"}) == []
    Path("other").mkdir()
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir("other")
        half_made("INSERT INTO datasets VALUES ('precious')")
        with pytest.raises(vaessl.InputError, match="cannot be used"):
            RunStore()
        assert b"precious" in Path("mlflow.db").read_bytes()
