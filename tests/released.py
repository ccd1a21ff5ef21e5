"""One program, run under a release and then under today's code, in the same folder."""

import json
import os
import re
import tarfile
from pathlib import Path

import numpy as np
import optuna
import pytest
from forking import forked
from support import ROOT, STARTUP, run, tracked

PROGRAMS = ROOT / "tests/releases"
TRACKED_DEG, TRACKED_CONFIDENCE = 0.5, 0.05


def unpack(release, folder):
    if run("git", "archive", "-o", folder / "code.tar", release, "vaessl", cwd=ROOT).returncode:
        pytest.skip("the release is not in this checkout's history")
    with tarfile.open(folder / "code.tar") as archive:
        archive.extractall(folder / "code", filter="data")


def run_program(name, folder, code):
    dithered = [] if code == ROOT else [PROGRAMS / "dithered.py"]
    variables = {
        "PYTHONPATH": f"{code}{os.pathsep}{STARTUP}",
        "VAESSL_CACHE": str(folder / "cache"),
    }
    done = forked(
        *dithered, PROGRAMS / name, "found.json", cwd=folder, forks_workers=True, **variables
    )
    assert done.returncode == 0, done.stderr
    found = json.loads((folder / "found.json").read_text())
    assert Path(found["code"]).parents[1] == code
    groups = {str(f): f.stat().st_mtime_ns for f in folder.glob("cache/*.zarr/zarr.json")}
    studies = optuna.get_all_study_summaries(f"sqlite:///{folder}/optuna.db")
    return found | {
        "groups": groups,
        "studies": {study.study_name: study.n_trials for study in studies},
        "dithered": json.loads((folder / "dithered.json").read_text()),
    }


def assert_as_released(name, then, now, tolerance=1e-3):
    """Each value lies among those that the release gives, with dither and without."""
    released = [then["estimates"][name], *(d[name] for d in then["dithered"] if name in d)]
    values = now["estimates"][name]
    nearest = np.clip(values, np.min(released, axis=0), np.max(released, axis=0))
    assert (np.abs(values - nearest) <= tolerance).all(), (name, values, released[0])


def assert_keys_only_added(old, new):
    if isinstance(old, dict):
        assert list(new)[: len(old)] == list(old)
        for key, value in old.items():
            assert_keys_only_added(value, new[key])
    elif isinstance(old, list) and old and new:
        assert_keys_only_added(old[0], new[0])


def trained_again(folder):
    """The methods of which a sweep's cell has runs from two different fits."""
    fits = {}
    for cell in tracked(f"sqlite:///{folder}/mlflow.db", kind="cell", sweep="sweep"):
        if "selection_mae_deg" in (scores := cell.data.metrics):
            own = cell.data.tags["method"], cell.info.run_name
            fits.setdefault(own, set()).add(scores["fit_seconds"])
    return {method for (method, _), seconds in fits.items() if len(seconds) > 1}


def first_scores(report, method):
    """The MAE and the accuracy in its first row, without their intervals."""
    row = next(line for line in report.splitlines() if line.startswith(f"| {method}"))
    return re.sub(r" ± [\d.]+", "", row)
