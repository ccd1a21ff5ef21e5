"""A user's method: from a file, from a package, and in every place where ours go."""

import json
import re
import shutil
import sys
from pathlib import Path

import mlflow
import pytest
import soundfile
from support import ROOT, fitted_and_scored, plane_wave, run, tracked

import vaessl
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.scoring.cell import Cell
from vaessl.methods.registry import named_by_user
from vaessl.search import load_sweep, run_sweep

pytestmark = pytest.mark.usefixtures("ready_store")
NEAREST = """
import numpy as np, vaessl

class Nearest(vaessl.Method):
    offset_deg: float = 0

    def fit(self, labelled, unlabelled, validation, seed):
        assert not hasattr(unlabelled, "azimuth_deg") and len(validation) == len(labelled)
        backwards = labelled[::-1]
        np.testing.assert_allclose(
            np.exp(1j * backwards.phase()).mean(axis=1), backwards.mean_phasors(), atol=1e-5
        )
        return {"prints": backwards.mean_phasors()[:, 0], "labels": backwards.azimuth_deg}

    def estimate(self, windows):
        best = (windows.mean_phasors()[:, 0] @ self.learned["prints"].conj().T).real.argmax(axis=1)
        return self.learned["labels"][best] + self.offset_deg, np.full(len(windows), 0.5)
"""


def test_it_trains_on_the_same_labels_and_runs_only_where_it_is_named(small):
    Path("my, own.py").write_bytes(NEAREST.replace("\n", "\r\n").encode("utf-8-sig"))
    name = "my, own.py:Nearest"
    ours, own = vaessl.train(
        small, labels=5, methods=["fingerprint", name], settings={"offset_deg": 1}
    )
    assert (ours.metrics["design/mae_deg"], own.metrics["design/mae_deg"]) == (0, 1)
    folder = mlflow.artifacts.download_artifacts(
        own.model_uri, dst_path="model", tracking_uri=vaessl.tracking_uri()
    )
    (description,) = Path(folder).rglob("vaessl.json")
    Path("evil.py").write_text("open('evil', 'w')")
    stored = description.read_text()
    for named in ("evil.py:Nearest", "evil:Nearest", "evil"):
        for key in ("abc", ""):
            forged = json.loads(stored) | {"method": named, "source_key": key}
            description.write_text(json.dumps(forged))
            with pytest.raises(vaessl.InputError):
                vaessl.locate(folder, plane_wave(30))
    assert not Path("evil").exists()
    description.write_text(stored)

    with pytest.raises(vaessl.InputError, match=f"--method {name}"):
        vaessl.locate(own.model_uri, plane_wave(30))
    assert vaessl.locate(own.model_uri, plane_wave(30), method=name)[0].azimuth_deg == 31
    assert vaessl.locate(ours.model_uri, plane_wave(30), method=name)[0].azimuth_deg == 30
    Path("my, own.py").write_text(NEAREST + "# changed")
    with pytest.warns(vaessl.InputWarning, match="has changed since training"):
        vaessl.locate(folder, plane_wave(30), method=name)
    Path("my, own.py").unlink()
    assert mlflow.pyfunc.load_model(folder).predict(plane_wave(30)).file_azimuth_deg[0] == 31


def test_a_changed_source_makes_new_cells_and_a_moved_one_does_not(small):
    Path("work").mkdir()
    Path("work/own.py").write_text(NEAREST)
    Path("work/s.toml").write_text(f"scenario = '{small}'\nmethods = 'own.py:Nearest'")

    def to_run(folder):
        lines = []
        run_sweep(load_sweep(f"{folder}/s.toml"), say=lines.append)
        return next(line for line in lines if " cells: " in line).split(", ")[1]

    assert to_run("work") == "1 to run."
    assert to_run(shutil.move("work", "moved")) == "0 to run."
    Path("moved/own.py").write_text(NEAREST.replace("+ self.offset_deg", "+ 2"))
    assert to_run("moved") == "1 to run."
    assert [cell.data.metrics["design/mae_deg"] for cell in tracked(kind="cell")] == [0, 2]
    assert "| own.py:Nearest | 2.00 ± " in (vaessl.report().parent / "tables.md").read_text()


def test_the_guides_method_locates(small, dataset):
    guide = (ROOT / "docs/own-method.md").read_text()
    Path("nearest.py").write_text(re.search(r"```python\n(.*?)```", guide, re.DOTALL)[1])
    plan = DatasetPlan(vaessl.load_scenario(small))
    cell = Cell.checked(plan, *named_by_user(["nearest.py:Nearest"]), {"bins": "64"}, 5, 0)
    assert fitted_and_scored(cell, dataset)["livelier/mae_deg"] < 2


@pytest.mark.parametrize(
    "command",
    [
        "locate loud.py:Loud a.wav --mic-spacing 0.08",
        "listen loud.py:Loud - --mic-spacing 0.08 < a.wav",
        "train --scenario {} --method loud.py:Loud",
    ],
    ids=lambda command: command.split()[0],
)
def test_what_it_prints_stays_out_of_the_json(command, small):
    Path("loud.py").write_text(
        "import ctypes, vaessl\nprint('loaded')\nclass Loud(vaessl.Method):\n"
        "    def estimate(self, windows):\n        ctypes.CDLL(None).puts(b'from C')\n"
        "        return [12] * len(windows), [1] * len(windows)"
    )
    soundfile.write("a.wav", plane_wave(12), 16_000)
    done = run("sh", "-c", f"vaessl {command.format(small)} --json", PYTHONUNBUFFERED="")
    assert [json.loads(line) for line in done.stdout.splitlines()], done.stderr
    assert re.search("loaded.*from C", done.stderr, re.S)


def test_a_package_names_its_method_in_an_entry_point(monkeypatch):
    Path("ahead.py").write_text(
        "import vaessl\nclass Ahead(vaessl.Method):\n"
        "    def estimate(self, windows): return [372] * len(windows), [1] * len(windows)"
    )
    Path("ahead-1.dist-info").mkdir()
    Path("ahead-1.dist-info/METADATA").write_text("Name: ahead\nVersion: 1")
    Path("ahead-1.dist-info/entry_points.txt").write_text("[vaessl.methods]\nahead = ahead:Ahead")
    monkeypatch.syspath_prepend(Path.cwd())
    for model in ("ahead", "ahead.py:Ahead"):
        assert vaessl.locate(model, plane_wave(0), mic_spacing_m=0.08)[0].azimuth_deg == 12


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("class Nearest", "class Neerest", "Did you mean 'Neerest'"),
        ("(vaessl.Method)", "", "not a subclass"),
        ("def estimate", "def guess", "no `estimate`"),
        ("import numpy", "import nompy", "line 2: ModuleNotFoundError"),
        ("float = 0", "float = = 0", "SyntaxError.*line 5"),
        ("offset_deg: float", "seed: int", "cannot be called 'seed'"),
        ('{"prints": b', '{"text": "a", "prints": b', "dict of numeric arrays"),
        ("0.5)", "5)", "confidences from 0 to 1"),
        ("+ self.offset_deg", "+ np.inf", r"azimuth_deg\[0\] is inf.*finite azimuths"),
        ("np.full(len(windows), 0.5)", "0.5", "a value for each window"),
    ],
)
def test_a_faulty_method_is_told_what_to_change(old, new, message, small, dataset):
    def train():
        plan = DatasetPlan(vaessl.load_scenario(small))
        cell = Cell.checked(plan, *named_by_user(["own.py:Nearest"]), {}, 5, 0)
        fitted_and_scored(cell, dataset)

    Path("own.py").write_text(NEAREST.replace(old, new))
    with pytest.raises(vaessl.InputError, match=message):
        train()


def test_the_example_trains_and_sweeps_from_an_installed_wheel(small):
    for name in ("pyproject.toml", "requirements.txt", "README.md", "LICENSE", "vaessl"):
        Path("source").mkdir(exist_ok=True)
        (shutil.copytree if name == "vaessl" else shutil.copy)(ROOT / name, f"source/{name}")
    offline = "--no-deps", "--no-build-isolation", "--no-index"
    built = run(sys.executable, "-m", "pip", "install", *offline, "--target", "site", "./source")
    assert built.returncode == 0, built.stderr
    shutil.copy(ROOT / "examples/manifold.py", ".")
    Path("s.toml").write_text(
        f"scenario = '{small}'\nmethods = 'manifold.py:Manifold'\nsettings.graph_size = 200"
    )
    script = (
        "import vaessl, vaessl.search as search, sys; print(vaessl.__file__);"
        "vaessl.train(sys.argv[1], methods='manifold.py:Manifold', settings={'graph_size': 300});"
        "search.run_sweep(search.load_sweep('s.toml'))"
    )
    done = run(sys.executable, "-c", script, small, PYTHONPATH=str(Path("site").absolute()))
    assert done.stdout.startswith(str(Path("site/vaessl").absolute())), done.stderr
    errors = [cell.data.metrics["livelier/mae_deg"] for cell in tracked(kind="cell")]
    assert len(errors) == 2
    assert max(errors) < 5
