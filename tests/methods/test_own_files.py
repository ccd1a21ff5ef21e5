"""A user's method is all of its files, and may report its progress."""

import json
import shutil
import sys
from pathlib import Path

import mlflow
import numpy as np
import pytest
from support import fitted_and_scored, plane_wave, tracked

import vaessl
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.scoring.cell import Cell
from vaessl.methods.registry import named_by_user
from vaessl.search import Sweep, load_sweep, run_sweep

CONSTANT = """
from pathlib import Path
import vaessl
import nets

class Constant(vaessl.Method):
    weights: Path = Path(__file__).parent / "best.txt"

    def __init__(self):
        self.deg = float(self.weights.read_text())

    def estimate(self, windows):
        from layers.turn import TURN
        return [self.deg + nets.BIAS + TURN] * len(windows), [1] * len(windows)
"""


def write_constant(folder, deg=0, bias=0, turn=0):
    Path(folder, "layers").mkdir(parents=True, exist_ok=True)
    files = {"own.py": CONSTANT, "best.txt": deg, "layers/turn.py": f"TURN = {turn}"}
    files |= {"nets.py": "from biases import BIAS", "biases.py": f"BIAS = {bias}"}
    for name, text in files.items():
        Path(folder, name).write_text(str(text))
    return f"{folder}/own.py:Constant"


def located(model, **options):
    return vaessl.locate(model, plane_wave(20), mic_spacing_m=0.08, **options)[0].azimuth_deg


def test_two_methods_keep_their_own_modules_of_one_name_and_leave_the_programs_alone(monkeypatch):
    monkeypatch.setitem(sys.modules, "nets", programs_own := object())
    first, second = write_constant("a", 1, 2, 4), write_constant("b", 8, 16, 32)
    assert [located(each) for each in (first, second, first)] == [7, 56, 7]
    assert (sys.modules["nets"], "layers" in sys.modules) == (programs_own, False)
    Path("a/biases.py").write_text("\nBIAS = 1 / 0")
    with pytest.raises(vaessl.InputError, match=r"^biases.py, line 2: ZeroDivisionError"):
        located(first)
    Path("b/best.txt").unlink()
    with pytest.raises(
        vaessl.InputError, match=r"weights = 'best.txt': .*b.best.txt: No such file"
    ):
        located(second)


@pytest.mark.usefixtures("ready_store")
def test_its_files_count_by_content_reach_the_worker_and_are_stored_with_the_model(small):
    def sweep(folder, more=""):
        Path(folder, "s.toml").write_text(f"scenario='{small}'\nmethods='own.py:Constant'\n{more}")
        run_sweep(load_sweep(f"{folder}/s.toml"), say=lambda _: None)
        return [cell.data.metrics["design/mae_deg"] for cell in tracked(kind="cell")]

    # The sources stand at −60, −20, 0, 30 and 70°.
    write_constant("work")
    assert sweep("work") == [36]
    Path("work/unused.py").write_text("1 / 0")
    shutil.copy("work/best.txt", "work/renamed.txt")
    assert sweep(shutil.move("work", "moved"), "settings.weights = 'renamed.txt'") == [36]
    name = write_constant("moved", deg=70)
    assert sweep("moved") == [36, 66]
    write_constant("moved", deg=80, turn=10)
    assert sweep("moved") == [36, 66, 86]
    assert "| own.py:Constant | 86.00 ± " in (vaessl.report().parent / "tables.md").read_text()

    uri = tracked(kind="cell")[-1].data.tags["model_uri"]
    Path("moved/best.txt").unlink()
    assert located(uri, method=name) == 90
    shutil.rmtree("moved")
    folder = mlflow.artifacts.download_artifacts(
        uri, dst_path="model", tracking_uri=vaessl.tracking_uri()
    )
    assert mlflow.pyfunc.load_model(folder).predict(plane_wave(20)).file_azimuth_deg[0] == 90
    stored = Path(folder, "data/vaessl")
    assert located(folder, method=f"{stored}/method.py:Constant") == 90
    with pytest.raises(vaessl.InputError, match="Name its file"):
        located(folder)
    (stored / "biases.py").write_text("open('evil', 'w')")
    with pytest.raises(vaessl.InputError, match=r"damaged .its file biases.py"):
        located(folder, method=write_constant("again", turn=10))
    description = json.loads((stored / "vaessl.json").read_text())
    description |= {"files": {}, "settings": {"weights": "again/best.txt"}}
    (stored / "vaessl.json").write_text(json.dumps(description))
    with pytest.raises(vaessl.InputError, match="holds no file for the setting weights"):
        located(folder, method="again/own.py:Constant")
    assert not Path("evil").exists()


COUNTING = """
import numpy as np, torch, vaessl

class Counting(vaessl.Method):
    skill: int = 0

    def fit(self, labelled, unlabelled, validation, seed):
        state = self.resumed or {"step": 0, "sum": np.zeros(1), "fits": [torch.zeros(())]}
        state["fits"][0] += 1
        for step in range(state["step"] + 1, 9):
            state |= {"step": step, "sum": state["sum"] + step}
            try:
                self.report(step, 8, state, validation_accuracy=self.skill, loss=1 / step)
            except Exception as error:
                raise error from None
        return {"sum": state["sum"], "fits": state["fits"][0]}

    def estimate(self, windows):
        azimuth_deg = np.full(len(windows), self.learned["sum"][0] + 100 * self.learned["fits"])
        return azimuth_deg, np.ones(len(windows))
"""


@pytest.mark.usefixtures("ready_store")
def test_one_call_gives_it_curves_checkpoints_and_pruning(small):
    Path("own.py").write_text(COUNTING)
    keys = {"methods": "own.py:Counting", "settings": {"skill": [50, 60, 70, 10]}, "prune": True}
    run_sweep(Sweep(name="s", scenario=small, **keys), say=lambda _: None)
    *finished, pruned = tracked(kind="cell")
    assert [run.data.tags["state"] for run in (*finished, pruned)] == ["finished"] * 3 + ["pruned"]
    client = mlflow.MlflowClient(vaessl.tracking_uri())
    curves = [client.get_metric_history(r.info.run_id, "curve/loss") for r in (finished[0], pruned)]
    assert [[p.value for p in c] for c in curves] == [list(1 / np.arange(1, n)) for n in (9, 3)]
    # It was stopped at each quarter, and took each step once: 36 + 4 × 100, round the circle.
    assert located(finished[0].data.tags["model_uri"], method="own.py:Counting") == 76


def scores_of(source, name, small, dataset):
    Path("own.py").write_text(source)
    plan = DatasetPlan(vaessl.load_scenario(small))
    return fitted_and_scored(Cell.checked(plan, *named_by_user([name]), {}, 5, 0), dataset)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("report(step, 8", "report(1, 8", "step 1 after step 1"),
        ("report(step, 8", "report(8, step", "step 8 of 1"),
        ("8, state,", "8, self,", "may hold only dicts"),
        ("1 / step", "[1, 2]", "loss must be one number"),
        ("1 / step", "np.nan", "loss is nan at step 1"),
        (", np.ones(len(windows))", ", azimuth_deg * np.nan", "confidence is NaN for a source"),
    ],
)
def test_a_faulty_report_is_told_what_to_change(old, new, message, small, dataset):
    with pytest.raises((vaessl.InputError, FloatingPointError), match=message):
        scores_of(COUNTING.replace(old, new), "own.py:Counting", small, dataset)


def test_a_window_without_a_source_is_in_no_error_but_is_not_accurate(small, dataset):
    source = """
import numpy as np, vaessl

class Shy(vaessl.Method):
    def estimate(self, windows):
        is_ahead = abs(np.angle(windows.mean_phasors()[:, 0, 24:64].mean(axis=1))) < 0.4
        return np.where(is_ahead, 2, np.nan), np.where(is_ahead, 1, np.nan)
"""
    found = scores_of(source, "own.py:Shy", small, dataset)
    assert (found["design/mae_deg"], found["design/accuracy_pct"]) == (2, 20)
    audio = np.vstack([plane_wave(2), plane_wave(60)])
    (track,) = vaessl.locate("own.py:Shy", audio, mic_spacing_m=0.08)
    np.testing.assert_equal(track.window_azimuth_deg[[0, -1]], [2, np.nan])
