"""A method that raises, exits, crashes or hangs fails alone, and Ctrl-C always works."""

import json
import signal
from pathlib import Path

import psutil
import pytest
from forking import forked, forked_in_background
from support import tracked, wait_for, write_recordings

import vaessl
from vaessl.search import Sweep, run_sweep

pytestmark = pytest.mark.usefixtures("ready_store")
FAULTY = """
import ctypes, os, pathlib, re, sys, vaessl

class Raises(vaessl.AudioMethod):
    def locate(self, audio): 1 / 0
class Exits(vaessl.AudioMethod):
    def locate(self, audio): sys.exit(0)
class Crashes(vaessl.AudioMethod):
    def __init__(self): ctypes.string_at(0)
    def locate(self, audio): pass
class Hangs(vaessl.AudioMethod):
    def locate(self, audio):
        pathlib.Path("hung").write_text(str(os.getpid()))
        re.match("(a*)*b", "a" * 99)  # In C, and with Python's lock.
class TooSure(vaessl.AudioMethod):
    def locate(self, audio): return {"azimuth_deg": 0, "confidence": 1.04}
class HangsInFit(Raises):
    def fit(self, *data):
        while True: pass
class Leaves(Raises):
    def fit(self, *data): os._exit(0)
"""
CAUSES = {
    "Raises": "m.py, line 5: ZeroDivisionError",
    "Exits": "m.py, line 7: SystemExit: 0",
    "Crashes": "its process ended: Segmentation fault",
    "Hangs": "it hung: it spent over 2 s hearing r/take1.wav",
    "TooSure": "m.py:TooSure: `locate`: confidence[0] is 1.04",
}


@pytest.fixture(autouse=True)
def options():
    Path("m.py").write_text(FAULTY)
    return "--test", write_recordings("r", (20,), takes=1), "--mic-spacing", 0.08


def test_evaluate_names_each_failure_scores_the_others_and_exits_with_1(options):
    faulty = [f"m.py:{name}" for name in CAUSES]
    done = forked("vaessl", "evaluate", *faulty, "srp-phat", *options, "--timeout", 2, "--json")
    assert done.returncode == 1, done.stderr
    assert [run["method"] for run in json.loads(done.stdout)["runs"]] == ["srp-phat"]
    for name, cause in CAUSES.items():
        assert f"m.py:{name} failed: {cause}" in done.stderr
    assert sorted(run.info.status for run in tracked()) == ["FAILED"] * 5 + ["FINISHED"]


def test_train_and_sweeps_fail_alike_and_try_only_the_failed_cells_again(small):
    methods = ["m.py:HangsInFit", "m.py:Leaves", "fingerprint"]
    for _ in range(2):
        with pytest.raises(vaessl.MethodError, match=r"(?s)it hung.*exit status 0") as failure:
            vaessl.train(small, methods=methods, timeout_s=2)
        assert [result.method for result in failure.value.results] == ["fingerprint"]
    assert [run.info.status for run in tracked(kind="train")] == ["FAILED"]
    assert [len(tracked(kind="cell", state=state)) for state in ("failed", "finished")] == [4, 1]
    result = run_sweep(Sweep(name="s", scenario=small, methods=methods[::2], timeout_s=2))
    assert result.failed == ["m.py:HangsInFit J=all seed=0"]


def test_ctrl_c_ends_a_method_that_hangs_in_c(options):
    with forked_in_background("vaessl", "evaluate", "m.py:Hangs", *options) as driver:
        worker = int(wait_for(lambda: Path("hung").exists() and Path("hung").read_text()))
        driver.send_signal(signal.SIGINT)
        assert driver.wait(60) == 130
    assert not psutil.pid_exists(worker)


def test_a_file_that_exits_as_it_is_imported_is_refused():
    Path("m.py").write_text("import sys\nsys.exit(0)")
    with pytest.raises(vaessl.InputError, match=r"m.py, line 2: SystemExit"):
        vaessl.evaluate("m.py:M", test="r/labels.csv", mic_spacing_m=0.08)


KILLED = """
import os, sys, vaessl
from vaessl.experiments.runner import ledger
ledger.log_outcome = lambda *_: os.kill(os.getpid(), 9)
vaessl.evaluate("srp-phat", test="r/labels.csv", mic_spacing_m=0.08)
"""


def test_the_next_command_closes_a_run_that_a_kill_left_open():
    Path("killed.py").write_text(KILLED)
    assert forked("killed.py").returncode == -9
    assert [run.info.status for run in tracked()] == ["RUNNING"]
    vaessl.evaluate("music", test="r/labels.csv", mic_spacing_m=0.08)
    assert [run.info.status for run in tracked()] == ["KILLED", "FINISHED"]
