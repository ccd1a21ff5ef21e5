"""A user's method that hears whole recordings."""

import json
import pickle
import shutil
import tracemalloc
from pathlib import Path

import mlflow
import numpy as np
import pytest
import soundfile
import torch
from support import (
    ROOT,
    SMALL_SCENARIO,
    fitted_and_scored,
    plane_wave,
    talking,
    tracked,
    write_recordings,
)
from typer.testing import CliRunner

import vaessl
from vaessl.cli.app import app
from vaessl.core.presets import ARRAYS
from vaessl.engine.spectra.frames import compute_frames
from vaessl.experiments.datasets.cases import Needs
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.scoring.cell import Cell, needs_of
from vaessl.methods.plugins.interface import Clips
from vaessl.methods.registry import named_by_user
from vaessl.search import Sweep, run_sweep

PAIR = {"mic_spacing_m": 0.08}
DELAY = """
import numpy as np, vaessl
from scipy.signal import correlate

class Delay(vaessl.AudioMethod):
    "It learns how many samples of delay a source at 90° has."
    sample_rate_hz = 96_000

    def lag(self, audio):
        return correlate(audio[:, 0], audio[:, 1]).argmax() - len(audio) + 1

    def fit(self, labelled, unlabelled, validation, seed):
        assert np.isnan(unlabelled[0]["azimuth_deg"]).all() and self.device == "cpu"
        sines = [np.sin(np.radians(clip["azimuth_deg"][0, 0])) for clip in labelled]
        return {"lag": np.polyfit(sines, [self.lag(clip["audio"]) for clip in labelled], 1)[0]}

    def locate(self, audio):
        sine = np.clip(self.lag(audio) / self.learned["lag"], -1, 1)
        time_s = np.arange(0.025, len(audio) / 96_000, 0.05)
        return {"time_s": time_s, "azimuth_deg": np.degrees(np.arcsin(sine))}
"""


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.mark.usefixtures("ready_store")
def test_it_trains_is_evaluated_locates_and_is_served_but_cannot_listen(empty_cache):
    Path("own.py").write_text(DELAY)
    name, test = "own.py:Delay", write_recordings("t", (-30, 20), takes=1, seed=20)
    scenario = vaessl.recordings_scenario(write_recordings("r", (-50, 10, 40)), test=test, **PAIR)
    (trained,) = vaessl.train(scenario, methods=[name])
    assert not list(empty_cache.glob("*.zarr"))
    assert trained.labels is None
    assert trained.metrics["selection_accuracy_pct"] == 100
    assert max(trained.metrics[f"{case}/mae_deg"] for case in ("validation", "test")) < 2
    (again,) = vaessl.evaluate(trained.model_uri, test=test, method=name)
    assert again.metrics["test/mae_deg"] == trained.metrics["test/mae_deg"]

    audio = plane_wave(35, rate_hz=44_100)
    (track,) = vaessl.locate(trained.model_uri, audio, sample_rate_hz=44_100, method=name)
    assert track.azimuth_deg == pytest.approx(35, abs=2)
    assert track.time_s == pytest.approx(0.025 + 0.05 * np.arange(20))
    mlflow.set_tracking_uri(vaessl.tracking_uri())
    try:
        served = mlflow.pyfunc.load_model(trained.model_uri)
    finally:
        mlflow.set_tracking_uri(None)
    table = served.predict(audio, params={"sample_rate_hz": 44_100, "sources": 2})
    assert table.azimuth_deg.tolist() == track.window_azimuth_deg.tolist()
    assert table.sources[0][0]["confidence"] is None
    with pytest.raises(vaessl.InputError, match="cannot listen"):
        vaessl.listen(trained.model_uri, [audio], method=name)
    with pytest.raises(vaessl.InputError, match="Leave out --band"):
        vaessl.locate(trained.model_uri, audio, method=name, band_hz=(300, 3000))


def test_the_wrapper_of_pyroomacoustics_scores_as_our_own_srp_does():
    Path("s.toml").write_text(
        "array = 'respeaker-4-hat'\n[cases.test]\nroom_size_m = [4, 3.5, 2.5]\nrt60_s = 0.3\n"
        "range_m = 1.2\nazimuths_deg = [-130, 20, 75]\nclips = 1\nscored_as = 'recordings'"
    )
    methods = named_by_user([f"{ROOT}/examples/pra_srp.py:Srp", "srp-phat"])
    plan = DatasetPlan(vaessl.load_scenario("s.toml"), needs=needs_of(methods, []))
    theirs, ours = (
        fitted_and_scored(Cell.checked(plan, m, {}, None, 0), plan.load())["test/mae_deg"]
        for m in methods
    )
    assert ours > 1  # The room makes both err.
    assert theirs == pytest.approx(ours, abs=0.3)


def clips_of(scenario, labels=None, role="train", rate_hz=16_000):
    dataset = DatasetPlan(scenario, needs=Needs(bool(labels), audio=True)).load()
    sources = max(case.sources for case in dataset.cases.values())
    return Clips(dataset.excerpts(role, labels, 0), rate_hz, sources)


def test_clips_hold_the_labelled_audio_alone_and_a_data_loader_makes_batches_of_them():
    ring, turns = ARRAYS["respeaker-4-hat"], [(30, 0, 3), (-90, 2, 4)]
    soundfile.write("two.flac", talking(ring, 8, *turns), 16_000, "PCM_24")
    rows = [f"two.flac,{n / 10 + 0.05},{d},{d}" for d, a, b in turns for n in range(10 * a, 10 * b)]
    Path("labels.csv").write_text("\n".join(["file,time_s,azimuth_deg,source", *rows]))
    scenario = vaessl.recordings_scenario("labels.csv", array=ring.name)
    clips, (held,) = clips_of(scenario).cut(2.5, 0.5), clips_of(scenario, role="validation")
    (batch,) = torch.utils.data.DataLoader(clips, batch_size=3, num_workers=1)
    audio = soundfile.read("two.flac", dtype="float32")[0]
    # The last quarter is held out, so the last clip ends at 6 s.
    expected = [audio[first : first + 40_000] for first in (0, 40_000, 56_000)]
    np.testing.assert_array_equal(batch["audio"], expected)
    np.testing.assert_array_equal(held["audio"], audio[96_000:])
    nan = np.nan
    np.testing.assert_equal(
        batch["azimuth_deg"][:2].numpy().transpose(0, 2, 1),
        [[[30] * 5, [nan] * 4 + [-90]], [[30, -90, -90, nan, nan], [-90] + [nan] * 4]],
    )
    assert clips[1:][0]["time_s"].tolist() == [0.25, 0.75, 1.25, 1.75, 2.25]
    (padded,) = clips_of(scenario, rate_hz=8_000).cut(7)
    assert (padded["audio"].shape, padded["audio"][48_000:].any()) == ((56_000, 4), False)


def test_with_a_label_count_it_gets_the_very_windows_that_the_others_get(small, dataset):
    clips = clips_of(vaessl.load_scenario(small), labels=5)
    windows = dataset.windows("train").select(dataset.label_index(5, 0))
    assert [clip["azimuth_deg"][0, 0] for clip in clips] == windows.azimuth_deg.tolist()
    phase = [compute_frames(clip["audio"]).phase for clip in clips]
    np.testing.assert_allclose(np.cos(phase - windows.gather().phase), 1, atol=0.01)


def test_more_audio_than_windows_may_hold_is_never_in_memory(monkeypatch):
    labels = write_recordings("r", takes=3, seconds=20)
    scenario = vaessl.recordings_scenario(
        labels, unlabelled=write_recordings("u", seed=9).parent, **PAIR
    )
    key = DatasetPlan(scenario).key
    monkeypatch.setattr("vaessl.experiments.datasets.recordings.MAX_CASE_HOURS", 0.01)
    with pytest.raises(vaessl.InputError, match="hours of labelled audio"):
        DatasetPlan(scenario)
    plan = DatasetPlan(scenario, needs=Needs(windows=False, audio=True))
    tracemalloc.start()
    clips = Clips(plan.load().excerpts("train", None, 0), 16_000, 1).cut(1)
    read_bytes = sum(clip["audio"].nbytes for clip in clips)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (plan.key, read_bytes) == (key, 6 * 20 * 16_000 * 2 * 4)
    assert peak_bytes < read_bytes / 10


def test_a_cluster_is_sent_the_audio_of_a_small_training_set():
    scenario = vaessl.recordings_scenario(write_recordings("r"), **PAIR)
    dataset = DatasetPlan(scenario, needs=Needs(windows=False, audio=True)).load()

    def audio_of(data):
        return [clip["audio"] for clip in Clips(data.excerpts("train", None, 0), 8_000, 1).cut(0.4)]

    expected, sent = audio_of(dataset), pickle.dumps(dataset.with_audio_in_memory())
    shutil.rmtree("r")
    np.testing.assert_array_equal(audio_of(pickle.loads(sent)), expected)
    assert len(expected) == 3 * 3


def fixed(columns):
    Path("own.py").write_text(
        "import numpy as np, pandas, torch, vaessl\nnan = np.nan\n"
        f"class Fixed(vaessl.AudioMethod):\n    def locate(self, audio): return {columns}"
    )
    return "own.py:Fixed"


TWO = "'time_s': [0.25, 0.5, 0.75], 'azimuth_deg': torch.tensor([[10, 400], [nan, 40], [nan] * 2])"


def test_several_sources_reach_every_output_and_one_is_the_most_confident():
    soundfile.write("a.wav", plane_wave(20), 16_000)
    options = "a.wav", "--mic-spacing", 0.08
    files = "--csv", "o.csv", "--rttm", "o.rttm", "--plot", "o.png"
    assert "40.0" in invoke("locate", fixed(f"{{{TWO}}}"), *options, "--sources", 2, *files)
    rows = [line.split(",")[1:4] for line in Path("o.csv").read_text().splitlines()[1:]]
    assert rows == [
        ["0.25", "10.0", ""],
        ["0.25", "40.0", ""],
        ["0.5", "40.0", ""],
        ["0.75", "", ""],
    ]
    turns = [line.split()[3:5] for line in Path("o.rttm").read_text().splitlines()]
    assert turns == [["0.125", "0.250"], ["0.125", "0.500"]]
    sure = fixed(f"{{{TWO}, 'confidence': [[0.2, 0.9]] * 3}}")
    (found,) = json.loads(invoke("locate", sure, *options, "--json"))["files"]
    assert [window["azimuth_deg"] for window in found["windows"]] == [40, 40, None]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ("{'azimuth_deg': 12}", 12),
        ("{'time_s': [], 'azimuth_deg': []}", None),
        ("{'time_s': [0.1, 0.2], 'azimuth_deg': [None, 12], 'confidence': None}", 12),
        ("pandas.DataFrame({'time_s': [0.2, 0.1], 'azimuth_deg': 12, 'source': 'ann'})", 12),
    ],
)
def test_columns_are_taken_as_programs_give_them(columns, expected):
    assert vaessl.locate(fixed(columns), plane_wave(20), **PAIR)[0].azimuth_deg == expected


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("[0.5], [10]", "returned a tuple"),
        ("{'time_s': [0.5], 'azimuth': [10]}", "column 'azimuth'. Did you mean 'azimuth_deg'"),
        ("{'time_s': [0.5]}", "azimuth_deg is missing"),
        ("{'azimuth_deg': [1, 2]}", "time_s is missing"),
        (
            "{'time_s': [0.1, 0.2], 'azimuth_deg': [1, 2, 3]}",
            r"azimuth_deg has the shape .3,., for 2",
        ),
        ("{'time_s': [0, 8000], 'azimuth_deg': 1}", r"time_s.1. is 8000, but the recording ends"),
        ("{'time_s': [nan], 'azimuth_deg': [1]}", r"time_s.0. is nan"),
        ("{'time_s': [-3], 'azimuth_deg': [1]}", r"time_s.0. is -3"),
        ("{'time_s': [0.1], 'azimuth_deg': ['left']}", "azimuth_deg holds more than numbers"),
        ("{'time_s': [0.1, 0.2], 'azimuth_deg': [[1], [2, 3]]}", "azimuth_deg holds more than"),
        (f"{{{TWO}, 'confidence': 80}}", r"confidence.0. is 80. Give confidences from 0 to 1"),
        (f"{{{TWO}, 'elevation_deg': [120] * 3}}", r"elevation_deg.0. is 120"),
        (f"{{{TWO}, 'source': [1, 2, 3, 4]}}", r"source has the shape .4,."),
    ],
)
def test_a_wrong_return_value_is_named_with_its_column_and_its_cause(columns, message):
    with pytest.raises(vaessl.InputError, match=f"own.py:Fixed: `locate`.*{message}"):
        vaessl.locate(fixed(columns), plane_wave(20), **PAIR)


@pytest.mark.usefixtures("ready_store")
@pytest.mark.filterwarnings("ignore:.*not scored on live")
def test_the_crnn_goes_on_after_a_stop_and_stands_in_the_report(monkeypatch):
    live = "[cases.live]\nlike = 'design'\nclips = 1\nazimuths_deg = [0]\nscored_as = 'streams'"
    Path("s.toml").write_text(SMALL_SCENARIO.replace("clips = 3", "clips = 1") + live)
    name, tiny = f"{ROOT}/examples/crnn.py:Crnn", {"steps": 8, "width": 4, "batch_size": 4}
    monkeypatch.setattr("vaessl.workflows.running.CHECKPOINT_S", 0)

    def interrupt(stage, done, total):
        if (stage, done) == ("crnn.py:Crnn", 5):
            raise KeyboardInterrupt

    with pytest.warns(vaessl.InputWarning, match="on live"), pytest.raises(KeyboardInterrupt):
        vaessl.train("s.toml", methods=[name], settings=tiny, progress=interrupt)
    stages = []
    resumed, _ = vaessl.train(
        "s.toml", methods=[name, "fingerprint"], settings=tiny, progress=lambda *s: stages.append(s)
    )
    run_sweep(Sweep(name="s", scenario="s.toml", methods=name, settings=tiny, checkpoint_s=0))
    assert [done for stage, done, total in stages if total == 9] == [6, 7, 8]
    assert not any(metric.startswith(("design/", "live/")) for metric in resumed.metrics)
    cells = [run.data.metrics for run in tracked(method="crnn.py:Crnn", state="finished")]
    assert cells[0]["curve/loss"] == pytest.approx(cells[1]["curve/loss"], rel=1e-4)
    overview = vaessl.report().with_name("tables.md").read_text().split("Methods by cases")[1]
    assert "| fingerprint | 20 |" in overview
    assert "| crnn.py:Crnn steps=8 batch_size=4 width=4 | all |" in overview
