"""`locate` and `listen` with four microphones, beside the second release."""

import contextlib
import functools
import json
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import live
from benchmarks.measuring import ROOT, Measured, call, command, ratio, show, unpacked, vaessl

RELEASE, _WITH_THE_PAGE = "e1724e4", "aa67e1c"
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
    """Today's code and the release's, once the audio is written."""
    call("audio.write_long_recordings", 4, 1, folder=_FOLDER)
    call("audio.write_conversations", folder=_FOLDER)
    return str(ROOT), unpacked(RELEASE)


def _in_turn(repeats: int, *sides: Callable[[], Measured]) -> list[Measured]:
    """Each side's median. They take turns, since a machine's speed drifts."""
    rounds = [[side() for side in sides] for _ in range(repeats)]
    return [sorted(side)[repeats // 2] for side in zip(*rounds, strict=True)]


def _both(*arguments: object, **keys: str) -> list[Callable[[], Measured]]:
    return [
        functools.partial(vaessl, *arguments, *_OPTIONS, folder=_FOLDER, PYTHONPATH=code, **keys)
        for code in _sides()
    ]


def locating_files() -> None:
    script = functools.partial(command, "-c", _PYROOMACOUSTICS, folder=_FOLDER)
    now, then, theirs = _in_turn(7, *_both("locate", "pretrained", "short.wav"), script)
    ratio(f"locate 3 s, with start-up / {RELEASE}", "4×", now, then)
    ratio("  the same / SRP-PHAT in a pyroomacoustics script", "1×", now, theirs)
    hour = _in_turn(3, *_both("locate", "pretrained", "hours/0.wav"))
    ratio(f"locate an hour / {RELEASE}", "1.5×", *hour)


def listening() -> None:
    for sources, target in ((1, "5×"), (4, "4×")):
        sides = _both(
            "listen", "pretrained", "-", "--sources", sources, stdin=f"{_FOLDER}/talk.wav"
        )
        now, then = (run._replace(seconds=run.processor_s) for run in _in_turn(3, *sides))
        ratio(f"listen to 10 minutes, {sources}: processor / {RELEASE}", target, now, then)
        for name, code in zip(("today", RELEASE), _sides(), strict=True):
            _paced(f"  at its own pace, {name}", "pretrained", sources, code)
    data = "--recordings", "demo/labels.csv", *_OPTIONS
    trained = json.loads(vaessl("train", *data, folder=_FOLDER).output)["runs"][0]["model_uri"]
    for sources in (1, 4):
        _paced(f"listen, vae-ssl-circular, {sources}", trained, sources, str(ROOT))


def live_page() -> None:
    call("audio.write_long_recordings", 4, 0, folder=_FOLDER)
    for name, code in (("today", str(ROOT)), (_WITH_THE_PAGE, unpacked(_WITH_THE_PAGE))):
        for clients in (0, 100):
            _paced(
                f"listen --view, {clients} stalled clients, {name}", "pretrained", 1, code, clients
            )


def _paced(work: str, model: str, sources: int, code: str, clients: int | None = None) -> None:
    with contextlib.chdir(_FOLDER):
        delays_s, share, megabytes = live.in_real_time(model, sources, code, clients)
    delays = f"{1000 * np.median(delays_s):.1f} ms, at worst {1000 * delays_s.max():.1f}"
    show(work, f"{100 * share:.1f} % of a core, {megabytes:.0f} MB, {delays}", "80 MB")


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
