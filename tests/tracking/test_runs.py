import sqlite3
from pathlib import Path

import pytest
from mlflow import MlflowClient
from support import run

import vaessl
from vaessl.tracking import runs

pytestmark = pytest.mark.usefixtures("ready_store")


def test_a_search_reads_every_page(monkeypatch):
    monkeypatch.setattr(runs, "_PAGE", 3)
    store = runs.RunStore()
    for number in range(8):
        store.start(str(number), {"kind": "cell" if number else "other"}, None, 100 - 10 * number)
    assert [run.name for run in store.search({"kind": "cell"})] == list("1234567")


def test_an_error_is_logged_without_credentials():
    store = runs.RunStore()
    with store.run("run", {}) as run_id:
        store.end(run_id, "failed", "no route to postgresql://me:p@ss@db/x?password=p2")
    assert store.get(run_id).tags["error"] == "no route to postgresql://***@db/x?password=***"
    assert store.get(run_id).state == "failed"


def test_an_interrupt_that_a_library_made_an_error_of_is_no_failure():
    store, error = runs.RunStore(), ImportError()
    error.__context__ = KeyboardInterrupt()
    with pytest.raises(ImportError), store.run("run", {}) as run_id:
        raise error
    assert store.get(run_id).state == "interrupted"


def test_an_interrupt_amid_a_query_does_not_keep_the_run_from_ending():
    def query():
        cursor = sqlite3.connect("mlflow.db").execute("SELECT * FROM sqlite_master")
        assert cursor.fetchone()
        raise KeyboardInterrupt

    store = runs.RunStore()
    with pytest.raises(KeyboardInterrupt), store.run("run", {}) as run_id:
        query()
    assert store.get(run_id).state == "interrupted"


@pytest.mark.usefixtures("ready_store")
def test_the_models_of_purged_runs_are_freed_unless_they_are_registered(small):
    results = [vaessl.train(small, methods="fingerprint", seed=n)[0] for n in range(4)]
    client = MlflowClient(uri := vaessl.tracking_uri())
    client.create_registered_model("kept")
    client.create_model_version("kept", results[1].model_uri)
    for each in results[:2]:
        client.delete_run(each.run_id)
    assert not run("mlflow", "gc", "--backend-store-uri", uri, "--tracking-uri", uri).returncode
    client.delete_run(results[2].run_id)  # It can still be restored.
    vaessl.report()
    left = {file.parts[3] for file in Path("mlruns").rglob("vaessl.json")}
    assert left == {each.model_uri.removeprefix("models:/") for each in results[1:]}
