"""Prints each ratio beside its target. Name sections to run only those.

Stop it at any time; the same command goes on from the section that it was in. This process imports
little, since a child's peak memory is never below that of its parent.
"""

import csv
import itertools
import json
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.engine import device, listening, live_page, locating_files, own_pace, ten_hours
from benchmarks.measuring import (
    ROOT,
    Measured,
    busy,
    call,
    command,
    in_turn,
    ratio,
    show,
    vaessl,
)
from benchmarks.resuming import in_order
from vaessl.io.public_data import data_folder

_SPEECH = str(data_folder() / "speech")


def busy_machine() -> None:
    """Beside processes that keep a core busy each. Spinning is the threads' own default."""
    vaessl("features", "build")
    for name, options in (("train --method cnn", ("--method", "cnn")), ("the default run", ())):
        for load in (0, 1, 3):
            other = {"OMP_NUM_THREADS": "1"} if load else {"GOMP_SPINCOUNT": "300000"}
            with busy(load):
                ours, theirs = (vaessl("train", *options, folder="busy", **v) for v in ({}, other))
            against = f"beside {load} / one thread" if load else "idle / spinning threads"
            time_taken = f"{ours.seconds / theirs.seconds:.2f}×"
            show(f"time of {name}, {against}", time_taken, "1.25×" if load else "1×", ours, theirs)


def main_job() -> None:
    run = vaessl("train", "--json", folder="now", VAESSL_CACHE="cache")
    show("the default run, from an empty cache", f"{run.seconds:.0f} s", "none", run)
    uri = next(r["model_uri"] for r in json.loads(run.output)["runs"] if r["method"] == "vae-ssl")
    noise = np.random.default_rng(0).normal(0, 0.1, 48_000)
    soundfile.write("now/short.wav", np.column_stack([noise, np.roll(noise, 2)]), 16_000)
    (run,) = in_turn(5, lambda: vaessl("locate", uri, "short.wav", folder="now"))
    show("locate 3 s by URI, vae-ssl", f"{run.seconds:.1f} s", "none", run)
    epoch = "--method", "vae-ssl", "--recipe", "paper", "--set", "steps=175", "--json"
    (trained,) = json.loads(vaessl("train", *epoch, folder="now", VAESSL_CACHE="cache").output)[
        "runs"
    ]
    show("an epoch of VAE-SSL's paper recipe", f"{trained['metrics']['fit_seconds']:.0f} s", "none")
    show("vaessl --help", f"{min(vaessl('--help').seconds for _ in range(3)):.2f} s", "0.5 s")


def steps() -> None:
    pyro, exact = call("training.pyro_step", False), call("training.exact_step")
    ratio("exact unlabelled step / Pyro, stride-2 decoder", "1.5 GB", exact, pyro)
    ratio("  the same without a C compiler", "none", call("training.exact_step", CC="false"), pyro)
    ratio("  the same / Pyro, explicit unpooling", "none", exact, call("training.pyro_step", True))
    share = call("training.exact_step_at_matrix_rate").seconds / exact.seconds
    show("  share of the matrix-multiply rate", f"{100 * share:.0f} %", "none")
    fast = call("training.fast_step")
    ratio(
        "fast step / the same 3 candidates in torch",
        "none",
        fast,
        call("training.fast_step", CC="false"),
    )
    ratio("  3 candidates / Pyro's 37, stride-2 decoder", "none", fast, pyro)


def scoring() -> None:
    ours, theirs = (call(f"rooms.{f}_room", "srp-phat") for f in ("locate", "pyroomacoustics"))
    ratio("SRP-PHAT over a room / pyroomacoustics", "100×", ours, theirs)
    classifier = call("rooms.locate_room", "cnn"), call("rooms.plain_classifier_room")
    ratio("classifier over a room / batches, channels last", "3×", *classifier)


def arrays() -> None:
    for array, method in itertools.product(("respeaker-usb", "uma-8"), ("srp-phat", "music")):
        sides = (call(f"rooms.{f}_room", method, array) for f in ("locate", "pyroomacoustics"))
        ratio(f"{method} over a room, {array} / pyroomacoustics", "30×", *sides)


def eight_microphones() -> None:
    call("audio.write_long_recordings", 8, folder="eight")
    options = "--recordings", "demo/labels.csv", "--array", "demo/array.csv"
    run = vaessl("train", *options, "--unlabelled", "hours", folder="eight", VAESSL_CACHE="cache")
    show("training, 8 microphones, 3 hours unlabelled", f"{run.megabytes:.0f} MB", "2 GB", run)


def store() -> None:
    cold, warm = (call("rooms.load_room", VAESSL_CACHE="store") for _ in range(2))
    ratio("features from a warm store / building them", "100×", warm, cold)
    small, large = (call("rooms.whole_cell", clips, VAESSL_CACHE="store") for clips in (10, 100))
    growth = f"{large.seconds / small.seconds:.1f}×, {large.megabytes / small.megabytes:.1f}×"
    show("time and memory at ten times the frames", growth, "10×, 10×", large, small)


def recordings() -> None:
    call("audio.write_long_recordings")
    options = "--recordings", "demo/labels.csv", "--mic-spacing", 0.08, "--json"
    run = vaessl("train", *options, "--unlabelled", "hours", VAESSL_CACHE="recordings")
    show("training with 3 hours of unlabelled audio", f"{run.megabytes:.0f} MB", "2 GB", run)


def locating() -> None:
    for microphones, target in ((2, "250×"), (4, "100×")):
        folder, array = f"locating{microphones}", ("--array", "demo/array.csv", "--json")
        call("audio.write_long_recordings", microphones, 1, folder=folder)
        data = "--recordings", "demo/labels.csv", "--unlabelled", "demo/unlabelled"
        run = vaessl("train", *data, *array, folder=folder)
        show(
            f"training on the demo, {microphones} microphones", f"{run.seconds:.0f} s", "180 s", run
        )
        trained = json.loads(run.output)["runs"][0]["model_uri"]
        for name, model in (("pretrained", "pretrained"), ("vae-ssl-circular", trained)):
            short, long = (
                vaessl("locate", model, file, *array, folder=folder)
                for file in ("minutes.wav", "hours/0.wav")
            )
            show(
                f"  locate an hour, {name} / real time", f"{3600 / long.seconds:.0f}×", target, long
            )
            rate = 54 * 60 / (long.seconds - short.seconds)
            show("    the same without start-up", f"{rate:.0f}×", target)
            growth = f"{long.megabytes / short.megabytes:.2f}×"
            show("    memory, 60 minutes / 6", growth, "1.2×", long, short)


def evaluating() -> None:
    array = "--array", "respeaker-usb"
    vaessl("demo", "demo", *array, folder="sets")
    runs = []
    for files in (10, 100, 1000):  # The first also makes the store.
        call("audio.write_test_set", files, folder="sets")
        test = "--test", f"set{files}/labels.csv"
        runs.append(
            vaessl("evaluate", "pretrained", *test, *array, folder="sets", VAESSL_CACHE=f"{files}")
        )
    _, small, large = runs
    growth = f"{large.seconds / small.seconds:.1f}×, {large.megabytes / small.megabytes:.2f}×"
    show("evaluate: time and memory, 1,000 files / 100", growth, "10×, 1×", large, small)


def workers() -> None:
    """About as much audio as STARSS23 has for development. Each run starts from nothing."""
    array, test = ("--array", "respeaker-usb"), ("--test", "../set420/labels.csv")
    vaessl("demo", "demo", *array, folder="folder")
    call("audio.write_test_set", 420, 60, folder="folder")

    def on(count: int) -> Measured:
        folder = tempfile.mkdtemp(dir="folder")
        options = *test, *array, "--workers", count
        return vaessl("evaluate", "pretrained", *options, folder=folder, VAESSL_CACHE="cache")

    two, one = in_turn(3, lambda: on(2), lambda: on(1))
    ratio("evaluate 7 hours in 420 files: two workers / one", "1.7×", two, one)
    show("  cores that one worker uses", f"{one.processor_s / one.seconds:.2f}", "none")


def scoring_again() -> None:
    """Three methods on an hour in 60 files. The stores are made first, so no side pays for that."""
    array = "--array", "respeaker-usb"
    vaessl("demo", "demo", *array, folder="again")
    call("audio.write_test_set", 60, 60, folder="again")

    def run(workers: int, *options: object) -> Measured:
        folder = f"again/{workers}"
        return vaessl(
            "evaluate", *options, *array, "--workers", workers, folder=folder, VAESSL_CACHE="cache"
        )

    for workers in (1, 2):
        run(workers, "srp-phat", "--test", "../demo/held_out.csv")
    hour = "pretrained", "srp-onset", "srp-phat", "--test", "../set60/labels.csv"
    one, two, again = run(1, *hour), run(2, *hour), run(1, *hour, "--within", 20)
    ratio("evaluate three methods: two workers / one", "1.7×", two, one)
    ratio("  with another --within / at first", "5×", again, one)


def suites() -> None:
    vaessl("demo", "demo", "--array", "respeaker-usb", folder="suites")
    runs = []
    for sets in (2, 20):
        call("audio.write_suite", sets, folder="suites")
        runs.append(vaessl("sweep", "suite.toml", folder=f"suites/{sets}", VAESSL_CACHE="cache"))
    small, large = runs
    growth = f"{large.seconds / small.seconds:.1f}×, {large.megabytes / small.megabytes:.2f}×"
    show("a suite: time and memory, 20 data sets / 2", growth, "10×, 1×", large, small)


def suggesting() -> None:
    """Speech from four seats in a room, of which one speaks just once."""
    array, own = ("--array", "respeaker-usb"), {"folder": "seats"}
    runs, seats_deg = [], [-130, -20, 70, 100]
    for hours in (1, 10):
        call("audio.write_meeting", hours, seats_deg, _SPEECH, folder="seats")
        runs.append(
            vaessl("suggest", f"{hours}", *array, "--count", 4, "--out", f"{hours}h", **own)
        )
        rows = csv.DictReader(Path(f"seats/{hours}h/labels.csv").read_text().splitlines())
        found = [round(float(row["estimate_deg"])) for row in rows]
        show(f"four suggestions from {hours} h", str(found), str(seats_deg))
    (hour, ten), located = runs, vaessl("locate", "pretrained", "1", *array, **own)
    cost = f"{hour.processor_s / located.processor_s:.2f}×"
    show("  processor time of an hour / locate", cost, "2×")
    show("  memory, 10 hours / 1", f"{ten.megabytes / hour.megabytes:.2f}×", "1×", ten, hour)


def sweeps() -> None:
    vaessl("features", "build")
    grid = ROOT / "sweeps/alpha_grid.py"
    one = command(grid, folder="one", OMP_NUM_THREADS="1")
    ratio(
        "two workers / one single-threaded worker",
        "1.7×",
        command(grid, "--workers", 2, folder="two"),
        one,
    )
    overhead = 1 - call("tracked.seconds_in_cells", folder="one").seconds / one.seconds
    show("tracking and sweep overhead, with start-up", f"{100 * overhead:.1f} %", "10 %")
    show("repeating a finished sweep", f"{command(grid, folder='one').seconds:.1f} s", "15 s")


def report() -> None:
    call("tracked.write_runs", 1100, folder="many")
    run = vaessl("report", folder="many")
    listed = len(Path("many/report/runs.csv").read_text().splitlines()) - 1
    show("runs in a report over 1,100 runs", str(listed), "1100", run)


SECTIONS: dict[str, Callable[[], None]] = {
    section.__name__: section
    for section in (
        steps,
        scoring,
        arrays,
        eight_microphones,
        store,
        recordings,
        locating,
        locating_files,
        evaluating,
        workers,
        scoring_again,
        suites,
        suggesting,
        listening,
        own_pace,
        live_page,
        device,
        ten_hours,
        sweeps,
        report,
        busy_machine,
        main_job,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - SECTIONS.keys():
        sys.exit(f"unknown section {unknown.pop()}. Choose from: {', '.join(SECTIONS)}.")
    for variable in ("MLFLOW_TRACKING_URI", "VAESSL_OPTUNA_STORAGE", "PYTHONDONTWRITEBYTECODE"):
        os.environ.pop(variable, None)
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        in_order([SECTIONS[name] for name in sys.argv[1:] or SECTIONS], ROOT / "build/benchmarks")
