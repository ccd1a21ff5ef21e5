"""Workers as processes on this machine."""

import os
import signal
import threading
import time
import warnings
from concurrent.futures import Future
from typing import Any

import loky

from vaessl.allocator import tune_memory
from vaessl.datasets.dataset import Dataset
from vaessl.scoring.unfinished import Work
from vaessl.search.work import advance, advance_with
from vaessl.threads import thread_variables

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def threads_each(workers: int) -> int:
    limit = os.environ.get("OMP_NUM_THREADS", "")
    total = int(limit) if limit.isdigit() else loky.cpu_count(only_physical_cores=True)
    return max(total // workers, 1)


class LocalWorkers:
    """A pool for each worker, since a pool that loses one process fails all of its tasks."""

    lost: tuple[type[BaseException], ...] = (loky.BrokenProcessPool,)

    def __init__(self, workers: int) -> None:
        self._workers = workers
        # loky mistakes a cell's working memory for a leak, and restarts the worker. That is safe.
        warnings.filterwarnings("ignore", "A worker (was restarted|stopped)", module="loky")
        self._latest: dict[loky.ProcessPoolExecutor, Future[Work]] = {}

    def share(self, dataset: Dataset) -> None:
        self._dataset = dataset

    def capacity(self) -> int:
        return self._workers

    def submit(self, *arguments: Any, with_features: bool) -> Future[Work]:
        pool = next((pool for pool, task in self._latest.items() if task.done()), None)
        try:
            if pool is None:
                threads = dict.fromkeys(_THREAD_VARIABLES, str(threads_each(self._workers)))
                pool = loky.ProcessPoolExecutor(
                    1, initializer=_start, initargs=(os.getpid(),), env=threads | thread_variables()
                )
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


def _start(driver_pid: int) -> None:
    tune_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Ctrl-C the driver stops its workers.

    def leave_with_driver() -> None:
        while os.getppid() == driver_pid:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=leave_with_driver, daemon=True).start()
