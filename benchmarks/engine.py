"""`locate` and `listen` with four microphones, beside pyroomacoustics and the bare STFT."""

import contextlib
import functools
import subprocess
from collections.abc import Callable
from pathlib import Path

from benchmarks import live
from benchmarks.measuring import (
    ROOT,
    Measured,
    call,
    command,
    in_turn,
    ratio,
    show,
    vaessl,
)

_OPTIONS = "--array", "demo/array.csv", "--json"
_FOLDER = "engine"
_PYROOMACOUSTICS = """
import numpy as np, pyroomacoustics as pra, soundfile
audio, rate = soundfile.read("short.wav")
spectra = pra.transform.stft.analysis(audio, 256, 128, pra.hann(256)).T
ring = pra.circular_2D_array([0, 0], 4, 0, 0.04)
srp = pra.doa.SRP(ring, rate, 256, n_grid=360)
srp.locate_sources(spectra)
print(np.degrees(srp.azimuth_recon))
"""
_STFT = """
import sys, numpy as np, scipy.fft, soundfile
taper = np.hamming(256).astype("f4")
for block in soundfile.blocks(sys.argv[1], 128 * 513, 128, dtype="float32"):
    scipy.fft.rfft(np.lib.stride_tricks.sliding_window_view(block.T, 256, 1)[:, ::128] * taper)
"""


@functools.cache
def _write_audio() -> None:
    call("audio.write_long_recordings", 4, 1, folder=_FOLDER)
    call("audio.write_conversations", folder=_FOLDER)


def _ours(*arguments: object, **keys: str) -> Callable[[], Measured]:
    _write_audio()
    return functools.partial(vaessl, *arguments, *_OPTIONS, folder=_FOLDER, **keys)


def _script(*arguments: str) -> Callable[[], Measured]:
    return functools.partial(command, "-c", *arguments, folder=_FOLDER)


def _in_processor_time(*sides: Callable[[], Measured]) -> list[Measured]:
    return [run._replace(seconds=run.processor_s) for run in in_turn(3, *sides)]


def _against_the_stft(work: str, ours: Callable[[], Measured], file: str) -> None:
    own, bare = _in_processor_time(ours, _script(_STFT, file))
    show(f"{work}: processor / its STFT", f"{own.seconds / bare.seconds:.1f}×", "none", own, bare)


def locating_files() -> None:
    short = in_turn(7, _ours("locate", "pretrained", "short.wav"), _script(_PYROOMACOUSTICS))
    ratio("locate 3 s / SRP-PHAT in a pyroomacoustics script", "1×", *short)
    _against_the_stft("locate an hour", _ours("locate", "pretrained", "hours/0.wav"), "hours/0.wav")


def listening() -> None:
    for sources, compiler in ((1, "cc"), (4, "cc"), (4, "false")):
        arguments = "listen", "pretrained", "-", "--sources", sources
        ours = _ours(*arguments, stdin=f"{_FOLDER}/talk.wav", CC=compiler)
        _against_the_stft(f"listen to 10 minutes, {sources}, CC={compiler}", ours, "talk.wav")


def own_pace() -> None:
    _write_audio()
    with contextlib.chdir(_FOLDER):
        show(
            "2 minutes at their own pace, 4", str(live.in_real_time("pretrained", 4, 120)), "80 MB"
        )


def live_page() -> None:
    _write_audio()
    for clients in (0, 100):
        with contextlib.chdir(_FOLDER):
            paced = live.in_real_time("pretrained", 1, 30, clients)
        show(f"listen --view, {clients} stalled clients", str(paced), "none")


def ten_hours() -> None:
    _write_audio()
    with contextlib.chdir(_FOLDER):
        first, *later = live.megabytes_by_hour(10)
    growth = f"{max(later) / first:.2f}×"
    show(f"listen: memory over ten hours / the first {first:.0f} MB", growth, "1×")


def device() -> None:
    subprocess.run(["git", "clone", "--quiet", ROOT, "clone"], check=True)
    subprocess.run(["make", "--quiet", "device"], cwd="clone", check=True)
    size = sum(file.lstat().st_blocks * 512 for file in Path("clone/.venv-device").rglob("*"))
    show("make device", f"{size / 1e6:.0f} MB", "150 MB")
