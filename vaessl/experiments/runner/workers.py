"""Workers as processes of their own, so that a method which crashes or hangs harms no other."""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Protocol

from vaessl.core.resources import thread_limits
from vaessl.experiments.datasets.dataset import Dataset
from vaessl.experiments.runner.tasks import HEARING_TIMEOUT_S, Allowance, Event, Failed, Task
from vaessl.methods.registry import METHODS

_POLL_S = 0.5
_DIED = Failed("", is_lost=True)


class Workers(Protocol):
    shares: int
    """Between how many of them one cell's clips may be divided."""

    def capacity(self) -> int: ...
    def events(self, task: Task, dataset: Dataset) -> Iterator[Event]:
        """Has one of them do the task. Several threads may call it at once."""

    def poll(self) -> str | None:
        """Says what holds them up, if they have sent nothing lately."""

    def close(self) -> None: ...


class Process:
    def __init__(self, variables: Mapping[str, str], methods: Iterable[str] = ()) -> None:
        self.owner: str | None = None
        """That of its tasks, once it has had any."""
        self._dataset: Dataset | None = None
        self._events = queue.SimpleQueue[Event | None]()
        self._process = subprocess.Popen(
            [sys.executable, "-uP", "-m", "vaessl.experiments.runner.serving", *methods],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **variables, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,  # Ctrl-C is for the driver, which then ends its workers.
        )
        threading.Thread(target=self._read, daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def events(self, task: Task, dataset: Dataset) -> Iterator[Event]:
        assert self._process.stdin is not None
        self.owner, is_new, self._dataset = task.owner, dataset is not self._dataset, dataset
        with suppress(OSError, ValueError):  # Its death is noticed below.
            pickle.dump((task, dataset if is_new else None), self._process.stdin, protocol=5)
            self._process.stdin.flush()
        allowance = Allowance(HEARING_TIMEOUT_S, "starting")
        while (event := self._next(allowance)) is not None:
            if isinstance(event, Allowance):
                allowance = event
                continue
            yield event
            if isinstance(event, Failed) and self._process.returncode is not None:
                return

    def close(self) -> None:
        with suppress(OSError):
            if os.name == "posix":  # With the processes that it has started.
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._process.stdin.close()  # type: ignore[union-attr]

    def _read(self) -> None:
        assert self._process.stdout is not None
        with suppress(Exception), self._process.stdout as pipe:  # A death may cut an event short.
            while True:
                self._events.put(pickle.load(pipe))
        self._events.put(_DIED)

    def _next(self, allowance: Allowance) -> Event | None:
        deadline = time.monotonic() + allowance.seconds
        while True:
            try:
                event = self._events.get(timeout=_POLL_S)
            except queue.Empty:
                if not self.is_alive:  # A fork of its own may keep the pipe open.
                    self.close()
                elif time.monotonic() > deadline:
                    self.close()
                    return Failed(
                        f"it hung: it spent over {allowance.seconds:.0f} s {allowance.doing}. If "
                        "it needs longer, raise --timeout."
                    )
                continue
            if event is not _DIED:
                return event
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_POLL_S)
            self.close()
            status = self._process.returncode
            how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            return Failed(f"its process ended: {how}.", is_lost=True)


class LocalWorkers:
    def __init__(self, count: int, divides_threads: bool = True) -> None:
        self.shares, self._variables = count, thread_limits(count) if divides_threads else {}
        self._idle, self._busy, self._lock = list[Process](), set[Process](), threading.Lock()
        self._is_closed = False

    def prepare(self, methods: Sequence[object]) -> None:
        """Start them now, so that they load while the driver reads the input."""
        ours = [name for name in METHODS if name in methods]
        self._idle = [self._new("", ours) for _ in range(self.shares)]

    def capacity(self) -> int:
        return self.shares

    def events(self, task: Task, dataset: Dataset) -> Iterator[Event]:
        with self._lock:
            if self._is_closed:
                return
            self._busy.add(process := self._taken(task.owner))
        yield from process.events(task, dataset)
        with self._lock:
            self._busy.discard(process)
            self._idle += [process] * process.is_alive

    def poll(self) -> str | None:
        return None

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for process in self._busy:
                process.close()
            for process in self._idle:
                self._retire(process)

    def _taken(self, owner: str) -> Process:
        self._idle.sort(key=lambda each: (each.owner == owner, each.owner is None))
        if self._idle and (process := self._idle.pop()):
            if process.is_alive and process.owner in (owner, None):
                return process
            self._retire(process)
        return self._new(owner)

    def _new(self, owner: str, methods: Iterable[str] = ()) -> Process:
        return Process(self._variables, methods)

    def _retire(self, process: Process) -> None:
        process.close()
