"""Workers as processes on this machine."""

from concurrent.futures import Future
from typing import Any

import loky

from vaessl.datasets.dataset import Dataset
from vaessl.processes import new_pool
from vaessl.scoring.unfinished import Work
from vaessl.search.work import advance, advance_with


class LocalWorkers:
    """A pool for each worker, since a pool that loses one process fails all of its tasks."""

    lost: tuple[type[BaseException], ...] = (loky.BrokenProcessPool,)

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._latest: dict[loky.ProcessPoolExecutor, Future[Work]] = {}

    def share(self, dataset: Dataset) -> None:
        self._dataset = dataset

    def capacity(self) -> int:
        return self._workers

    def submit(self, *arguments: Any, with_features: bool) -> Future[Work]:
        pool = next((pool for pool, task in self._latest.items() if task.done()), None)
        try:
            if pool is None:
                pool = new_pool(1, self._workers)
                with_features = True  # As `initargs`, they would hold up the next worker's start.
            task = (advance_with, self._dataset) if with_features else (advance,)
            self._latest[pool] = pool.submit(*task, self._dataset.key, *arguments)
        except loky.BrokenProcessPool:
            self._latest.pop(pool, None)
            return self.submit(*arguments, with_features=True)
        return self._latest[pool]

    def poll(self) -> str | None:
        """If a worker dies amid sending its result, loky waits for the rest until the pipe ends."""
        for pool, task in self._latest.items():
            if not task.done() and any(each.exitcode for each in list(pool._processes.values())):
                pool._result_queue._writer.close()
        return None

    def close(self) -> None:
        for pool in self._latest:
            pool.shutdown(kill_workers=True)
