"""`listen`: from blocks, from real pipes, on a terminal, and from a virtual sound card."""

import fcntl
import io
import json
import os
import pty
import re
import select
import signal
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from support import environment, talking

import vaessl
from vaessl.cli.listen import compass
from vaessl.core import angles
from vaessl.core.presets import ARRAYS

NAME = "respeaker-usb"
LISTEN = "vaessl", "listen", "pretrained"


def recorded(seconds, *turns):
    """With the array's processed and playback channels."""
    return np.pad(talking(ARRAYS[NAME], seconds, *turns), [(0, 0), (1, 1)])


TWO = recorded(3, (120, 0, 3), (-30, 1, 3))
RAW = (TWO * 2**15).astype("<i2").tobytes()


def listen(audio, **keys):
    return list(vaessl.listen("pretrained", audio, array=NAME, **keys))


def as_wav(audio, rate_hz):
    soundfile.write(content := io.BytesIO(), audio, rate_hz, "PCM_16", format="WAV")
    return content.getvalue()


@pytest.mark.parametrize("sources", [1, 3])
def test_a_window_is_answered_at_its_last_sample_whatever_the_blocks_and_the_future(sources):
    def blocks():
        for first in range(0, 2 * 16_000, 32):
            given.append(first + 32)
            yield TWO[first : first + 32]

    given, early = [], []
    for estimate in vaessl.listen("pretrained", blocks(), array=NAME, sources=sources):
        assert given[-1] == round(estimate.time_s * 16_000) + 4224 // 2
        early.append(estimate)
    whole = listen(TWO, sources=sources)
    assert early == whole[:14]
    (track,) = vaessl.locate("pretrained", TWO, array=NAME)
    assert [estimate.time_s for estimate in whole] == pytest.approx(track.time_s)
    assert whole[4].azimuth_deg == pytest.approx(120, abs=2)
    found = sorted((source.id, round(source.azimuth_deg, -1)) for source in whole[-1].sources)
    assert found == ([(1, 120), (2, -30)] if sources > 1 else [])


def test_a_walker_is_followed_without_lag_and_one_who_stands_is_held():
    steps = [(140 + 3 * step, step / 10, (step + 1) / 10) for step in range(30)]
    estimates = [e for e in listen(recorded(7, *steps, (-130, 3, 7))) if e.azimuth_deg]
    behind = [angles.turn(e.azimuth_deg, 138.5 + 30 * e.time_s) for e in estimates[6:20]]
    assert abs(np.mean(behind)) < 1
    assert np.ptp([e.azimuth_deg for e in estimates if e.time_s > 4.5]) < 0.5


@pytest.mark.parametrize("method", ["srp-phat", "srp-onset", "music"])
def test_the_baselines_listen_too_and_at_any_rate(method):
    audio = soxr.resample(np.concatenate([TWO[:16_000], 0 * TWO[:8000]]), 16_000, 44_100)
    first, *_, last = vaessl.listen(method, io.BytesIO(as_wav(audio, 44_100)), array=NAME)
    assert (first.azimuth_deg, last.azimuth_deg) == (pytest.approx(120, abs=3), None)


def test_a_dead_channel_is_named_and_lowers_the_confidence():
    with pytest.warns(vaessl.InputWarning, match="channel 3"):
        estimates = listen(TWO * [1, 1, 0, 1, 1, 1])
    assert max(estimate.confidence for estimate in estimates[10:]) <= 0.25


@contextmanager
def listening(*options, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **variables):
    pipes = {"stdin": stdin, "stdout": stdout, "stderr": subprocess.PIPE, "bufsize": 0}
    command = [*LISTEN, "--array", NAME, *options]
    with subprocess.Popen(command, env=environment(**variables), **pipes) as process:
        (watchdog := threading.Timer(90, process.kill)).start()
        try:
            yield process
        finally:
            watchdog.cancel()
            process.kill()


def test_lines_come_as_the_pipe_fills_a_backlog_is_skipped_and_a_closed_reader_ends_it():
    with listening("-", "--rate", "16000", "--json", "--sources", "2") as process:
        process.stdin.write(RAW[: 12 * 4224])
        assert set(json.loads(process.stdout.readline())) == {
            *("time_s", "azimuth_deg", "confidence", "sources", "steady", "elevation_deg")
        }
        # A full pipe holds up its next line, as a slow reader would.
        size = fcntl.fcntl(process.stdout, fcntl.F_SETPIPE_SZ, 4096)
        Path(f"/proc/self/fd/{process.stdout.fileno()}").write_bytes(b" " * size)
        Path("rest.raw").write_bytes(RAW[12 * 4224 :] + 20 * RAW)
        with subprocess.Popen(["cat", "rest.raw"], stdout=process.stdin):
            process.stdin.close()
            time.sleep(2)
            times = (json.loads(line)["time_s"] for line in process.stdout)
            assert any(later - earlier > 0.5 for earlier, later in pairwise(times))
            process.stdout.close()
        assert process.wait(60) == 0
        assert re.fullmatch(r"(warning: .*fell behind.*\n)+", process.stderr.read().decode())


def test_a_terminal_shows_a_compass_until_ctrl_c():
    ours, theirs = pty.openpty()
    Path("two.raw").write_bytes(20 * RAW)
    options = "--rate", "16000", "--sources", "2"
    with (
        Path("two.raw").open("rb") as audio,
        listening(*options, stdin=audio, stdout=theirs, TERM="xterm") as process,
    ):
        shown = b""
        while not re.search(rb"#2 +-\d\d.*\(2\)", shown, re.S):
            assert select.select([ours], [], [], 60)[0], shown
            shown += os.read(ours, 2**16)
        process.send_signal(signal.SIGINT)
        os.set_blocking(ours, False)
        while process.poll() is None:
            with suppress(BlockingIOError):
                shown += os.read(ours, 2**16)
            time.sleep(0.05)
        assert (process.returncode, process.stderr.read()) == (130, b"")


def test_the_compass_is_seen_from_above():
    rows = compass([("1", 90), ("2", 180)], []).splitlines()
    places = {
        s: (n, row.index(s)) for n, row in enumerate(rows) for s in ("(1)", "(2)", "+") if s in row
    }
    (up, middle), (level, left), centre = places["(1)"], places["(2)"], places["+"]
    assert (up < centre[0] == level, left < middle == centre[1] - 1) == (True, True)


def test_ctrl_c_ends_the_wait_for_flac_on_a_named_pipe():
    os.mkfifo("pipe")
    soundfile.write("two.flac", TWO, 16_000)
    with listening("pipe", "--json") as process, Path("pipe").open("wb", 0) as pipe:
        pipe.write(Path("two.flac").read_bytes())
        lines = [json.loads(process.stdout.readline()) for _ in range(20)]
        assert lines[4]["azimuth_deg"] == pytest.approx(120, abs=2)
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert (process.wait(60), process.stderr.read()) == (130, b"")
