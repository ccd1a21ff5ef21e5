"""A sweep trains a cell once, whatever it is later scored on or by."""

from pathlib import Path

import pytest
from support import NEW_TEST_CASE, SMALL_SCENARIO, tracked

import vaessl
from vaessl.engine import tuning
from vaessl.search import Sweep, run_sweep

pytestmark = pytest.mark.usefixtures("ready_store")
COUNTED = """
import numpy, vaessl

class Counted(vaessl.Method):
    gain: float = 1

    def fit(self, labelled, unlabelled, validation, seed):
        open(LOG, "a").write("x")
        return {"azimuth": numpy.array(30 * self.gain)}

    def estimate(self, windows):
        return [self.learned["azimuth"]] * len(windows), [1] * len(windows)
"""


@pytest.mark.parametrize(
    "search",
    [
        {"settings": {"gain": [0.5, 1]}},
        {"settings": {"gain": {"low": 0.1, "high": 2.0}}, "sampler": "tpe", "trials": 2},
    ],
    ids=["grid", "tpe"],
)
def test_a_new_test_case_or_engine_scores_again_and_trains_nothing(search, monkeypatch):
    def sweep():
        own = Sweep(name="once", scenario="s.toml", methods="own.py:Counted", **search)
        result = run_sweep(own, say=lambda _: None)
        assert not result.failed
        return (
            result.best("own.py:Counted", 20),
            len(tracked(kind="cell")),
            Path("fits").read_text(),
        )

    Path("own.py").write_text(COUNTED.replace("LOG", repr(str(Path("fits").absolute()))))
    Path("s.toml").write_text(SMALL_SCENARIO)
    best, *counts = sweep()
    assert counts == [2, "xx"]
    monkeypatch.setattr(tuning, "ENGINE_REVISION", 100)
    assert sweep() == (best, 2, "xx")  # Windows alone do not pass through the engine.
    Path("s.toml").write_text(SMALL_SCENARIO + NEW_TEST_CASE)
    assert sweep() == sweep() == (best, 4, "xx")
    monkeypatch.setattr(tuning, "ENGINE_REVISION", 101)
    assert sweep() == sweep() == (best, 6, "xx")
    for run in tracked(kind="cell")[2:]:
        gain = float(run.data.params["gain"])
        assert run.data.metrics["claps/file_mae_deg"] == pytest.approx(
            abs(30 * gain - 30), abs=1e-3
        )
    page = vaessl.report(register="own@best").read_text()
    assert (page.count("<h2"), "2 finished runs" in page) == (1, True)
    Path("s.toml").write_text(SMALL_SCENARIO.replace("clips = 3", "clips = 2"))
    assert sweep()[2] == "x" * 4
