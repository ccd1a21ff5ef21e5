"""The main job on a small room, with what it leaves in a real MLflow store."""

import json
import os
import pickletools
import re
import shutil
import signal
import sys
import urllib.request
from pathlib import Path

import mlflow
import numpy as np
import pytest
from forking import forked, forked_in_background
from mlflow import MlflowClient
from support import (
    ROOT,
    answers,
    background,
    free_port,
    plane_wave,
    run,
    talking,
    tracked,
    wait_for,
)
from typer.testing import CliRunner

import vaessl
from vaessl.cli.app import app
from vaessl.core.array import Array
from vaessl.tracking.folders import embedded_model_folder
from vaessl.workflows import running

pytestmark = pytest.mark.usefixtures("ready_store")
CASES = ("design", "livelier", "validation")


@pytest.fixture(scope="module")
def trained(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    done = forked(
        "vaessl",
        "train",
        "--scenario",
        small,
        "--labels",
        10,
        "--set",
        "steps=60",
        "--json",
        cwd=folder,
    )
    assert done.returncode == 0, done.stderr
    return f"sqlite:///{folder}/mlflow.db", {
        r["method"]: r for r in json.loads(done.stdout)["runs"]
    }


@pytest.fixture
def store(trained, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", trained[0])
    return trained


def test_each_method_is_a_child_with_its_whole_record(store):
    uri, results = store
    client, (parent,) = MlflowClient(uri), tracked(uri, kind="train")
    assert list(results) == ["vae-ssl", "vae-ssl-circular", "cnn", "srp-phat", "fingerprint"]
    for method, result in results.items():
        assert " ".join(result) == "method run_id model_uri seconds metrics response scenario"
        child = client.get_run(result["run_id"])
        assert (child.info.status, child.data.tags["mlflow.parentRunId"]) == (
            "FINISHED",
            parent.info.run_id,
        )
        assert result["metrics"].items() <= child.data.metrics.items()
        assert {f"{c}/{m}" for c in CASES for m in ("mae_deg", "accuracy_pct")} <= result[
            "metrics"
        ].keys()
        assert child.data.params["method"] == method
        assert float(child.data.params["design/rt60_measured_s"]) == pytest.approx(0.2, abs=0.06)
        assert Path(
            os.environ["VAESSL_CACHE"], child.data.tags["features.design"] + ".zarr"
        ).is_dir()
        drawn = {file.path for file in client.list_artifacts(result["run_id"], "confusion")}
        assert drawn == {f"confusion/{case}.png" for case in CASES}
        datasets = {used.dataset.name: used.dataset.digest for used in child.inputs.dataset_inputs}
        assert datasets == {case: child.data.tags[f"features.{case}"] for case in CASES}
        model = client.get_logged_model(result["model_uri"].removeprefix("models:/"))
        (score,) = [metric for metric in model.metrics if metric.key == "livelier/mae_deg"]
        assert (score.value, score.dataset_name) == (result["metrics"][score.key], "livelier")
    assert "confusion.png" in {file.path for file in client.list_artifacts(parent.info.run_id)}
    vae = results["vae-ssl"]["run_id"]
    assert {"candidates": "3", "labels": "10", "seed": "0"}.items() <= client.get_run(
        vae
    ).data.params.items()
    assert [point.step for point in client.get_metric_history(vae, "loss/latent_kl")] == list(
        range(3, 61, 3)
    )
    assert "generated_phase.png" in {file.path for file in client.list_artifacts(vae)}


def test_a_model_loads_in_a_new_process_from_its_own_files(store):
    folder = Path(
        mlflow.artifacts.download_artifacts(store[1]["cnn"]["model_uri"], dst_path="model")
    )
    for file in (path for path in folder.rglob("*") if path.is_file() and path.stat().st_size):
        with pytest.raises(ValueError, match=r"."):
            list(pickletools.genops(file.read_bytes()))
    np.save("audio.npy", plane_wave(30, rate_hz=48_000).astype(np.float32))
    script = (
        "import mlflow, numpy, sys; model = mlflow.pyfunc.load_model(sys.argv[1]); import vaessl;"
        "found = model.predict(numpy.load('audio.npy'), {'sample_rate_hz': 48000});"
        "print(found.azimuth_deg.tolist(), vaessl.__file__.startswith(sys.argv[2]))"
    )
    done = run(sys.executable, "-c", script, folder, Path.cwd(), TMPDIR=str(Path.cwd()))
    assert done.stdout.strip() == f"{[30.0] * 6} True", done.stderr
    assert sum(path.stat().st_size for path in folder.glob("code/vaessl/*.*")) < 700_000
    assert vaessl.locate(folder, plane_wave(30))[0].azimuth_deg == 30


@pytest.mark.slow
def test_a_served_model_answers_like_locate(store):
    uri, port = store[1]["vae-ssl-circular"]["model_uri"], free_port()
    audio = np.concatenate([plane_wave(-20), np.zeros((8000, 2))])
    with background("mlflow", "models", "serve", "-m", uri, "-p", port, "--env-manager", "local"):
        wait_for(lambda: answers(f"http://127.0.0.1:{port}/ping"))

        def answer(audio, **params):
            body = json.dumps({"dataframe_split": {"data": audio.tolist()}, "params": params})
            url, headers = (
                f"http://127.0.0.1:{port}/invocations",
                {"Content-Type": "application/json"},
            )
            request = urllib.request.Request(url, body.encode(), headers)
            return json.load(urllib.request.urlopen(request))["predictions"]

        rows = answer(audio)
        several = answer(talking(Array.pair(0.08), 3, (30, 0, 2), (-60, 0, 2)), sources=2)
    assert sorted(source["id"] for source in several[5]["sources"]) == [1, 2]
    assert several[-1]["sources"] == []
    (track,) = vaessl.locate(uri, audio)
    assert rows[0]["file_azimuth_deg"] == pytest.approx(track.azimuth_deg)
    assert track.azimuth_deg == pytest.approx(-20, abs=3)
    assert rows[-1]["azimuth_deg"] is None


def test_a_model_of_the_embedded_store_is_found_where_mlflow_finds_it_but_without_it(store):
    uri, client = store[1]["fingerprint"]["model_uri"], MlflowClient(store[0])
    client.create_registered_model("my room")
    for source in (store[1]["cnn"]["model_uri"], uri):
        client.create_model_version("my room", source)
    client.set_registered_model_alias("my room", "best", "2")
    folder = Path(client.get_logged_model(uri.removeprefix("models:/")).artifact_location)
    for name in (uri, "models:/my room/2", "models:/my room@best"):
        assert embedded_model_folder(name) == folder
    client.delete_model_version("my room", "2")
    assert not any(map(embedded_model_folder, ["models:/my room/2", "models:/my room@best"]))
    np.save("audio.npy", plane_wave(30))
    script = (
        "import numpy, sys, vaessl; (track,) = vaessl.locate(sys.argv[1], numpy.load('audio.npy'));"
        "print(track.azimuth_deg, {'mlflow', 'scipy'} & set(sys.modules))"
    )
    assert run(sys.executable, "-c", script, uri).stdout.strip() == "30.0 set()"


def test_the_best_model_is_registered_and_generation_needs_a_decoder(store):
    page = vaessl.report("out", register="localizer@best")
    assert {path.name for path in page.parent.iterdir()} >= {
        "report.html",
        "tables.md",
        "tables.tex",
    }
    assert vaessl.locate("models:/localizer@best", plane_wave(-60))[0].azimuth_deg == pytest.approx(
        -60, abs=3
    )
    assert vaessl.generate_phase(f"runs:/{store[1]['vae-ssl']['run_id']}/model", 30).shape == (
        32,
        128,
    )
    with pytest.raises(vaessl.InputError, match="no decoder"):
        vaessl.generate_phase(store[1]["cnn"]["model_uri"], 30)
    with pytest.raises(vaessl.InputError, match=r"trained for microphones 0\.08 m apart"):
        vaessl.locate(store[1]["cnn"]["model_uri"], plane_wave(0), mic_spacing_m=0.2)


@pytest.mark.slow
def test_the_ui_opens_on_the_scores_side_by_side_and_the_report_stands_alone(store):
    from playwright.sync_api import expect, sync_playwright

    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    port = free_port()
    home, report = f"http://127.0.0.1:{port}", vaessl.report("out").absolute().as_uri()
    expect.set_options(timeout=60_000)
    with background("vaessl", "ui", "--port", port), sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(
            viewport={"width": 1600, "height": 900}
        )
        page.set_default_timeout(60_000)
        page.goto(report)
        expect(page.locator("table").first).to_contain_text(
            re.compile("livelier.*fingerprint", re.S)
        )
        page.get_by_role("link", name="Case livelier").click()
        expect(page.get_by_role("heading", name="Case livelier")).to_be_in_viewport()
        assert (
            page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 5
        )
        assert page.evaluate("performance.getEntriesByType('resource').length") == 0

        wait_for(lambda: answers(f"{home}/health"))
        page.route(lambda url: not url.startswith(home), lambda route: route.abort())
        page.goto(re.search(r"http://\S+", Path("background.log").read_text())[0])
        column = page.get_by_role("columnheader", name="livelier/error_deg").first
        expect(column).to_be_in_viewport()
        page.reload()
        expect(column).to_be_in_viewport()
        page.get_by_role("link", name="srp-phat").first.click()
        expect(column).to_have_count(0)
        page.go_back()
        expect(column).to_be_in_viewport()
        errors = []
        for method, result in store[1].items():
            row = page.locator(".ag-row", has_text=re.compile(f"{method}( |$|\\d)")).first
            expect(row).to_be_in_viewport()
            index = row.get_attribute("row-index")
            shown = page.locator(
                f'[row-index="{index}"] [col-id*="livelier/error_deg"]'
            ).inner_text()
            errors.append((int(index), result["metrics"]["livelier/error_deg"]))
            assert float(shown[:5]) == pytest.approx(
                result["metrics"]["livelier/error_deg"], abs=0.01
            )
        assert [error for _, error in sorted(errors)] == sorted(error for _, error in errors)
        for index in range(3):
            page.locator(f'[row-index="{index}"] input[type=checkbox]').first.check()
        page.get_by_role("button", name="Compare", exact=True).click()
        page.set_viewport_size({"width": 2400, "height": 1350})  # Zoomed out, as the manual says.
        page.get_by_text("confusion.png").click()
        tall = "[...document.images].filter(i => i.alt == 'confusion.png' && i.height > 300)"
        page.wait_for_function(f"{tall}.length == 3")
        boxes = page.evaluate(f"{tall}.map(image => image.getBoundingClientRect().toJSON())")
        assert len({round(box["y"]) for box in boxes}) == 1
        assert boxes[0]["x"] < boxes[1]["x"] < boxes[2]["x"]
        assert len(set(page.evaluate(f"{tall}.map(image => image.src)"))) == 3
        cnn = store[1]["cnn"]["run_id"]
        page.goto(f"{home}/#/experiments/0/runs/{cnn}/artifacts/confusion/design.png")
        page.wait_for_function("[...document.images].some(image => image.naturalWidth == 565)")


def test_mlflow_run_makes_the_parent_and_passes_its_parameters(small):
    uri = f"sqlite:///{Path('mlflow.db').absolute()}"
    given = {"labels": 5, "method": "fingerprint,srp-phat", "seed": 3, "scenario": small}
    parameters = [word for key, value in given.items() for word in ("-P", f"{key}={value}")]
    done = run(
        "mlflow", "run", ROOT, "--env-manager", "local", *parameters, MLFLOW_TRACKING_URI=uri
    )
    assert done.returncode == 0, done.stderr
    parent, *children = tracked()
    assert parent.data.tags["mlflow.project.entryPoint"] == "main"
    assert [child.info.run_name for child in children] == ["fingerprint J=5 seed=3", "srp-phat"]
    assert {child.data.tags["mlflow.parentRunId"] for child in children} == {parent.info.run_id}
    assert "vaessl ui" in done.stdout


def test_a_curve_is_logged_while_it_grows_and_an_interrupted_run_is_marked(small):
    command = "vaessl", "train", "--scenario", small, "--method", "cnn", "--set", "steps=4000"
    with forked_in_background(*command) as process:
        wait_for(lambda: any("loss/total" in r.data.metrics for r in tracked(kind="cell")))
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert [found.info.status for found in tracked()] == ["KILLED", "KILLED"]


def test_a_stopped_training_goes_on_to_the_same_result_and_states_its_cost(
    small, monkeypatch, caplog
):
    def train(stop_at=None):
        def progress(stage, done, total):
            if stage == "vae-ssl":
                steps.append(done)
                if done == stop_at:
                    raise KeyboardInterrupt

        steps, settings = [], {"recipe": "paper", "steps": 20, "batch": 4}
        methods = ["fingerprint", "vae-ssl"]
        runs = vaessl.train(small, methods=methods, settings=settings, progress=progress)
        curve = MlflowClient(vaessl.tracking_uri()).get_metric_history(runs[1].run_id, "loss/total")
        return steps[1], [(point.step, point.value) for point in curve]

    monkeypatch.setattr(running, "CHECKPOINT_S", 0)
    caplog.set_level("INFO", "vaessl")
    with pytest.raises(KeyboardInterrupt):
        train(stop_at=12)
    assert re.search(r"20 steps: about [\d.]+ minutes", caplog.text)
    (resumed_at, resumed), (began_at, unbroken) = train(), train()
    assert (resumed_at, began_at, resumed) == (13, 1, unbroken)
    assert caplog.text.count("fingerprint J=20 seed=0 was scored on this data before") == 1


def test_a_varied_key_gives_a_curve_in_the_table_and_the_report(small):
    varied = "[cases.hiss]\nlike = 'design'\nclips = 1\nvary.snr_db = [20, -12.5]"
    Path("s.toml").write_text(small.read_text() + varied)
    arguments = ["train", "--scenario", "s.toml", "--method", "srp-phat"]
    printed = CliRunner().invoke(app, arguments, catch_exceptions=False).stdout
    (cell,) = tracked(kind="cell")
    noisy, clean = (cell.data.metrics[f"hiss {db}/mae_deg"] for db in (-12.5, 20))
    assert noisy > 2 * clean
    assert re.search(
        rf"snr_db.* -12.5 +20 .* srp-phat +{noisy:.2f}/0.0 +{clean:.2f}", printed, re.S
    )
    page = vaessl.report().read_text()
    assert ("Off-design curves" in page, "Case hiss" in page) == (True, False)


def test_off_design_keys_are_scored_like_recordings(small):
    spoiled = (
        "source = 'claps'\ninterferer_db = -3\nchannel_gains_db = [0, 6]\nband_limit_hz = 4000"
    )
    Path("s.toml").write_text(
        f"{small.read_text()}[cases.spoiled]\nlike = 'design'\nscored_as = 'recordings'\n{spoiled}"
    )
    ours, plain = (r.metrics for r in vaessl.train("s.toml", methods=["pretrained", "srp-phat"]))
    assert ours["spoiled/file_mae_deg"] < 3 < 20 < plain["spoiled/file_mae_deg"]
    assert "design/file_mae_deg" not in ours


def test_a_failed_run_is_marked(small):
    with pytest.raises(vaessl.MethodError, match="lower learning_rate"):
        vaessl.train(
            small, methods=["vae-ssl"], settings={"learning_rate": 1, "schedule": "constant"}
        )
    assert [found.info.status for found in tracked()] == ["FAILED", "FAILED"]


@pytest.mark.parametrize(
    "arguments",
    [
        {"labels": 100},
        {"methods": ["cnn", "svm"]},
        {"settings": {"beta": 1}},
        {"device": "gpu"},
        {"seed": -1},
    ],
    ids=str,
)
def test_bad_input_is_refused_before_any_work(arguments, empty_cache):
    with pytest.raises(vaessl.InputError):
        vaessl.train(**arguments)
    assert not tracked()
    assert not empty_cache.exists()


@pytest.mark.parametrize("scheme", ["http", "postgresql+psycopg2"])
def test_an_unreachable_store_is_named_without_its_password(scheme, monkeypatch):
    port = free_port()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"{scheme}://someone:s3cr%40t@127.0.0.1:{port}/x")
    with pytest.raises(vaessl.InputError, match=f"127.0.0.1:{port}") as refusal:
        vaessl.train()
    assert "s3cr" not in str(refusal.value)
