"""`locate` and `listen` with four microphones, beside the third release."""

import contextlib
import functools
import subprocess
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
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
    unpacked,
    vaessl,
)

RELEASE = "aa67e1c"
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


@functools.cache
def _sides() -> tuple[str, str]:
    """This code and the release's, once the audio is written."""
    call("audio.write_long_recordings", 4, 1, folder=_FOLDER)
    call("audio.write_conversations", folder=_FOLDER)
    return str(ROOT), unpacked(RELEASE)


def _both(*arguments: object, **keys: str) -> list[Callable[[], Measured]]:
    return [
        functools.partial(vaessl, *arguments, *_OPTIONS, folder=_FOLDER, PYTHONPATH=code, **keys)
        for code in _sides()
    ]


def _in_processor_time(runs: list[Measured]) -> list[Measured]:
    return [run._replace(seconds=run.processor_s) for run in runs]


def locating_files() -> None:
    script = functools.partial(command, "-c", _PYROOMACOUSTICS, folder=_FOLDER)
    now, then, theirs = in_turn(7, *_both("locate", "pretrained", "short.wav"), script)
    ratio(f"locate 3 s, with start-up / {RELEASE}", "1×", now, then)
    ratio("  the same / SRP-PHAT in a pyroomacoustics script", "1×", now, theirs)
    hour = in_turn(3, *_both("locate", "pretrained", "hours/0.wav"))
    ratio(f"locate an hour: processor / {RELEASE}", "2×", *_in_processor_time(hour))
    ratio("  the same on the clock", "none", *hour)


def listening() -> None:
    for sources, target in ((1, "none"), (4, "2.5×, 80 MB")):
        arguments = "listen", "pretrained", "-", "--sources", sources
        runs = _in_processor_time(in_turn(3, *_both(*arguments, stdin=f"{_FOLDER}/talk.wav")))
        ratio(f"listen to 10 minutes, {sources}: processor / {RELEASE}", target, *runs)
    plain = _both(*arguments, stdin=f"{_FOLDER}/talk.wav", CC="false")[0]()
    ratio("  the same / without a C compiler", "none", runs[0], *_in_processor_time([plain]))


def own_pace() -> None:
    """The two sides listen at the same time, since both mostly sleep."""
    sides = _sides()
    with contextlib.chdir(_FOLDER), ThreadPoolExecutor() as threads:
        now, then = threads.map(functools.partial(live.in_real_time, "pretrained", 4, 600), sides)
    gain = f"{then.processor_s / now.processor_s:.1f}×"
    show(f"10 minutes at their own pace, 4: processor / {RELEASE}", gain, "2×")
    show("  this code", str(now), "80 MB")
    show(f"  {RELEASE}", str(then), "none")


def live_page() -> None:
    code, _ = _sides()
    for clients in (0, 100):
        with contextlib.chdir(_FOLDER):
            paced = live.in_real_time("pretrained", 1, 30, code, clients)
        show(f"listen --view, {clients} stalled clients", str(paced), "none")


def ten_hours() -> None:
    _sides()
    with contextlib.chdir(_FOLDER):
        first, *later = live.megabytes_by_hour(10)
    growth = f"{max(later) / first:.2f}×"
    show(f"listen: memory over ten hours / the first {first:.0f} MB", growth, "1×")


def device() -> None:
    subprocess.run(["make", "--quiet", "device"], cwd=(code := unpacked("HEAD")), check=True)
    size = sum(file.lstat().st_blocks * 512 for file in Path(code, ".venv-device").rglob("*"))
    show("make device", f"{size / 1e6:.0f} MB", "200 MB")
