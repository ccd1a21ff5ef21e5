"""Workers on a Dask cluster. They get the features over the network, and need no shared disk."""

from concurrent.futures import Future
from typing import Any

from distributed import Client, KilledWorker, Worker, WorkerPlugin

from vaessl.datasets.dataset import Dataset
from vaessl.errors import InputError, redact
from vaessl.search.work import DATASETS, Work, advance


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

    def share(self, dataset: Dataset) -> None:
        self._client.register_plugin(_Features(self._name, dataset))
        self._shared = True

    def capacity(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def submit(self, *arguments: Any) -> Future[Work]:
        return self._executor.submit(advance, self._name, *arguments)

    def close(self) -> None:
        if self._shared and self._client.status == "running":
            self._client.unregister_worker_plugin(self._name)
        self._client.close()
