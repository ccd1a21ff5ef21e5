"""Working folders that are renamed, copied, oddly named, locked or full."""

import json
import os
import re
import shutil
import sys
import urllib.request
from pathlib import Path

import pytest
import soundfile
from forking import forked
from mlflow import MlflowClient
from support import (
    ROOT,
    answers,
    background,
    free_port,
    plane_wave,
    run,
    snapshot,
    start_at_once,
    wait_for,
)

import vaessl
from vaessl.search import Sweep, run_sweep


@pytest.fixture(scope="module")
def finished(small, tmp_path_factory):
    """A folder with a finished sweep and a registered model."""
    folder = tmp_path_factory.mktemp("finished")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        run_sweep(sweep(small))
        vaessl.report(register="my-room@best")
    return folder


def sweep(small, seeds=0):
    return Sweep(name="kept", scenario=small, methods="fingerprint", seeds=seeds)


def enter_copy(finished, name, monkeypatch):
    folder = Path(shutil.copytree(finished, Path(name).absolute()))
    monkeypatch.chdir(folder)
    return folder


def located(model="models:/my-room@best"):
    return vaessl.locate(model, plane_wave(30))[0].azimuth_deg


def test_a_copy_works_by_itself_and_never_writes_into_the_original(finished, small, monkeypatch):
    before, copy, lines = snapshot(finished), enter_copy(finished, "copy", monkeypatch), []
    run_sweep(sweep(small, [0, 1]), say=lines.append)
    assert "2 cells: 1 done, 1 to run." in lines
    assert snapshot(finished) == before

    monkeypatch.chdir(copy.rename(copy.with_name("renamed")))
    assert located() == 30
    assert "Confusion histograms" in vaessl.report().read_text()
    assert located(vaessl.train(small, methods=["fingerprint"])[0].model_uri) == 30
    assert not copy.exists()


@pytest.mark.parametrize("name", ["why?", "my%20data #1; it's büro"])
def test_any_name_will_do_for_a_folder(name, small, monkeypatch, tmp_path):
    Path(name).mkdir()
    monkeypatch.chdir(name)
    (result,) = vaessl.train(small, methods=["fingerprint"])
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "second")
    assert not run_sweep(sweep(small)).failed
    assert located(result.model_uri) == 30
    assert "are missing" not in vaessl.report().read_text()
    assert os.listdir(tmp_path) == [name]  # noqa: PTH208
    assert sorted(os.listdir()) == ["mlflow.db", "mlruns", "optuna.db", "report"]  # noqa: PTH208


def test_a_database_that_keeps_its_artifacts_elsewhere_is_left_so(small, monkeypatch):
    uri = f"sqlite:///{Path('db').absolute()}/runs.db"
    MlflowClient(uri).create_experiment("far", str(Path("disk/mlruns/1").absolute()))
    Path("disk/mlruns").mkdir(parents=True)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "far")
    vaessl.train(small, methods=["srp-phat"])
    assert len(list(Path("disk").rglob("evaluation.json"))) == 1


def locations(uri):
    client = MlflowClient(uri)
    numbers = [experiment.experiment_id for experiment in client.search_experiments()]
    return (
        {e.name: e.artifact_location for e in client.search_experiments()}
        | {run.info.run_name: run.info.artifact_uri for run in client.search_runs(numbers)}
        | {model.name: model.artifact_location for model in client.search_logged_models(numbers)}
        | {version.name: version.source for version in client.search_model_versions()}
    )


@pytest.mark.parametrize("moved", [False, True])
def test_another_projects_runs_are_never_touched(moved, finished, monkeypatch, tmp_path):
    copy = enter_copy(finished, "copy", monkeypatch)
    client = MlflowClient(vaessl.tracking_uri())
    theirs = client.create_experiment("theirs", str(tmp_path / "disk/mlruns/1"))
    served = client.create_experiment("served", "mlflow-artifacts:/2")
    for number, name in ((theirs, "on their disk"), ("0", "beside ours"), (served, "far away")):
        info = client.create_run(number, run_name=name).info
        if number != served:
            client.log_text(info.run_id, "kept", "notes.txt")
    model = client.create_logged_model(theirs, "their model")
    client.create_registered_model("their version")
    client.create_model_version("their version", model.artifact_location)
    before = locations(client.tracking_uri)
    (tmp_path / "disk").rename(tmp_path / "away")
    if moved:
        monkeypatch.chdir(copy.rename(tmp_path / "moved"))
    vaessl.report()
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "served")
    with pytest.raises(vaessl.InputError, match="behind a server"):
        vaessl.train()
    changed = dict(locations(vaessl.tracking_uri()).items() - before.items())
    assert changed.keys() == (
        {"Default", "kept", "fingerprint J=20 seed=0", "model"} if moved else set()
    )


def test_our_own_runs_wait_for_a_disk_that_is_away(small, ready_store, monkeypatch, tmp_path):
    MlflowClient(vaessl.tracking_uri()).create_experiment("far", str(tmp_path / "disk/mlruns/1"))
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "far")
    (result,) = vaessl.train(small, methods=["fingerprint"])
    Path("disk").rename("away")
    with pytest.warns(vaessl.InputWarning, match="is missing"):
        vaessl.report()
    Path("away").rename("disk")
    assert located(result.model_uri) == 30


def test_a_copy_of_the_database_alone_reads_the_original_and_never_writes_there(
    finished, small, monkeypatch
):
    before = snapshot(finished)
    shutil.rmtree(enter_copy(finished, "copy", monkeypatch) / "mlruns")
    assert located() == 30
    assert not run_sweep(sweep(small, [0, 1])).failed
    assert snapshot(finished) == before


def test_two_processes_may_create_a_store_at_once():
    start_at_once({"MLFLOW_EXPERIMENT_NAME": "new"}, "sqlite:///optuna.db")
    assert sorted(os.listdir()) == ["mlflow.db", "optuna.db"]  # noqa: PTH208
    assert {"Default", "new"} == locations(vaessl.tracking_uri()).keys()


def test_a_report_survives_missing_artifacts_and_says_so(finished, monkeypatch):
    copy = enter_copy(finished, "copy", monkeypatch)
    vaessl.tracking_uri()
    shutil.rmtree(copy / "mlruns")
    with pytest.warns(vaessl.InputWarning, match="evaluation.json is missing"):
        page = vaessl.report().read_text()
    assert "artifacts of fingerprint J=20 are missing" in page
    assert "Case livelier" in page
    with pytest.raises(vaessl.InputError, match="Copy mlruns/"):
        located()


def test_a_read_only_store_is_read_but_not_written(finished, small, monkeypatch):
    copy = enter_copy(finished, "copy", monkeypatch)
    (copy / "mlflow.db").chmod(0o444)
    before = snapshot(copy)
    assert located() == 30
    assert "Confusion histograms" in vaessl.report(copy.parent / "out").read_text()
    with pytest.raises(vaessl.InputError, match=r"mlflow\.db: read-only.*Make it writable"):
        vaessl.train(small, methods=["srp-phat"])
    assert snapshot(copy) == before


def test_a_deleted_experiment_is_named_with_the_command_that_restores_it(
    finished, small, monkeypatch
):
    enter_copy(finished, "copy", monkeypatch)
    client = MlflowClient(vaessl.tracking_uri())
    client.delete_experiment(client.create_experiment("gone"))
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "gone")
    with pytest.raises(vaessl.InputError, match="has been deleted") as refusal:
        vaessl.train(small, methods=["srp-phat"])
    assert not run(*re.search("`(.*)`", str(refusal.value))[1].split()).returncode
    assert vaessl.train(small, methods=["srp-phat"])


@pytest.mark.slow
def test_an_experiment_made_in_the_ui_takes_runs_and_the_ui_shows_their_files(
    finished, small, monkeypatch
):
    enter_copy(finished, "copy", monkeypatch)
    port = free_port()
    home = f"http://127.0.0.1:{port}"
    # Windows has no way to replace a process.
    script = "import os, vaessl.cli.app as app; del os.execve, os.execv; app.main()"
    with background(sys.executable, "-c", script, "ui", "--port", port) as ui:
        wait_for(lambda: answers(f"{home}/health"))
        headers = {"Content-Type": "application/json"}
        create = urllib.request.Request(
            f"{home}/api/2.0/mlflow/experiments/create", b'{"name": "mine"}', headers
        )
        urllib.request.urlopen(create)
        monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "mine")
        (result,) = vaessl.train(small, methods=["fingerprint"])
        shown = urllib.request.urlopen(
            f"{home}/get-artifact?path=evaluation.json&run_uuid={result.run_id}"
        )
        assert "livelier" in json.load(shown)["cases"]
        second = run("vaessl", "ui", "--port", port)
        ui.terminate()
        assert (ui.wait(60), answers(f"{home}/health")) == (0, False)
    assert (second.returncode, "another with --port" in second.stderr) == (2, True)
    assert located(result.model_uri) == 30


def test_the_loading_example_works_in_a_moved_folder_with_an_old_file_store(finished, monkeypatch):
    enter_copy(finished, "copy", monkeypatch)
    Path("mlruns/0/meta.yaml").write_text(
        "artifact_location: mlruns/0\nexperiment_id: '0'\nlifecycle_stage: active\nname: Default\n"
    )
    soundfile.write("meeting.wav", plane_wave(30), 16_000)
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    example = next(text for text in examples if "load_model" in text)
    done = run(sys.executable, "-c", f"{example}print(table.file_azimuth_deg[0])")
    assert done.stdout.strip() == "30.0", done.stderr


@pytest.mark.parametrize(("full", "kilobytes"), [("store", 1300), ("cache", 200)])
def test_a_full_disk_gets_one_message(full, kilobytes, small):
    Path("disk").mkdir()
    mount = f"mount -t tmpfs -o size={kilobytes}k tmpfs disk"
    if not shutil.which("unshare") or run("unshare", "-rm", "sh", "-c", mount).returncode:
        pytest.skip("this user cannot mount a small disk")
    place = "cd disk" if full == "store" else "export VAESSL_CACHE=disk"
    done = run(
        "unshare",
        "-rm",
        "sh",
        "-c",
        f"{mount} && {place} && vaessl train --scenario {small} --method srp-phat",
    )
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
    assert "error: the disk is full" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "words", "status"),
    [
        ("demo file/demo", "file/demo", 2),
        (
            "train --scenario {} --method vae-ssl --set learning_rate=1 --set schedule=constant",
            "lower learning_rate",
            1,
        ),
    ],
)
def test_an_ordinary_mistake_ends_in_one_message(arguments, words, status, small, ready_store):
    Path("file").touch()
    done = forked("vaessl", *arguments.format(small).split())
    assert (done.returncode, "Traceback" in done.stderr) == (status, False)
    assert words in done.stderr.splitlines()[-1]
