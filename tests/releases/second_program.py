"""A user's program, written against the second release with all that it added. Never edit it.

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
from vaessl.search import Sweep, load_sweep, run_sweep

OWN, ARRAY = "own.py:Nearest", "respeaker-usb"
METHODS = ["vae-ssl", "vae-ssl-circular", "cnn", "fingerprint", "pretrained", OWN]
audio, found = np.load("audio.npy"), {"code": vaessl.__file__}

scenario = vaessl.load_scenario("mixed.toml", array=ARRAY)
runs = vaessl.train(scenario, labels=8, methods=METHODS, settings={"steps": 20})
own = vaessl.recordings_scenario("own/labels.csv", array="array.csv", channels="2,3,4,5")
(recorded,) = vaessl.train(own, settings={"steps": 20})
assert isinstance(recorded.baseline, vaessl.RunResult)
older = vaessl.load_scenario("older.toml")
found["scenario"] = [scenario.name, list(scenario.cases), list(older.cases), own.name]
found["scores"] = {run.method: run.metrics for run in runs}

if not Path("models.json").exists():
    uris = {run.method: run.model_uri for run in runs} | {"recorded": recorded.model_uri}
    Path("models.json").write_text(json.dumps(uris))
models = json.loads(Path("models.json").read_text())
mlflow.set_tracking_uri(vaessl.tracking_uri())
served = mlflow.pyfunc.load_model(models["fingerprint"])


def estimates(audio):
    """For each model: the file's azimuth and confidence, then its windows' times and the same."""
    values = {}
    for name, model in (models | {m: m for m in ("srp-phat", "srp-onset", "music")}).items():
        (track,) = vaessl.locate(model, audio, array=ARRAY, method=OWN if name == OWN else None)
        windows = track.time_s, track.window_azimuth_deg, track.window_confidence
        values[name] = [track.azimuth_deg, track.confidence, *np.ravel(windows)]
    table = served.predict(audio, {"sample_rate_hz": 16000, "sources": 1})
    return values | {"served": table.to_numpy().ravel().tolist()}


def command(*arguments, main=lambda: runpy.run_module("vaessl", run_name="__main__")):
    sys.argv, printed = ["vaessl", *arguments], io.StringIO()
    with contextlib.redirect_stdout(printed):
        try:
            main()
        except SystemExit as end:
            return end.code, printed.getvalue()


def own_sweep(seed: int = 0):
    return [run_sweep(Sweep(name="own", scenario="older.toml", methods="music"), dry_run=True)]


found["estimates"] = estimates(audio)
found["phase"] = vaessl.generate_phase(models["vae-ssl-circular"], 60)[0].tolist()
two = np.load("two.npy")
(track,) = vaessl.locate(models["recorded"], two, sources=3)
assert isinstance(track.window_sources[-1][0], vaessl.Source)
found["sources"] = [[s.id, s.azimuth_deg, s.confidence, s.heard_s] for s in track.sources]
raw = io.BytesIO((two * 2**15).astype("<i2").tobytes())
keys = {"channels": None, "sample_rate_hz": 16000, "input_channels": 6, "method": None}
*_, last = vaessl.listen("pretrained", raw, array=ARRAY, sources=2, **keys)
assert isinstance(last, vaessl.Estimate)
found["live"] = [last.time_s, *sorted(source.azimuth_deg for source in last.sources)]

lines = []
result = run_sweep(load_sweep("sweep.toml"), say=lines.append)
found["sweep"] = [result.parent_run_id, result.failed, result.best("cnn", 8)]
found["cells run"] = [line.split()[1] for line in lines if line.startswith("[")]
page = vaessl.report("out", sweeps=["sweep"], register="kept@best")
found["report"] = page.with_name("tables.md").read_text()

target = Path(sys.argv[1])
outputs = "--windows", "--csv", "o.csv", "--rttm", "o.rttm", "--plot", "o.png", "--json"
found["commands"] = {
    "locate": command("locate", "pretrained", "own", "--array", ARRAY, "--sources", "2", *outputs),
    "check": command("check", "own", "--recordings", "own/labels.csv", "--array", ARRAY, "--json"),
    "script": command("--seed", "1", main=lambda: vaessl.run_script(own_sweep)),
}
found["csv"] = Path("o.csv").read_text("utf-8-sig").splitlines()[0].split(",")
target.write_text(json.dumps(found))
