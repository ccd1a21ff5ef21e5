"""Workers that are replaced or paused, slow machines, other locales, and studies that are lost."""

import re
import shutil
import sys
from contextlib import closing
from pathlib import Path

import optuna
import pytest
from dask.system import CPU_COUNT
from distributed import Client
from support import ROOT, answers, background, free_port, run, tracked, wait_for

from vaessl import InputError
from vaessl.experiments.runner.keeping import Work
from vaessl.experiments.runner.tasks import Score
from vaessl.experiments.runner.workers import LocalWorkers
from vaessl.experiments.scoring.cell import Cell
from vaessl.methods.registry import named_by_user
from vaessl.search import Sweep, run_sweep
from vaessl.tracking.records import Outcome

pytestmark = pytest.mark.usefixtures("ready_store")


def test_a_lone_cell_gets_the_threads_of_all_workers(small):
    Path("own.py").write_text(
        "import os, numpy, vaessl\nclass Own(vaessl.Method):\n    def estimate(self, windows):\n"
        "        os.close(os.open('threads' + os.environ['OMP_NUM_THREADS'], os.O_CREAT))\n"
        "        return numpy.zeros((2, len(windows)))"
    )
    Path("sweep.toml").write_text(f"scenario = '{small}'\nmethods = 'own.py:Own'")
    done = run("vaessl", "sweep", "sweep.toml", "--workers", 2, OMP_NUM_THREADS="4")
    assert [file.name for file in Path().glob("threads*")] == ["threads4"], done.stderr


def test_pruning_waits_for_three_cells_and_ignores_the_clock(small):
    def ends(name, checkpoint_s):
        settings = {"steps": 40, "learning_rate": [3e-3, 2e-3, 1e-8, 1e-9]}
        keys = {"settings": settings, "prune": True, "checkpoint_s": checkpoint_s}
        run_sweep(Sweep(name=name, scenario=small, methods="cnn", **keys))
        return [cell.data.tags["state"] for cell in tracked(kind="cell", sweep=name)]

    assert ends("slow", 0) == ends("fast", 1000) == ["finished"] * 3 + ["pruned"]
    storage = "sqlite:///optuna.db"
    for name in optuna.get_all_study_names(storage):
        last = optuna.load_study(study_name=name, storage=storage).trials[-1]
        assert last.last_step == 10


@pytest.mark.parametrize(
    "values", [{"low": 1e-4, "high": 1e-2}, [1e-3, 2e-3]], ids=["range", "list"]
)
def test_a_finished_search_is_done_in_a_copy_and_without_its_study(values, small, monkeypatch):
    def plan(trials):
        lines, settings = [], {"steps": 2, "learning_rate": values}
        keys = {"sampler": "tpe", "trials": trials, "settings": settings}
        result = run_sweep(
            Sweep(name="tpe", scenario=small, methods="cnn", **keys), say=lines.append
        )
        return next(line for line in lines if " cells: " in line), result.best("cnn", 20)

    Path("first").mkdir()
    monkeypatch.chdir("first")
    best, count = plan(3)[1], len(tracked(kind="cell"))
    monkeypatch.chdir(shutil.copytree(".", Path("../copy").resolve()))
    assert plan(3) == (f"{count} cells: {count} done, 0 to run.", best)
    Path("optuna.db").unlink()
    assert plan(3) == (f"{count} cells: {count} done, 0 to run.", best)
    assert plan(4)[0] == f"4 cells: {count} done, {4 - count} to run."


def test_unfinished_work_is_kept_whatever_the_locale(empty_cache):
    script = (
        "from vaessl.experiments.runner.keeping import *;"
        "Kept(Cell('', '', 'music', {}, 0, 0), 'cpu')"
        ".save(Work(curve=[CurvePoint(step=1, metrics={'b\\xfcro': 1})]))"
    )
    done = run(sys.executable, "-c", script, LC_ALL="C", PYTHONCOERCECLOCALE="0", PYTHONUTF8="0")
    assert not done.returncode, done.stderr
    shutil.move(*empty_cache.glob("unfinished/*"), "work.json")
    assert Work.load(Path("work.json")).curve[0].metrics == {"büro": 1}


def statuses(client):
    return [w["status"] for w in client.scheduler_info(n_workers=-1)["workers"].values()]


@pytest.mark.slow
def test_the_documented_workers_take_every_core_and_paused_ones_are_reported(small):
    address, dashboard = f"tcp://127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
    documented = re.search(r"dask worker \S+ ([^#\n]*)", (ROOT / "docs/server.md").read_text())[1]
    worker = "dask", "worker", address, "--host", "127.0.0.1", "--no-dashboard"
    with background("dask", "scheduler", "--host", address, "--dashboard-address", dashboard):
        wait_for(lambda: answers(f"http://{dashboard}/health"))
        with background(*worker, *documented.split()), Client(address) as client:
            client.wait_for_workers(CPU_COUNT, 120)
            workers = client.scheduler_info(n_workers=-1)["workers"].values()
            assert {(w["nthreads"], w["memory_limit"]) for w in workers} == {(1, 0)}
        with background(*worker, "--no-nanny", "--nthreads", 1, "--memory-limit", "50MB"):
            with Client(address) as client:  # Until it first checks its memory, it takes work.
                wait_for(lambda: statuses(client) == ["paused"])
            lines = []
            with pytest.raises(InputError, match=r"paused 1 of 1 workers.*--memory-limit 0"):
                run_sweep(
                    Sweep(name="far", scenario=small, methods="srp-phat"),
                    scheduler=address,
                    say=lines.append,
                )
    assert any("Dask has paused" in line for line in lines)


def test_a_worker_that_dies_amid_sending_its_result_is_noticed(dataset):
    Path("half.py").write_text(
        "import os, pickle, vaessl\nclass Own(vaessl.Method):\n    def estimate(self, windows):\n"
        "        os.write(4, pickle.dumps(bytes(99))[:50]), os.kill(os.getpid(), 9)"
    )
    cell = Cell("", "", *named_by_user(["half.py:Own"]), {}, None, 0)
    task = Score(cell, Work(outcome=Outcome(metrics={}, artifacts={})), "cpu", None, {})
    with closing(LocalWorkers(1)) as workers:
        *_, last = workers.events(task, dataset)
    assert (last.is_lost, last.cause) == (True, "its process ended: Killed.")
