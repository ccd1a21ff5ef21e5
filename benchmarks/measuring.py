"""Every measurement has a process of its own, so that its peak memory is its own."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    output: str
    processor_s: float


def command(
    *arguments: object, folder: str = ".", stdin: str = os.devnull, **variables: str
) -> Measured:
    Path(folder).mkdir(exist_ok=True)
    started = time.perf_counter()
    with tempfile.TemporaryFile("w+") as errors, Path(stdin).open("rb") as given:
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(ROOT)} | variables,
            stdin=given,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
        )
        output = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            errors.seek(0)
            sys.exit(f"{arguments} failed:\n{errors.read()}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Measured(time.perf_counter() - started, peak_bytes / 1e6, output, sum(usage[:2]))


def call(function: str, *arguments: Any, folder: str = ".", **variables: str) -> Measured:
    """Run "module.function" of this package, which returns the seconds that count."""
    script = (
        "from vaessl.core.resources import tune_memory; tune_memory();"  # For both sides alike.
    )
    script += f"from benchmarks import {function.split('.')[0]}; print({function}(*{arguments!r}))"
    result = command("-c", script, folder=folder, **variables)
    return result._replace(seconds=float(result.output.split()[-1]))


def vaessl(*arguments: object, folder: str = ".", **variables: str) -> Measured:
    return command("-m", "vaessl", *arguments, folder=folder, **variables)


def in_turn(repeats: int, *sides: Callable[[], Measured]) -> list[Measured]:
    """Each side's median. They take turns, since a machine's speed drifts."""
    rounds = [[side() for side in sides] for _ in range(repeats)]
    return [sorted(side)[repeats // 2] for side in zip(*rounds, strict=True)]


@contextmanager
def busy(processes: int) -> Iterator[None]:
    loops = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(processes)]
    try:
        yield
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()


def show(work: str, result: str, target: str, *sides: Measured) -> None:
    detail = " against ".join(f"{side.seconds:.3g} s, {side.megabytes:.0f} MB" for side in sides)
    print(f"{work:<52}{result:>12}  target {target:<16}{detail}", flush=True)


def ratio(work: str, target: str, ours: Measured, reference: Measured) -> None:
    show(work, f"{reference.seconds / ours.seconds:.1f}×", target, ours, reference)
