"""`evaluate` on several label files, with settings, and with the results of other programs."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import talking, tracked, write_labelled
from typer.testing import CliRunner

import vaessl
from vaessl.cli.app import app
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.runner.keeping import Work
from vaessl.experiments.runner.tasks import Hear, Heard
from vaessl.experiments.scoring.cell import Cell
from vaessl.io.arrays import array_file
from vaessl.tracking import records
from vaessl.tracking.records import Outcome

pytestmark = pytest.mark.usefixtures("ready_store", "empty_cache")
NAME = "respeaker-4-hat"
RING, PAIR = ARRAYS[NAME], Array.pair(0.08)
AZIMUTHS = [-70.3, -35.4, -10.7, 25.2, 60.6]
COUNTED = """
import vaessl

class Counted(vaessl.AudioMethod):
    turn: float = 0

    def locate(self, audio):
        open(LOG, "a").write("x")
        return {"time_s": [0.5, 1.5], "azimuth_deg": [45 + self.turn] * 2}
"""


def write_set(name, array):
    labels = write_labelled(name, array, AZIMUTHS)
    Path(name, "array.csv").write_bytes(array_file(array))
    return labels


def write_dcase():
    """A source at 30° and 10° up for the first second of `one`, and nothing in `two`."""
    for folder in ("metadata_dev", "mic_dev"):
        Path(folder, "dev-test").mkdir(parents=True)
    for name, turns in {"one": [(30, 0, 1)], "two": []}.items():
        soundfile.write(f"mic_dev/dev-test/{name}.wav", talking(RING, 2, *turns), 16_000)
        rows = [f"{frame},1,0,30,10\n" for frame in range(10 * len(turns))]
        Path(f"metadata_dev/dev-test/{name}.csv").write_text("".join(rows))
    return {"test": "metadata_dev", "array": NAME}


def test_each_set_has_its_own_array_and_a_model_that_fits_only_one_gets_no_mean():
    tests = write_set("ring", RING), write_set("pair", PAIR)
    own = vaessl.recordings_scenario(
        write_labelled("own", PAIR, AZIMUTHS, seed=9), mic_spacing_m=0.08
    )
    (trained,) = vaessl.train(own, methods="fingerprint")
    options = [word for test in tests for word in ("--test", str(test))]
    with pytest.warns(vaessl.InputWarning, match="left out of ring: .* trained for"):
        done = CliRunner().invoke(
            app, ["evaluate", trained.model_uri, "srp-phat", *options], catch_exceptions=False
        )
    assert "Over all 2 data sets, only srp-phat has a mean error" in done.stdout
    results = vaessl.evaluate("srp-phat", test=tests)
    assert [(r.scenario, r.metrics["test/error_deg"] < 2) for r in results] == [
        ("ring", True),
        ("pair", True),
    ]


def test_one_table_of_estimates_serves_sets_whose_files_have_the_same_names():
    tests = write_set("a", RING), write_set("b", RING)
    rows = [
        f"{name}/take{n}.wav,{deg + off}"
        for name, off in (("a", 1), ("b", 3))
        for n, deg in enumerate(AZIMUTHS)
    ]
    Path("e.csv").write_text("\n".join(["file,azimuth_deg", *rows]))
    errors_deg = [r.metrics["test/error_deg"] for r in vaessl.evaluate("e.csv", test=tests)]
    assert errors_deg == pytest.approx([1, 3])


def test_another_distance_or_scorer_runs_no_model_again_but_another_setting_does(monkeypatch):
    def missed(**keys):
        (result,) = vaessl.evaluate("own.py:Counted", **data, **keys)
        return result.metrics["test/miss_pct"], len(Path("calls").read_text())

    data = write_dcase()
    Path("own.py").write_text(COUNTED.replace("LOG", repr(str(Path("calls").absolute()))))
    assert (missed(), missed(within_deg=20)) == ((100, 2), (0, 2))
    monkeypatch.setattr(records, "SCORER_REVISION", 100)
    assert (missed(), len(tracked(kind="cell"))) == ((100, 2), 3)
    assert missed(settings={"turn": "-15"}) == (0, 4)
    with pytest.raises(vaessl.InputError, match="no method here takes steps"):
        missed(settings={"steps": 5})


def test_a_file_is_decoded_once_for_all_models(monkeypatch):
    plan = DatasetPlan(vaessl.recordings_scenario(test=write_set("a", RING), array=NAME))
    dataset, (first, *others) = (
        plan.load(),
        (Cell.checked(plan, m, {}, None, 0) for m in ("srp-phat", "music", "srp-onset")),
    )
    clips, events, blocks, read = [("test", n) for n in range(5)], [], [], soundfile.SoundFile.read

    def counted(*arguments, **keys):
        blocks.append(read(*arguments, **keys))
        return blocks[-1]

    monkeypatch.setattr(soundfile.SoundFile, "read", counted)
    work, sharing = Work(outcome=Outcome(metrics={}, artifacts={})), [(c, clips) for c in others]
    Hear(first, work, "cpu", None, clips, sharing).do(dataset, events.append)
    assert sum(map(len, blocks)) == 5 * 16_000
    assert sum(isinstance(each, Heard) for each in events) == 15


def test_models_that_share_the_decoding_score_as_each_does_alone(monkeypatch):
    test, methods = write_set("a", RING), ["srp-phat", "pretrained", "srp-onset"]
    together = [r.metrics["test/mae_deg"] for r in vaessl.evaluate(methods, test=test, workers=2)]
    monkeypatch.setenv("VAESSL_CACHE", str(Path("other").absolute()))
    monkeypatch.setattr(records, "SCORER_REVISION", 100)
    alone = [vaessl.evaluate(m, test=test)[0].metrics["test/mae_deg"] for m in methods]
    assert (together, len(set(together))) == (pytest.approx(alone, abs=1e-3), 3)


X, Y, Z = *np.cos(np.radians([33, 57])) * np.cos(np.radians(10)), np.sin(np.radians(10))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{},1,0,33,10"),
        ("", "{},1,0,33,10,150"),
        ("", "{},1,33,10"),
        ("", "{},1,33,10,150"),
        ("", f"{{}},1,0,{0.9 * X},{0.9 * Y},{0.9 * Z}"),
        ("", f"{{}},1,0,{X},{Y},{Z},1.5"),
        ("frame,class,source,azimuth,distance,onscreen\n", "{},1,0,33,150,1"),
    ],
)
def test_a_dcase_folder_of_results_is_read_in_each_of_its_layouts(header, row):
    data = write_dcase()
    Path("results").mkdir()
    Path("results/one.csv").write_text(header + "\n".join(map(row.format, range(8))))
    Path("results/two.csv").write_text(header)
    (result,) = vaessl.evaluate("results", **data)
    found = [
        result.metrics[f"test/{n}"] for n in ("matched_mae_deg", "miss_pct", "false_alarm_pct")
    ]
    assert found == pytest.approx([3, 20, 0], abs=1e-3)


def test_directions_may_be_vectors_of_which_zeros_are_no_source():
    data = write_dcase()
    rows = [f"one,{n / 10 + 0.05:.2f},{f'{X},{Y},{Z}' if n < 10 else '0,0,0'}" for n in range(20)]
    Path("e.csv").write_text("\n".join(["file,time_s,x,y,z", *rows, "two,0.05,0,0,0"]))
    (result,) = vaessl.evaluate("e.csv", **data)
    found = [
        result.metrics[f"test/{n}"] for n in ("error_deg", "false_alarm_pct", "elevation_mae_deg")
    ]
    assert found == pytest.approx([3, 0, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("array", "written", "hint"),
    [
        (RING, lambda deg: -deg, "mirrored, as −azimuth"),
        (RING, lambda deg: deg - 90, "as azimuth + 90"),
        (PAIR, lambda deg: deg + 90, "as azimuth − 90"),
        (PAIR, lambda deg: 90 - deg, "as 90 − azimuth"),
        (RING, lambda deg: deg + 30, ""),
        (RING, lambda deg: 100, ""),
    ],
)
def test_estimates_by_another_convention_are_named_as_such(array, written, hint):
    rows = [f"take{n}.wav,{written(deg) + 2}" for n, deg in enumerate(AZIMUTHS)]
    Path("e.csv").write_text("\n".join(["file,azimuth_deg", *rows]))
    with warnings.catch_warnings(record=True, action="always") as caught:
        vaessl.evaluate("e.csv", test=write_set("a", array))
    said = " ".join(str(each.message) for each in caught if "far better" in str(each.message))
    assert (hint in said, bool(said)) == (True, bool(hint))
    assert tracked(kind="cell")[0].data.tags.get("fits_better", "").endswith(hint)
