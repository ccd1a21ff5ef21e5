"""Worker processes on this machine, which share its threads and end with their parent."""

import functools
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any, TypeVar

from vaessl.core.errors import InputWarning
from vaessl.core.resources import thread_variables, tune_memory

MAX_WORKERS = 256
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def threads_each(workers: int) -> int:
    import loky  # The small install lacks it.

    limit = os.environ.get("OMP_NUM_THREADS", "")
    total = int(limit) if limit.isdigit() else loky.cpu_count(only_physical_cores=True)
    return max(total // workers, 1)


def thread_limits(workers: int) -> dict[str, str]:
    """The environment of one of so many `workers`."""
    return dict.fromkeys(_THREAD_VARIABLES, str(threads_each(workers))) | thread_variables()


def _new_pool(workers: int) -> Any:
    import loky

    # loky mistakes a task's working memory for a leak, and restarts the worker. That is safe.
    warnings.filterwarnings("ignore", "A worker (was restarted|stopped)", module="loky")
    return loky.ProcessPoolExecutor(
        workers, initializer=_start, initargs=(os.getpid(),), env=thread_limits(workers)
    )


@contextmanager
def pool_of(workers: int) -> Iterator[Executor | None]:
    """None stands for this process alone."""
    pool = _new_pool(workers) if workers > 1 else None
    try:
        yield pool
    finally:
        if pool:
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


def mapped(
    function: Callable[[_Item], _Result], items: Iterable[_Item], pool: Executor
) -> Iterator[_Result]:
    """In order. What a worker has to say of the input is said here."""
    for result, messages in pool.map(functools.partial(_with_warnings, function), items):
        for message in messages:
            warnings.warn(message, stacklevel=1)
        yield result


def _with_warnings(
    function: Callable[[_Item], _Result], item: _Item
) -> tuple[_Result, list[Warning | str]]:
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        return function(item), [each.message for each in caught]
