"""An array that hears all round, through simulation, training, sweeps and serving."""

import json
import math
import os
from pathlib import Path

import mlflow
import numpy as np
import pytest
import zarr
from forking import forked
from support import SMALL_SCENARIO, heard_by, tracked, write_labelled

import vaessl
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS
from vaessl.core.tracks.table import Tracks
from vaessl.experiments.scoring import metrics
from vaessl.experiments.scoring.matching import Pairs
from vaessl.io.arrays import read_array
from vaessl.methods.registry import METHODS
from vaessl.search import load_sweep, run_sweep
from vaessl.simulation.scenarios.schema import SimulatedCase
from vaessl.simulation.simulation import simulated_responses

pytestmark = pytest.mark.usefixtures("ready_store")
USB = ARRAYS["respeaker-usb"]
ALL_ROUND = SMALL_SCENARIO.replace("mic_spacing_m = 0.08", 'array = "respeaker-usb"').replace(
    "[-60, -20, 0, 30, 70]", "[0, 60, 180, 210, -60]\narray_turn_deg = 20\nelevation_deg = 10"
)


def test_a_source_stands_where_the_turned_array_hears_its_azimuth_and_elevation():
    array = Array.of([(0, 0, 0), (0.686, 0, 0), (0, 0.686, 0), (0, 0, 0.686)])
    keys = {"room_size_m": (60, 60, 60), "array_centre_m": (30, 30, 30), "rt60_s": 1.7, "seed": 0}
    case = SimulatedCase(
        **keys, azimuths_deg=(210,), elevation_deg=30, array_turn_deg=70, range_m=20
    )
    ((azimuth, (x, y, _)),) = case.sources(array)
    assert (azimuth, math.degrees(math.atan2(y - 30, x - 30))) == pytest.approx((-150, -80))
    first, *others = np.abs(simulated_responses(case, array)[0].samples).argmax(axis=0)
    assert first - others == pytest.approx([-24, -13.9, 16], abs=1)  # 0.686 m is 32 samples.


def test_scores_wrap():
    found, truth = Tracks.of(np.array([-178.0, 179]), np.ones(2)), np.array([180.0, -179])
    pairs = Pairs(found, Tracks.of(truth))
    assert pairs.errors_deg.tolist() == [2, 2]
    assert metrics.is_correct(pairs, np.array([-90.0, 0, 180])).all()


@pytest.mark.filterwarnings("ignore::vaessl.InputWarning")
def test_every_method_uses_every_microphone_and_is_served_on_the_raw_channels():
    Path("round.toml").write_text(ALL_ROUND)
    runs = vaessl.train("round.toml", methods=list(METHODS), settings={"steps": 40})
    audio = np.column_stack([heard_by(USB, 180), np.zeros(16_000)])
    for result in runs:
        assert result.metrics["livelier/accuracy_pct"] > 95, result.method
        (track,) = vaessl.locate(result.model_uri, audio)
        assert abs(track.azimuth_deg) == pytest.approx(180, abs=3)
    for channel in range(1, 5):
        changed = audio.copy()
        changed[:, channel] = np.roll(audio[:, channel], 2)
        for result in runs[::2]:
            usual, other = (vaessl.locate(result.model_uri, a)[0] for a in (audio, changed))
            assert (usual.window_confidence != other.window_confidence).any(), result.method

    mlflow.set_tracking_uri(f"sqlite:///{Path('mlflow.db').absolute()}")
    try:
        served = mlflow.pyfunc.load_model(runs[2].model_uri).predict(audio)
    finally:
        mlflow.set_tracking_uri(None)
    assert served.azimuth_deg.tolist() == [180] * 6
    assert vaessl.generate_phase(runs[1].model_uri, 210).shape == (32, 3, 128)
    rewired = vaessl.locate(runs[2].model_uri, audio[:, 4:0:-1], array=USB.positions_m[::-1])
    assert rewired[0].azimuth_deg == 180
    with pytest.raises(vaessl.InputError, match="trained for respeaker-usb"):
        vaessl.locate(runs[2].model_uri, audio, array="respeaker-4-hat")

    key = tracked(kind="cell")[0].data.tags["features.design"]
    group = zarr.open_group(Path(os.environ["VAESSL_CACHE"], f"{key}.zarr"), mode="r")
    assert (group["phase"].shape[1], group["level_db"].shape[1], group.attrs["format"]) == (3, 4, 2)


def test_a_sweep_file_names_an_array_beside_itself(small):
    Path("deep").mkdir()
    Path("deep/three.csv").write_text("channel,x,y\n1,0,0\n2,0.05,0\n3,0,0.05")
    Path("deep/s.toml").write_text(f"scenario = '{small}'\narray = 'three.csv'\nmethods = 'music'")
    assert not run_sweep(load_sweep("deep/s.toml")).failed
    (cell,) = tracked(kind="cell")
    assert cell.data.params["array"].startswith("three.csv (3 microphones")
    assert cell.data.tags["scenario"] == "small+three"


def test_without_a_geometry_train_fits_one_says_so_and_logs_it():
    labels = write_labelled("r", USB, [*range(0, 360, 60)] * 2)
    options = "--channels", "2,3,4,5", "--set", "steps=30", "--json"
    done = forked("vaessl", "train", "--recordings", labels, *options)
    assert "positions were fitted" in done.stderr
    assert "rest only on audio held out" in done.stderr
    assert [run["method"] for run in json.loads(done.stdout)["baselines"]] == ["pretrained"]
    logged = read_array(Path(tracked(kind="train")[0].info.artifact_uri, "array.csv"))
    assert logged.channels == USB.channels
    np.testing.assert_allclose(logged.positions_m, USB.positions_m, atol=5e-4)
    model = json.loads(done.stdout)["runs"][0]["model_uri"]
    for stated in (None, "respeaker-usb"):
        (track,) = vaessl.locate(model, heard_by(USB, -165, seed=99), array=stated)
        assert track.azimuth_deg == pytest.approx(-165, abs=2)
