"""A user's program, written against the third release with all that it added. Never edit it.

It runs first under that release and then, in the same folder, under today's code.
"""

import contextlib
import io
import json
import runpy
import sys
from pathlib import Path

import mlflow
import numpy as np

import vaessl
from vaessl.search import load_sweep, run_sweep

ARRAY, SPEED = "respeaker-4-hat", 330.0
audio, found = np.load("audio.npy"), {"code": vaessl.__file__}

lines = []
result = run_sweep(load_sweep("sweep.toml"), say=lines.append)
found["sweep"] = [result.parent_run_id, result.failed, result.best("cnn", 2)]
found["cells run"] = [line.split()[1] for line in lines if line.startswith("[")]
found["report"] = vaessl.report("out", sweeps=["sweep"]).with_name("tables.md").read_text()

scenario = vaessl.load_scenario("room.toml", speed_of_sound_m_s=SPEED)
(cold,) = vaessl.train("room.toml", methods=["fingerprint"], speed_of_sound_m_s=SPEED)
own = vaessl.recordings_scenario(
    unlabelled="own", test="own/labels.csv", array=ARRAY, speed_of_sound_m_s=343
)
(learned,) = vaessl.train(own, labels=0)
found["scenario"] = [scenario.name, list(scenario.cases), list(own.cases)]
found["scores"] = {"cold": cold.metrics, "learned": learned.metrics}
found["response"] = learned.response

if not Path("models.json").exists():
    uris = {"cold": cold.model_uri, "learned": learned.model_uri}
    Path("models.json").write_text(json.dumps(uris))
models = json.loads(Path("models.json").read_text())
mlflow.set_tracking_uri(vaessl.tracking_uri())
served = mlflow.pyfunc.load_model(models["cold"])
HEARD = {"band_hz": [200.0, 7000.0], "speed_of_sound_m_s": 343.0}


def estimates(audio):
    """For each model: the file's azimuth and confidence, then its windows' times and the same."""
    values = {}
    for name, model in models.items():
        (track,) = vaessl.locate(model, audio, **HEARD)
        windows = track.time_s, track.window_azimuth_deg, track.window_confidence
        values[name] = [track.azimuth_deg, track.confidence, *np.ravel(windows)]
    return values


def command(*arguments, piped=b""):
    sys.argv, printed = ["vaessl", *arguments], io.StringIO()
    sys.stdin = io.TextIOWrapper(io.BytesIO(piped))
    with contextlib.redirect_stdout(printed):
        try:
            runpy.run_module("vaessl", run_name="__main__")
        except SystemExit as end:
            return end.code, printed.getvalue()


found["estimates"] = estimates(audio)
found["served"] = list(served.predict(audio, HEARD).columns)
(track,) = vaessl.locate("pretrained", audio, array=ARRAY, sources=2, **HEARD)
raw = audio.astype("<f4").tobytes()
keys = {"array": ARRAY, "sample_rate_hz": 16000, "format": "f32"}
*_, last = vaessl.listen("pretrained", io.BytesIO(raw), **keys, **HEARD)
found["elevations"] = [e.elevation_deg for e in (track, track.sources[0], last)]
found["elevations"].append(float(track.window_elevation_deg[-1]))
found["steady"] = [bool(e.steady) for e in (track, track.sources[0], last)]
found["steady"].append(bool(track.window_steady[-1]))

target = Path(sys.argv[1])
heard = "--array", ARRAY, "--band", "200,7000", "--speed-of-sound", "343", "--json"
live = "--rate", "16000", "--format", "f32", "--view", "0"
found["commands"] = {
    "locate": command("locate", "pretrained", "own/take0.wav", *heard, "--csv", "o.csv"),
    "listen": command("listen", "pretrained", "-", *heard, *live, piped=raw[: 16 * 4224]),
    "check": command("check", "own", *heard),
    "features": command("features", "build", "--scenario", "room.toml", "--speed-of-sound", "330"),
    "data": command("data"),
}
found["csv"] = Path("o.csv").read_text("utf-8-sig").splitlines()[0].split(",")
target.write_text(json.dumps(found))
