"""`vaessl listen` at the other end of a pipe, with the demo's conversation over and over."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
import psutil
import soundfile

from benchmarks.measuring import ROOT

_RATE_HZ, _BLOCK, _WINDOW = 16_000, 256, 4224
_SETTLING_S = 8


def _listening(
    model: str,
    sources: int,
    seconds: float,
    sent_at: list[float] | None,
    clients: int | None = None,
) -> Iterator[tuple[dict[str, Any], psutil.Process]]:
    """With `sent_at`, audio goes at its own pace, and the time of each block is noted there.

    With `clients`, it serves the live page to that many who never read.
    """
    audio = soundfile.read("demo/conversation.wav", dtype="int16")[0]
    options = "--array", "demo/array.csv", "--rate", _RATE_HZ, "--input-channels", audio.shape[1]
    command = sys.executable, "-m", "vaessl", "listen", model, "-", *options, "--sources", sources
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    pipes["env"] = os.environ | {"PYTHONPATH": str(ROOT)}
    view = [] if clients is None else ["--view", "0"]
    pipes["stderr"] = subprocess.PIPE if view else None
    with (
        subprocess.Popen([*map(str, command), "--json", *view], **pipes) as process,
        ExitStack() as stack,
    ):
        if process.stderr:
            port = int(process.stderr.readline().rsplit(b":")[-1].strip(b"/\n"))
            for _ in range(clients or 0):
                client = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
                client.sendall(b"GET /drawings HTTP/1.1\r\nHost: localhost\r\n\r\n")
        source, lines = process.stdin, process.stdout
        assert source is not None
        assert lines is not None

        def send() -> None:
            started, size = time.perf_counter(), len(audio) if sent_at is None else _BLOCK
            for first in range(0, round(seconds * _RATE_HZ), size):
                if sent_at is not None:
                    time.sleep(max(started + (first + size) / _RATE_HZ - time.perf_counter(), 0))
                    sent_at.append(time.perf_counter())
                source.write(audio[first % len(audio) :][:size].tobytes())
                source.flush()
            source.close()

        threading.Thread(target=send, daemon=True).start()
        watched = psutil.Process(process.pid)
        for line in lines:
            yield json.loads(line), watched


class Paced(NamedTuple):
    processor_s: float
    """With the start-up."""
    share: float
    """Of a core, once it has settled."""
    megabytes: float
    delays_s: list[float]
    """Of each window, after its last sample."""

    def __str__(self) -> str:
        median, worst = 1000 * np.quantile(self.delays_s, [0.5, 1])
        cost = f"{self.processor_s:.1f} s, {100 * self.share:.1f} % of a core"
        return f"{cost}, {self.megabytes:.0f} MB, {median:.1f} ms, at worst {worst:.1f}"


def in_real_time(model: str, sources: int, seconds: float, clients: int | None = None) -> Paced:
    sent_at: list[float] = []
    delays_s, used, peak = [], [], 0
    for window, process in _listening(model, sources, seconds + 1, sent_at, clients):
        if _SETTLING_S < window["time_s"] < seconds:
            blocks = -(-round(window["time_s"] * _RATE_HZ + _WINDOW / 2) // _BLOCK)
            delays_s.append(time.perf_counter() - sent_at[blocks - 1])
            used.append((time.perf_counter(), sum(process.cpu_times()[:2])))
            peak = max(peak, process.memory_info().rss)
    wall_s, processor_s = np.subtract(used[-1], used[0])
    return Paced(used[-1][1], processor_s / wall_s, peak / 1e6, delays_s)


def megabytes_by_hour(hours: int) -> list[float]:
    """After the first ten minutes, and after each hour."""
    due_s, megabytes = [600, *range(3600, hours * 3600 + 1, 3600)], list[float]()
    for window, process in _listening("pretrained", 4, hours * 3600 + 60, None):
        if len(megabytes) < len(due_s) and window["time_s"] >= due_s[len(megabytes)]:
            megabytes.append(process.memory_info().rss / 1e6)
    return megabytes
