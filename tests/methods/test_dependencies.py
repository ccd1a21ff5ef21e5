"""A user's method runs from where it lies, and is known by what it really used."""

import json
import shutil
import sys
from pathlib import Path

import mlflow
import numpy as np
import pytest
import safetensors.numpy
from support import plane_wave, run, tracked, write_recordings

import vaessl
from vaessl.methods.registry import named_by_user
from vaessl.search import Sweep, run_sweep

pytestmark = pytest.mark.usefixtures("ready_store")
PAIR = {"mic_spacing_m": 0.08}


def method(azimuth, head="", body=""):
    return (
        f"import os, sys, importlib, pickle, vaessl\nfrom pathlib import Path\n{head}\n"
        f"class Mine(vaessl.AudioMethod):\n    {body}\n"
        f"    def locate(self, audio): return {{'azimuth_deg': {azimuth}}}"
    )


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(str(text))


def errors(*models, **options):
    """The source is at 0°."""
    results = vaessl.evaluate(models, test=write_recordings("r", (0,), takes=1), **PAIR, **options)
    return [result.metrics["test/error_deg"] for result in results]


def served(uri):
    folder = mlflow.artifacts.download_artifacts(uri, tracking_uri=vaessl.tracking_uri())
    return mlflow.pyfunc.load_model(folder).predict(plane_wave(20)).file_azimuth_deg[0]


PACKAGE = {"p/src/__init__.py": "", "p/src/models/__init__.py": "", "p/src/models/net.py": "A = 30"}
PROJECTS = {
    "relative": PACKAGE | {"p/src/models/m.py": method("A", "from .net import A")},
    "absolute": PACKAGE | {"p/src/models/m.py": method("A", "from src.models.net import A")},
    "dynamic": PACKAGE
    | {"p/m.py": method("importlib.import_module('.'.join(['src', 'models', 'net'])).A")},
    "clone": {
        "p/Repo-main/code/Model.py": "A = 30",
        "p/m.py": method(
            "Model.A",
            "sys.path.insert(0, os.path.dirname(__file__) + '/Repo-main/code')\nimport Model",
        ),
    },
    "pickle": {
        "p/Net.py": "class Net: A = 30",
        "p/net.pkl": "cNet\nNet\n.",
        "p/m.py": method("pickle.loads(Path(__file__).with_name('net.pkl').read_bytes()).A"),
    },
    "data in a helper": {
        "p/helper/__init__.py": "import pkgutil\nA = float(pkgutil.get_data('helper', 'a.txt'))",
        "p/helper/a.txt": 30,
        "p/m.py": method("helper.A", "import helper"),
    },
    "working folder": {"p/m.py": method("float(open('p/a.txt').read())"), "p/a.txt": 30},
}


@pytest.mark.parametrize("files", PROJECTS.values(), ids=PROJECTS)
def test_it_runs_as_python_would_run_it_and_its_model_holds_what_it_used(files):
    write(files | {"p/unused.py": "", "p/.env": "secret"})
    name = next(name for name in files if name.endswith("/m.py")) + ":Mine"
    assert vaessl.locate(name, plane_wave(0), **PAIR)[0].azimuth_deg == 30
    assert errors(name) == [30]
    shutil.rmtree("p")
    assert served(tracked()[0].data.tags["model_uri"]) == 30
    assert not [*Path("mlruns").rglob("unused.py"), *Path("mlruns").rglob(".env")]


def save_weights(azimuth_deg):
    Path("best.txt").write_text(str(azimuth_deg))
    for name in ("best.safetensors", "best.weights"):
        safetensors.numpy.save_file({"a": np.array(float(azimuth_deg))}, name)


@pytest.mark.parametrize(
    "source",
    [
        method("float(open('best.txt').read())"),
        method(
            "load_file(self.file)['a']",
            "from safetensors.numpy import load_file",
            "file: str = 'best.weights'",
        ),
        method("load_file('best.safetensors')['a']", "from safetensors.numpy import load_file"),
    ],
    ids=["opened", "a setting, read by compiled code", "a literal, read by compiled code"],
)
def test_new_weights_get_a_new_score_and_the_same_ones_do_not(source):
    write({"m.py": source.replace("return", "open('log', 'a').write('x'); return")})
    for azimuth_deg, runs in ((10, 1), (10, 1), (20, 2), (10, 2)):
        save_weights(azimuth_deg)
        assert (errors("m.py:Mine"), len(tracked())) == ([azimuth_deg], runs)
    assert "the error of m.py:Mine is 10.00°" in vaessl.report().read_text()


def test_a_sweep_trains_again_when_a_file_that_its_fit_read_changes(small):
    fit = "def fit(self, *data): return {'a': float(open('best.txt').read())}"
    write({"m.py": method("self.learned['a']", body=fit)})
    for azimuth_deg, runs in ((70, 1), (70, 1), (80, 2)):
        save_weights(azimuth_deg)
        run_sweep(Sweep(name="s", scenario=small, methods="m.py:Mine"), say=lambda _: None)
        assert len(tracked(kind="cell")) == runs
    # The sources stand at −60, −20, 0, 30 and 70°.
    assert "the error of m.py:Mine J=all is 76.00°" in vaessl.report().read_text()


def test_what_another_program_answers_is_scored_every_time():
    write({"m.py": method("float(subprocess.check_output(['cat', 'a']))", "import subprocess")})
    for azimuth_deg in (10, 20):
        write({"a": azimuth_deg})
        assert errors("m.py:Mine") == [azimuth_deg]


def test_files_of_one_name_are_two_methods_in_one_command_or_in_two():
    for folder, azimuth_deg in (("one", 30), ("two", 70)):
        write(
            {
                f"{folder}/m.py": method("net.A", "import net"),
                f"{folder}/net.py": f"A = {azimuth_deg}",
            }
        )
        assert errors(f"{folder}/m.py:Mine") == [azimuth_deg]
    verdict = "one/m.py:Mine has the lowest error, 30.00°. Next is two/m.py:Mine, with 70.00°."
    assert verdict in vaessl.report().read_text()
    assert errors("one/m.py:Mine", "two/m.py:Mine") == [30, 70]
    assert verdict in vaessl.report().read_text()
    model = tracked()[0].data.tags["model_uri"]
    for named in (["one/m.py:Mine", "two/m.py:Mine"], ["two/m.py:Mine", "one/m.py:Mine"]):
        assert vaessl.locate(model, plane_wave(0), method=named)[0].azimuth_deg == 30


def test_a_module_may_be_named_and_a_linked_folder_of_a_setting_is_there():
    setting = "weights: Path = Path('weights')\n    def __init__(self): self.most = self.sources"
    read = "self.most * float((self.weights / 'part/a').read_text())"
    write({"pack/__init__.py": "", "pack/own.py": method(read, body=setting), "far/a": 30})
    Path("pack/weights").mkdir()
    Path("pack/weights/part").symlink_to("../../far")
    Path("far/back").symlink_to("../pack/weights")
    assert errors("pack.own:Mine") == [30]
    shutil.rmtree("far")
    assert served(tracked()[0].data.tags["model_uri"]) == 30


def test_a_class_is_taken_as_it_stands_in_memory():
    turn_deg = [10]

    class Mine(vaessl.AudioMethod):
        def locate(self, audio):
            return {"azimuth_deg": turn_deg[0]}

    assert errors(Mine) == errors(Mine) == [10]
    turn_deg[0] = 20
    assert (errors(Mine), len(tracked())) == ([20], 2)
    uri = tracked()[0].data.tags["model_uri"]
    with pytest.raises(vaessl.InputError, match="made by the method Mine"):
        vaessl.locate(uri, plane_wave(0))
    assert served(uri) == 10


def test_a_scripts_class_is_the_same_method_each_time_that_it_runs():
    key = "print(registry.named_by_user([Mine])[0].code.key)"
    write({"s.py": method("A", "from vaessl.methods import registry\nA = 3") + f"\n{key}"})
    first, second = (run(sys.executable, "s.py").stdout for _ in range(2))
    write({"s.py": Path("s.py").read_text().replace("A = 3", "A = 4")})
    assert "" != first == second != run(sys.executable, "s.py").stdout


def test_a_model_requires_the_libraries_that_its_method_imports():
    write({"m.py": method("importlib.import_module('scipy.special').cbrt(27)", "import yaml")})
    assert errors(*named_by_user(["m.py:Mine"])) == [3]
    (required,) = Path("mlruns").rglob("requirements.txt")
    names = {line.partition("==")[0].lower() for line in required.read_text().split()}
    assert ({"scipy", "pyyaml"} <= names, "torch" in names) == (True, False)
    (listed,) = Path("mlruns").rglob("dependencies.json")
    assert list(json.loads(listed.read_text())) == ["m.py"]
