"""Real drivers and workers, stopped in the middle of a training."""

import os
import shutil
import signal
from dataclasses import replace
from pathlib import Path

import psutil
import pytest
from forking import forked_in_background
from support import NEW_TEST_CASE, ROOT, answers, background, free_port, run, tracked, wait_for

import vaessl
from vaessl.experiments.datasets.cases import Audio
from vaessl.search import Sweep, load_sweep, run_sweep

pytestmark = pytest.mark.usefixtures("ready_store")
SETTINGS = {"steps": 200}
LAZY = """
import ctypes, importlib, pathlib, vaessl

class Lazy(vaessl.Method):
    def estimate(self, windows):
        weights = next(pathlib.Path(__file__).parent.glob("nets/*.txt"))
        azimuth_deg = float(weights.read_text()) + importlib.import_module("nets.turn").TURN
        return [azimuth_deg] * len(windows), [1] * len(windows)

class Crashes(Lazy):
    def __init__(self): ctypes.string_at(0)
"""


@pytest.fixture(scope="module")
def undisturbed(small, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("undisturbed"))
        for seed in (0, 1):
            vaessl.train(small, methods=["cnn"], settings=SETTINGS, seed=seed)
        return final_losses()


def final_losses():
    cells = [run.data for run in tracked(kind="cell") if run.info.status == "FINISHED"]
    return [c.metrics["loss/total"] for c in sorted(cells, key=lambda cell: cell.params["seed"])]


def assert_ended_cleanly(undisturbed):
    assert "RUNNING" not in {found.info.status for found in tracked()}
    assert final_losses() == pytest.approx(undisturbed, rel=1e-4)


def workers_of(process):
    children = psutil.Process(process.pid).children()
    return [child for child in children if "runner.serving" in " ".join(child.cmdline())]


def test_a_sweep_survives_a_killed_driver_ctrl_c_and_a_killed_worker(
    small, undisturbed, empty_cache
):
    Path("sweep.toml").write_text(
        f"scenario = '{small}'\nmethods = 'cnn'\nseeds = [0, 1]\n"
        "checkpoint_s = 0\nsettings = { steps = 200 }"
    )
    command = "vaessl", "sweep", "sweep.toml"

    def await_a_new_checkpoint():
        def saved():
            return {
                entry.inode()
                for f in empty_cache.glob("unfinished")
                for entry in os.scandir(f)
                if entry.name.endswith(".json")
            }

        before = saved()
        wait_for(lambda: saved() - before)

    with forked_in_background(*command) as driver:
        await_a_new_checkpoint()
        workers = workers_of(driver)
        driver.kill()
        assert workers
        wait_for(lambda: not any(w.is_running() and w.status() != "zombie" for w in workers))
    assert tracked(kind="sweep")[0].info.status == "RUNNING"

    with forked_in_background(*command) as driver:
        await_a_new_checkpoint()
        os.killpg(driver.pid, signal.SIGINT)
        assert driver.wait(60) == 130
    assert {found.info.status for found in tracked()} == {"KILLED"}

    with forked_in_background(*command, "--workers", 2) as driver:
        await_a_new_checkpoint()
        for worker in workers_of(driver):
            worker.kill()
        assert driver.wait(300) == 0
    log = Path("background.log").read_text()
    assert log.count("Resuming cnn steps=200 J=20 seed=0 from step") == 2
    assert "A worker died" in log
    assert "Traceback" not in log
    assert_ended_cleanly(undisturbed)
    run_sweep(load_sweep("sweep.toml"), say=(lines := []).append)
    assert "2 cells: 2 done, 0 to run." in lines


@pytest.mark.slow
def test_a_cluster_needs_no_shared_disk_and_gives_the_same_results(small, undisturbed, monkeypatch):
    in_memory = Audio.in_memory
    address, dashboard = f"tcp://127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
    Path("far").mkdir()
    far = {"cwd": "far", "VAESSL_CACHE": "cache", "MLFLOW_TRACKING_URI": "sqlite:///other.db"}
    worker = (
        "dask",
        "worker",
        address,
        "--nthreads",
        1,
        "--host",
        "127.0.0.1",
        "--no-nanny",
        "--no-dashboard",
    )
    Path("hidden").mkdir()
    hide = f"mount -t tmpfs tmpfs {Path('hidden').absolute()}"
    if shutil.which("unshare") and not run("unshare", "-rm", "sh", "-c", hide).returncode:
        worker = "unshare", "-rm", "sh", "-c", f'{hide} && exec "$@"', "-", *worker
    with (
        background("dask", "scheduler", "--host", address, "--dashboard-address", dashboard, **far),
        background(*worker, **far),
        background(*worker, **far),
    ):
        wait_for(lambda: answers(f"http://{dashboard}/health"))
        wait_for(lambda: Path("background.log").read_text().count("Registered to") == 2)
        sweep = Sweep(
            name="far",
            scenario=small,
            methods="cnn",
            seeds=[0, 1],
            settings=SETTINGS,
            checkpoint_s=1,
        )
        assert not run_sweep(sweep, scheduler=address).failed
        assert_ended_cleanly(undisturbed)
        before = {each.data.metrics["fit_seconds"] for each in tracked(kind="cell")}
        # The workers share this disk, so they are told a path that leads nowhere.
        Path("more.toml").write_text(small.read_text() + NEW_TEST_CASE)
        monkeypatch.setattr(
            Audio, "in_memory", lambda audio: replace(in_memory(audio), path=Path("gone"))
        )
        assert not run_sweep(
            sweep.model_copy(update={"scenario": "more.toml"}), scheduler=address
        ).failed
        again = [each.data.metrics for each in tracked(kind="cell")[2:]]
        assert {scores["fit_seconds"] for scores in again if "claps/mae_deg" in scores} == before
        own = f"{shutil.copy(ROOT / 'examples/manifold.py', '.')}:Manifold"
        sweep = Sweep(name="own", scenario=small, methods=own, settings={"graph_size": 100})
        assert not run_sweep(sweep, scheduler=address).failed
        # There, the folder of this method is hidden, and it finds its files only as it runs.
        Path("hidden/nets").mkdir()
        Path("hidden/lazy.py").write_text(LAZY)
        Path("hidden/nets/turn.py").write_text("TURN = 10")
        Path("hidden/nets/best.txt").write_text("60")
        methods = ["hidden/lazy.py:Crashes", "hidden/lazy.py:Lazy"]
        result = run_sweep(Sweep(name="lazy", scenario=small, methods=methods), scheduler=address)
        assert result.failed == ["lazy.py:Crashes"]
        assert tracked(method="lazy.py:Lazy")[0].data.metrics["design/error_deg"] == 66
    assert not list(Path("far").iterdir())
