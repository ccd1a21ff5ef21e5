"""Workers on a Dask cluster. They get all data over the network, and need no shared disk."""

from concurrent.futures import Future
from typing import Any

from distributed import Client, KilledWorker, Worker, WorkerPlugin

from vaessl.datasets.dataset import Dataset
from vaessl.errors import InputError, redact
from vaessl.scoring.unfinished import Work
from vaessl.search.work import DATASETS, advance

_POLLS_BEFORE_GIVING_UP = 4


class _Features(WorkerPlugin):
    """As a plugin, the features also reach workers that join later."""

    def __init__(self, name: str, dataset: Dataset) -> None:
        self.name, self._dataset = name, dataset

    def setup(self, worker: Worker) -> None:
        DATASETS[self.name] = self._dataset

    def teardown(self, worker: Worker) -> None:
        DATASETS.pop(self.name, None)


class ClusterWorkers:
    lost: tuple[type[BaseException], ...] = (KilledWorker,)

    def __init__(self, address: str, scope: str) -> None:
        try:
            self._client = Client(address, timeout=5, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(
                f"no Dask scheduler answers at {redact(address)}. Start it, or correct --scheduler."
            ) from None
        self._executor = self._client.get_executor(pure=False)
        # A resumed sweep replaces the copy that its killed driver left behind.
        self._name = f"vaessl-{scope}"
        self._shared = False
        self._stalled_polls = 0

    def share(self, dataset: Dataset) -> None:
        self._client.register_plugin(_Features(self._name, dataset.with_audio_in_memory()))
        self._dataset, self._shared = dataset, True

    def capacity(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def submit(self, *arguments: Any, with_features: bool) -> Future[Work]:
        if with_features:
            self.share(self._dataset)
        return self._executor.submit(advance, self._name, *arguments)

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
        if self._shared and self._client.status == "running":
            self._client.unregister_worker_plugin(self._name)
        self._client.close()
