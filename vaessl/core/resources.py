"""How our own processes share memory and cores. A user's process is left as it is."""

import atexit
import ctypes
import gc
import os
import platform
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_Item = TypeVar("_Item")
MAX_WORKERS = 256
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def tune_memory() -> None:
    # Searching torch's objects for cycles, as it loads and at the end, takes a quarter of start-up.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # glibc would return each freed tensor to the system, and then fetch it again page by page.
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 2**25)
        mallopt(_TRIM_THRESHOLD, 2**27)


def return_freed_memory() -> None:
    """For a process that needed more to start than it will from now on."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def thread_variables() -> dict[str, str]:
    """They count only if they are set before NumPy and torch load. The user's own are kept."""
    # NumPy's products are too small here to share out.
    ours = {"OPENBLAS_NUM_THREADS": "1"}
    # One of torch's threads that waits for its partner spins, by default for milliseconds. On a
    # busy machine it takes the core that the partner needs.
    if "OMP_WAIT_POLICY" not in os.environ:
        ours |= {"GOMP_SPINCOUNT": "1000", "KMP_BLOCKTIME": "0"}
    return {name: os.environ.get(name, value) for name, value in ours.items()}


def prefetched(items: Iterator[_Item], at_a_time: int) -> Iterator[_Item]:
    """A second thread makes the next ones, while the caller works on these."""

    def next_batch() -> list[_Item]:
        return list(islice(items, at_a_time))

    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next_batch)
        while batch := coming.result():
            coming = thread.submit(next_batch)
            yield from batch


def threads_each(workers: int) -> int:
    import loky  # The small install lacks it.

    limit = os.environ.get("OMP_NUM_THREADS", "")
    total = int(limit) if limit.isdigit() else loky.cpu_count(only_physical_cores=True)
    return max(total // workers, 1)


def thread_limits(workers: int) -> dict[str, str]:
    """The environment of one of so many `workers`."""
    return dict.fromkeys(_THREAD_VARIABLES, str(threads_each(workers))) | thread_variables()
