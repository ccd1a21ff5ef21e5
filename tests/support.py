"""Signals with a known answer, and real processes."""

import csv
import functools
import os
import re
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress
from importlib.metadata import packages_distributions, requires
from pathlib import Path

import numpy as np
import soundfile
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
SMALL_SCENARIO = """
mic_spacing_m = 0.08

[cases.design]
role = "train"
room_size_m = [4.0, 3.5, 2.5]
rt60_s = 0.2
range_m = 1.2
azimuths_deg = [-60, -20, 0, 30, 70]
clips = 3

[cases.livelier]
like = "design"
rt60_s = 0.25
"""
NEW_TEST_CASE = """
[cases.claps]
like = "design"
azimuths_deg = [30]
source = "claps"
clips = 1
scored_as = "recordings"
"""


def plane_wave(azimuth_deg, seconds=1.0, rate_hz=16_000, spacing_m=0.08, seed=0):
    """Noise that reaches the second microphone first, if the azimuth is positive."""
    count = round(seconds * rate_hz)
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(0, 0.1, count))
    lead_s = spacing_m * np.sin(np.radians(azimuth_deg)) / 343
    early = spectrum * np.exp(2j * np.pi * np.fft.rfftfreq(count, 1 / rate_hz) * lead_s)
    return np.fft.irfft([spectrum, early], count).T


def heard_by(array, azimuth_deg, seconds=1.0, seed=0, elevation_deg=0, hiss=0.03):
    """Bursts of noise as a plane wave, with each microphone on its own channel."""
    count, rng = round(seconds * 16_000), np.random.default_rng(seed)
    source = rng.normal(0, 0.1, count) * (0.1 + (np.arange(count) % 3000 < 1500))
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    way = np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)]) * np.cos(elevation)
    leads_s = np.array(array.positions_m) @ way / 343
    turns = np.exp(2j * np.pi * np.outer(leads_s, np.fft.rfftfreq(count, 1 / 16_000)))
    audio = np.zeros((count, max(array.numbers)))
    heard = np.fft.irfft(np.fft.rfft(source) * turns, count).T
    audio[:, np.subtract(array.numbers, 1)] = heard + rng.normal(0, 0.1 * hiss, heard.shape)
    return audio


def talking(array, seconds, *turns, share=0.4):
    """Each turn is an azimuth, a start and an end. Bursts of noise fill this share of it."""
    rng, time_s = np.random.default_rng(0), np.arange(round(seconds * 16_000)) / 16_000
    audio = rng.normal(0, 0.002, (len(time_s), array.microphones))
    for azimuth, start_s, end_s in turns:
        syllables = rng.permuted(
            np.tile(np.arange(5) < 5 * share, (int(seconds * 5) + 1, 1)), axis=1
        )
        is_on = (
            syllables.ravel()[(25 * time_s).astype(int)] & (time_s >= start_s) & (time_s < end_s)
        )
        way = np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth)), 0
        cycles = np.outer(np.fft.rfftfreq(len(time_s), 1 / 16_000), array.centred_m @ way / 343)
        spectrum = np.fft.rfft(rng.normal(0, 0.1, len(time_s)) * is_on)[:, None]
        audio += np.fft.irfft(spectrum * np.exp(2j * np.pi * cycles), len(time_s), axis=0)
    return audio


def steady_from(array, azimuth_deg, seconds, elevation_deg=0, seed=5):
    """White noise of unit level, as a plane wave."""
    count = round(seconds * 16_000)
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    way = np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)]) * np.cos(elevation)
    cycles = np.outer(np.fft.rfftfreq(count, 1 / 16_000), array.centred_m @ way / 343)
    spectrum = np.fft.rfft(np.random.default_rng(seed).standard_normal(count))[:, None]
    return np.fft.irfft(spectrum * np.exp(2j * np.pi * cycles), count, axis=0)


def from_all_round(array, seconds):
    """Noise of unit level from 60 directions, spread over the sphere. It repeats after 3 s."""
    elevations = np.degrees(np.arcsin(np.linspace(-1, 1, 121)[1::2]))
    waves = [steady_from(array, 137.508 * n, 3, up, seed=n) for n, up in enumerate(elevations)]
    return np.resize(sum(waves) / np.sqrt(60), (round(seconds * 16_000), array.microphones))


def write_labelled(folder, array, azimuths, audio=lambda a, n: a, label=lambda deg: deg, seed=0):
    """`audio` may spoil recording number n, and `label` may miswrite its azimuth."""
    Path(folder).mkdir(exist_ok=True)
    rows = ["file,azimuth_deg"]
    for number, azimuth in enumerate(azimuths):
        recording = audio(heard_by(array, azimuth, seed=seed + number), number)
        soundfile.write(f"{folder}/take{number}.wav", recording, 16_000)
        rows.append(f"take{number}.wav,{label(azimuth)}")
    Path(folder, "labels.csv").write_text("\n".join(rows))
    return Path(folder, "labels.csv")


def write_recordings(folder, azimuths=(-40, 0, 50), takes=2, seconds=1.0, seed=0):
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    rows = ["file,azimuth_deg"]
    for azimuth in azimuths:
        for _ in range(takes):
            name = f"take{len(rows)}.wav"
            audio = plane_wave(azimuth, seconds, seed=seed + len(rows))
            hiss = np.random.default_rng(len(rows)).normal(0, 1e-3, audio.shape)
            soundfile.write(folder / name, audio + hiss, 16_000)
            rows.append(f"{name},{azimuth}")
    (folder / "labels.csv").write_text("\n".join(rows))
    return folder / "labels.csv"


def snapshot(folder):
    return {path: path.stat().st_mtime_ns for path in [Path(folder), *Path(folder).rglob("*")]}


def _with_dependencies(names):
    found = set(map(canonicalize_name, names))
    for name in names:
        needed = map(Requirement, requires(name) or [])
        found |= _with_dependencies([r.name for r in needed if not r.marker or r.marker.evaluate()])
    return found


@functools.cache
def device_command():
    """`vaessl`, with every package hidden that `make device` does not install."""
    listed = re.search("DEVICE_PACKAGES := (.*)", (ROOT / "Makefile").read_text())[1].split()
    installed = _with_dependencies(listed) | {"vaessl"}
    hidden = {
        module
        for module, names in packages_distributions().items()
        if installed.isdisjoint(map(canonicalize_name, names))
    } - sys.stdlib_module_names
    assert {"torch", "scipy", "mlflow", "zarr", "pandas"} <= hidden
    script = f"import sys; sys.modules |= dict.fromkeys({hidden});"
    return sys.executable, "-c", script + "from vaessl.cli.app import main; main()"


def environment(**extra):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return os.environ | {"PATH": path} | extra


def run(*command, cwd=None, **variables):
    arguments = list(map(str, command))
    return subprocess.run(
        arguments,
        cwd=cwd,
        env=environment(**variables),
        capture_output=True,
        text=True,
        timeout=600,
    )


@contextmanager
def background(*command, log="background.log", cwd=None, **variables):
    with Path(log).open("a") as output:
        process = subprocess.Popen(
            list(map(str, command)),
            cwd=cwd,
            env=environment(**variables),
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        logs = "\n".join(log.read_text()[-3000:] for log in Path().glob("*.log"))
        assert time.monotonic() < deadline, f"gave up waiting\n{logs}"
        time.sleep(0.05)
    return result


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def answers(url):
    try:
        return urllib.request.urlopen(url, timeout=5).status == 200
    except OSError:
        return False


def tracked(uri=None, **tags):
    """The store's runs with these tags, read with MLflow's own client."""
    from mlflow import MlflowClient

    client = MlflowClient(uri or f"sqlite:///{Path('mlflow.db').absolute()}")
    runs = client.search_runs(["0"], order_by=["start_time ASC"])
    return [run for run in runs if tags.items() <= run.data.tags.items()]


def start_at_once(variables, optuna_uri):
    """Two processes open MLflow's store, and then Optuna's, each at the same instant."""
    script = (
        "import sys; from vaessl.search.studies import open_storage;"
        "from vaessl.tracking.runs import RunStore;"
        "import mlflow.store.tracking.sqlalchemy_store;"
        "input('\\n'); RunStore(); input('\\n'); open_storage(sys.argv[1])"
    )
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    command, env = [sys.executable, "-c", script, optuna_uri], environment(**variables)
    both = [subprocess.Popen(command, env=env, bufsize=0, **pipes) for _ in range(2)]
    for _ in range(2):
        for process in [process for process in both if process.stdout.readline()]:
            process.stdin.write(b"\n")
    for process in both:
        errors = process.communicate(timeout=300)[1]
        assert process.returncode == 0, errors.decode()


def _outcome(cell, dataset):
    """In this process, by the worker's own tasks."""
    from vaessl.experiments.runner.keeping import Work
    from vaessl.experiments.runner.tasks import Fit, Score

    events = []
    Fit(cell, Work(), "cpu", None, np.inf, False).do(dataset, events.append)
    Score(cell, events[-1], "cpu", None, {}).do(dataset, events.append)
    return events[-1]


def fitted_and_scored(cell, dataset):
    """A cell's metrics, with no run logged."""
    return _outcome(cell, dataset).metrics


def scored_files(cell, dataset):
    table = _outcome(cell, dataset).artifacts["files.csv"]
    return list(csv.DictReader(table.decode("utf-8-sig").splitlines()))
