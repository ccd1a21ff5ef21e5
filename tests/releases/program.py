"""A user's program, written against the first release with every public name. Never edit it.

It runs first under that release and then, in the same folder, under today's code.
"""

import json
import sys
import warnings
from pathlib import Path

import mlflow
import numpy as np

import vaessl
from vaessl.search import Sweep, SweepResult, load_sweep, run_sweep

METHODS = ["vae-ssl", "vae-ssl-circular", "cnn", "srp-phat", "fingerprint", "music"]
audio, found = np.load("audio.npy"), {"code": vaessl.__file__}

scenario = vaessl.load_scenario("small.toml", speech=None)
runs = vaessl.train(
    scenario,
    labels=10,
    methods=METHODS,
    settings={"steps": 20},
    seed=1,
    speech=None,
    device="cpu",
    progress=lambda stage, done, total: None,
)
own = vaessl.recordings_scenario(
    "own/labels.csv", mic_spacing_m=0.08, unlabelled="own", test=None, channels=(1, 2)
)
(recorded,) = vaessl.train(own, methods=["fingerprint"])
assert all(isinstance(run, vaessl.RunResult) and run.run_id and run.seconds for run in runs)
found["scenario"] = [scenario.name, scenario.mic_spacing_m, list(scenario.cases), own.name]
found["scores"] = {run.method: run.metrics | {"J": run.labels} for run in runs}

if not Path("models.json").exists():
    uris = {run.method: run.model_uri for run in runs} | {"recorded": recorded.model_uri}
    Path("models.json").write_text(json.dumps(uris))
models = json.loads(Path("models.json").read_text())
found["estimates"] = {}
for name, model in (models | {"untrained": "srp-phat"}).items():
    (track,) = vaessl.locate(model, audio, mic_spacing_m=0.08, channels="1,2", sample_rate_hz=16000)
    assert isinstance(track, vaessl.Track)
    assert track.file == "audio"
    windows = track.time_s, track.window_azimuth_deg, track.window_confidence
    found["estimates"][name] = [track.azimuth_deg, track.confidence, *np.ravel(windows)]
for name in ("vae-ssl", "vae-ssl-circular"):
    found["estimates"][f"{name} phase"] = vaessl.generate_phase(models[name], 30)[0].tolist()
mlflow.set_tracking_uri("sqlite:///mlflow.db")
served = mlflow.pyfunc.load_model(models["cnn"]).predict(audio, {"sample_rate_hz": 16000})
found["estimates"]["served"] = served.to_numpy().ravel().tolist()

sweep, lines = load_sweep("sweep.toml"), []
assert isinstance(sweep, Sweep)
result = run_sweep(
    sweep,
    workers=1,
    scheduler=None,
    storage=None,
    device="cpu",
    dry_run=False,
    builds_on=(),
    adopt_run=True,
    say=lines.append,
)
assert isinstance(result, SweepResult)
found["sweep"] = [result.parent_run_id, result.failed, result.best("vae-ssl", 10)]
found["cells run"] = [line.split()[1] for line in lines if line.startswith("[")]
page = vaessl.report("out", scenario="small", sweeps=["sweep"], register="kept@best")
found["report"] = page.with_name("tables.md").read_text()

with warnings.catch_warnings():
    warnings.simplefilter("error", vaessl.InputWarning)
    try:
        vaessl.locate("music", audio[:, [0, 0]], mic_spacing_m=0.08)
    except vaessl.InputWarning as warning:
        found["warned"] = "identical" in str(warning)
try:
    vaessl.locate("music", ["gone.wav", "lost.wav"], mic_spacing_m=0.08)
except vaessl.InputError as error:
    found["faults"] = len(error.faults)
Path(sys.argv[1]).write_text(json.dumps(found))
