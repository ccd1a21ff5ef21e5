"""Workers on a Dask cluster. They get all data over the network, and need no shared disk."""

import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from distributed import Client, KilledWorker, Worker, WorkerPlugin

from vaessl.core.errors import InputError, redact
from vaessl.experiments.datasets.dataset import Dataset
from vaessl.experiments.runner.keeping import Uses
from vaessl.experiments.runner.tasks import Event, Failed, Fit, Task
from vaessl.experiments.runner.workers import LocalWorkers
from vaessl.methods.plugins.dependencies import files_in
from vaessl.methods.plugins.loading import used_by
from vaessl.methods.plugins.naming import OwnMethod
from vaessl.methods.plugins.packing import Pack, in_this_folder, packed, python_files

_POLLS_BEFORE_GIVING_UP = 4


class _Shared(NamedTuple):
    dataset: Dataset
    processes: LocalWorkers


_SHARED: dict[str, _Shared] = {}
"""On a worker: what it has of each sweep, by the name that the driver gave it."""


class _Features(WorkerPlugin):
    """As a plugin, the features also reach workers that join later."""

    def __init__(self, name: str, dataset: Dataset) -> None:
        self.name, self._dataset = name, dataset

    def setup(self, worker: Worker) -> None:
        _SHARED[self.name] = _Shared(self._dataset, LocalWorkers(1, divides_threads=False))

    def teardown(self, worker: Worker) -> None:
        if shared := _SHARED.pop(self.name, None):
            shared.processes.close()


def _events_on_a_worker(name: str, task: Task, pack: Pack | None) -> list[Event]:
    """In a process of its own there too, so that a crash or a hang spares Dask's worker."""
    if pack and isinstance(method := task.cell.method, OwnMethod):
        task = _with_method(task, pack.unpacked(method, method.code.key))
    return list(_SHARED[name].processes.events(task, _SHARED[name].dataset))


def _with_method(task: Task, method: str) -> Task:
    return replace(task, cell=replace(task.cell, method=method))


class ClusterWorkers:
    shares = 1

    def __init__(self, address: str, scope: str) -> None:
        try:
            self._client = Client(address, timeout=5, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(
                f"no Dask scheduler answers at {redact(address)}. Start it, or correct --scheduler."
            ) from None
        # A resumed sweep replaces the copy that its killed driver left behind.
        self._name = f"vaessl-{scope}"
        self._lock, self._shared_key = threading.Lock(), ""
        self._sent: dict[str, frozenset[str]] = {}
        """The files that each user's method needs sent, where workers do not see this disk."""
        self._stalled_polls = 0

    def capacity(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def events(self, task: Task, dataset: Dataset) -> Iterator[Event]:
        with self._lock:
            if self._shared_key != dataset.key:  # It replaces the last of a suite.
                self._client.register_plugin(_Features(self._name, dataset.with_audio_in_memory()))
                self._shared_key = dataset.key
        task = replace(task, stops_at_checkpoints=True) if isinstance(task, Fit) else task
        method = task.cell.method
        if not isinstance(method, OwnMethod) or method.code.module:
            return iter(self._result(task, None))
        while True:
            if sent := self._sent.get(method, frozenset()):
                events = self._result(task, packed(method, sent))
            else:
                events = self._result(_with_method(task, in_this_folder(method)), None)
            if not (wanted := _to_send(method, sent, events)) - sent:
                return iter(events)
            self._sent[method] = self._sent.get(method, sent) | wanted

    def _result(self, task: Task, pack: Pack | None) -> list[Event]:
        try:
            return self._client.submit(
                _events_on_a_worker, self._name, task, pack, pure=False
            ).result()
        except KilledWorker:
            return [Failed("its Dask worker died.", is_lost=True)]

    def poll(self) -> str | None:
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        paused = [worker for worker in workers if worker["status"] == "paused"]
        is_busy = any(worker["metrics"]["task_counts"].get("executing") for worker in workers)
        is_stalled = bool(paused) and len(paused) == len(workers) and not is_busy
        self._stalled_polls = self._stalled_polls + 1 if is_stalled else 0
        if not paused:
            return None if workers else "The Dask scheduler has no workers. Waiting for one."
        message = (
            f"Dask has paused {len(paused)} of {len(workers)} workers, which are near their memory "
            f"limit of {paused[0]['memory_limit'] / 1e9:.1f} GB. Start them with --memory-limit 0, "
            "or with 2 GB or more each."
        )
        if self._stalled_polls >= _POLLS_BEFORE_GIVING_UP:
            raise InputError(f"{message} Then run the sweep again; it goes on where it stopped.")
        return message

    def close(self) -> None:
        if self._shared_key and self._client.status == "running":
            self._client.unregister_worker_plugin(self._name)
        self._client.close()


def _to_send(method: OwnMethod, sent: frozenset[str], events: list[Event]) -> frozenset[str]:
    """What a method uses is known only as it runs. So a task that lacked a file is done again."""
    folders = method.code.folders
    used = next((each.files for each in reversed(events) if isinstance(each, Uses)), {})
    lacked = set(folders.changed(used))
    for folder in [
        name for name in lacked if name.endswith("/") and folders.path_of(name).is_dir()
    ]:
        lacked |= {folder + each.name for each in folders.path_of(folder).iterdir()}
    has_failed = any(isinstance(each, Failed) for each in events)
    if sent or not (lacked or has_failed):
        return frozenset(lacked)
    return frozenset([*lacked, *files_in(used_by(method)), *python_files(method.code), "."])
