"""A sweep over several data sets, its leaderboard, and the files that it logs."""

import csv
import re
import shutil
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from forking import forked_in_background
from scipy.stats import rankdata
from support import tracked, wait_for, write_labelled

import vaessl
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS
from vaessl.search import Sweep, load_sweep, run_sweep

pytestmark = [
    pytest.mark.usefixtures("ready_store"),
    pytest.mark.filterwarnings("ignore::vaessl.InputWarning"),
]
DEVICES = {
    "pair": ("mic_spacing_m = 0.08", Array.pair(0.08)),
    "wide": ("mic_spacing_m = 0.15", Array.pair(0.15)),
    "ring": ("array = 'respeaker-4-hat'", ARRAYS["respeaker-4-hat"]),
}
COUNTED = """
import os, time, numpy, vaessl

class Counted(vaessl.Method):
    def fit(self, labelled, unlabelled, validation, seed):
        with open(LOG, "a") as log:
            log.write("x")
        while os.path.getsize(LOG) > 1 and os.path.exists(LOG + ".wait"):
            time.sleep(0.05)
        return {"azimuth": numpy.array(10.0)}

    def estimate(self, windows):
        return [self.learned["azimuth"]] * len(windows), [1] * len(windows)
"""


def scenarios(*names):
    for name in (name for name in names if not Path(name).exists()):
        line, array = DEVICES[name]
        Path(name).mkdir()
        write_labelled(f"{name}/train", array, [-50, 0, 40] * 2)
        write_labelled(f"{name}/test", array, [-47, -33, -4, 12, 31, 58], seed=50)
        Path(name, f"{name}.toml").write_text(
            f"{line}\ncases.train = {{ role = 'train', recordings = 'train/labels.csv' }}\n"
            "cases.test = { recordings = 'test/labels.csv' }"
        )
    return [f"{name}/{name}.toml" for name in names]


def write_suite(*names, more="methods = 'own.py:Counted'"):
    Path("own.py").write_text(COUNTED.replace("LOG", repr(str(Path("fits").absolute()))))
    Path("suite.toml").write_text(f"scenario = {scenarios(*names)}\n{more}")


def run_suite(file="suite.toml", **options):
    lines = []
    result = run_sweep(load_sweep(file), say=lines.append, **options)
    assert not result.failed
    return [line for line in lines if " cells: " in line][-1]


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))


def test_the_leaderboard_is_the_one_worked_out_from_each_sets_files():
    methods = "fingerprint", "srp-phat", "own.py:Counted"
    write_suite("pair", "ring", more=f"methods = {list(methods)}\nlabels = 3\nseeds = [0, 1]")
    run_suite()
    errors = defaultdict(list)
    for run in tracked(kind="cell"):
        files = [r for r in rows_of(f"{run.info.artifact_uri}/files.csv") if r["case"] == "test"]
        own = np.mean([float(row["error_deg"]) for row in files])
        errors[run.data.tags["scenario"], run.data.tags["method"]].append(own)
    assert len(errors["pair", "srp-phat"]) == 1  # Neither J nor the seed changes it.
    by_set = np.array([[np.mean(errors[data, m]) for m in methods] for data in ("pair", "ring")])
    ranks = rankdata(by_set, axis=1)
    expected = {"pair": (by_set[0], ranks[0]), "ring": (by_set[1], ranks[1])}
    expected["all"] = by_set.mean(0), ranks.mean(0)
    page = vaessl.report().read_text()
    board = {(row["data"], row["method"]): row for row in rows_of("report/leaderboard.csv")}
    assert len(board) == 9
    for data, columns in expected.items():
        for method, error_deg, rank in zip(methods, *columns, strict=True):
            row = board[data, method]
            assert (float(row["error_deg"]), float(row["rank"])) == pytest.approx(
                (error_deg, rank), abs=1e-4
            )
            assert float(row["low_deg"]) <= float(row["error_deg"]) <= float(row["high_deg"])
    assert "Over all 2 data sets, srp-phat has the lowest mean error" in page
    assert page.index("Leaderboard") < page.index("The answer")
    assert Path("report/leaderboard.pdf").is_file()

    # On the one set that it has, this method is as good as any.
    vaessl.evaluate("srp-onset", scenario="ring/ring.toml")
    vaessl.report()
    own = [row["data"] for row in rows_of("report/leaderboard.csv") if row["method"] == "srp-onset"]
    assert own == ["ring"]


def test_a_killed_suite_goes_on_and_a_new_scenario_trains_nothing_else():
    write_suite("pair", "ring")
    Path("fits.wait").touch()
    with forked_in_background("vaessl", "sweep", "suite.toml") as driver:
        wait_for(lambda: Path("fits").exists() and Path("fits").read_text() == "xx")
        driver.kill()
    Path("fits.wait").unlink()
    assert run_suite() == "In all, 2 cells: 1 done, 1 to run."
    write_suite("wide", "pair", "ring")
    assert run_suite() == "In all, 3 cells: 2 done, 1 to run."
    assert Path("fits").read_text() == "x" * 4
    assert "RUNNING" not in {run.info.status for run in tracked()}


@pytest.mark.slow
def test_on_dask_each_scenario_is_scored_on_its_own_data():
    write_suite("pair", "ring", more="methods = 'srp-phat'")
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
    ) as cluster:
        run_suite(scheduler=cluster.scheduler_address)
    for run, name in zip(tracked(kind="cell"), ("pair", "ring"), strict=True):
        assert run.data.metrics["test/error_deg"] < 2
        assert rows_of(f"{run.info.artifact_uri}/files.csv")[0]["file"].startswith(name)


def test_the_logged_file_runs_as_it_is_and_keeps_the_choice_of_tables(monkeypatch):
    more = """methods = ["fingerprint", "srp-phat", "own.py:Counted"]
labels = 3
[[also]]
methods = "fingerprint"
labels = 6
[report]
methods = { fingerprint = "Nearest & co", srp-phat = "SRP-PHAT" }
metrics = ["error_deg"]
labels = [6]"""
    write_suite("pair", "wide", more=more)
    assert run_suite() == "In all, 8 cells: 0 done, 8 to run."
    (parent,) = tracked(kind="sweep")
    logged = Path(shutil.copytree(parent.info.artifact_uri, "elsewhere/logged"))
    assert run_suite(logged / "sweep.toml", dry_run=True) == "In all, 8 cells: 8 done, 0 to run."
    vaessl.report(sweeps=["suite"])
    latex = Path("report/tables.tex").read_text()
    assert latex == (logged / "report/tables.tex").read_text()
    assert ("Nearest \\& co & 6" in latex, "SRP-PHAT" in latex) == (True, True)
    assert not re.search("Counted|fingerprint|& 3 &|accuracy", latex)


def test_labels_and_figures_keep_their_names_as_data_sets_join():
    def names(*sets):
        write_suite(*sets, more="methods = ['srp-phat', 'fingerprint']")
        run_suite()
        vaessl.report()
        pairs = re.findall(
            r"caption\{([^.]*).*\n.label\{(.*?)\}", Path("report/tables.tex").read_text()
        )
        return set(pairs) | {file.name for file in Path("report").glob("*.pdf")}

    assert set() < names("wide") < names("pair", "wide")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scenario": ["paper", "paper"]}, "two scenarios are called paper"),
        ({"scenario": ["paper", "papr"]}, "Did you mean 'paper'"),
        ({"scenario": ["paper", "roaming"], "labels": 5}, "roaming: labels = 5 is not"),
        ({"report": {"methods": ["cnn"]}}, "report: unknown method 'cnn'"),
    ],
)
def test_a_bad_suite_is_refused_before_anything_runs(keys, message):
    with pytest.raises(vaessl.InputError, match=message):
        run_sweep(Sweep(name="bad", methods="fingerprint", **keys))
    assert not tracked()
