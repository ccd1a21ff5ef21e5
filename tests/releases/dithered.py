"""Runs a program, and then notes its estimates of slightly different audio in dithered.json.

A median or an argmax jumps from one window or DOA to the next where two are tied, and rounding
decides a tie. Dither, far above rounding and of either sign, shows which values are in doubt.
"""

import json
import runpy
import sys
from pathlib import Path

import mlflow
import numpy as np

import vaessl

program = runpy.run_path(sys.argv.pop(1))


def located(audio):
    """What the first program does, which has no function for it."""
    values = {}
    for name, model in (program["models"] | {"untrained": "srp-phat"}).items():
        (track,) = vaessl.locate(model, audio, mic_spacing_m=0.08)
        windows = track.time_s, track.window_azimuth_deg, track.window_confidence
        values[name] = [track.azimuth_deg, track.confidence, *np.ravel(windows)]
    served = mlflow.pyfunc.load_model(program["models"]["cnn"]).predict(audio)
    return values | {"served": served.to_numpy().ravel().tolist()}


audio, estimates = program["audio"], program.get("estimates", located)
dither = 1e-5 * audio.std() * np.random.default_rng(0).standard_normal((3, *audio.shape))
Path("dithered.json").write_text(json.dumps([estimates(audio + d) for d in [*dither, *-dither]]))
