import pytest

from vaessl.tracking import runs

pytestmark = pytest.mark.usefixtures("ready_store")


def test_a_search_reads_every_page(monkeypatch):
    monkeypatch.setattr(runs, "_PAGE", 3)
    tracker = runs.Tracker()
    for number in range(8):
        with tracker.run(
            str(number), {"kind": "cell" if number else "other"}, seconds_ago=100 - 10 * number
        ):
            pass
    assert [run.name for run in tracker.search({"kind": "cell"})] == list("1234567")


def test_an_error_is_logged_without_credentials():
    tracker = runs.Tracker()
    with tracker.run("run", {}) as run_id:
        tracker.end(run_id, "failed", "no route to postgresql://me:p@ss@db/x?password=p2")
    assert tracker.get(run_id).tags["error"] == "no route to postgresql://***@db/x?password=***"
    assert tracker.get(run_id).state == "failed"


def test_an_interrupt_that_a_library_made_an_error_of_is_no_failure():
    tracker, error = runs.Tracker(), ImportError()
    error.__context__ = KeyboardInterrupt()
    with pytest.raises(ImportError), tracker.run("run", {}) as run_id:
        raise error
    assert tracker.get(run_id).state == "interrupted"
