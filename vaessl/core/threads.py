"""How the threads of a process of our own share the cores with other programs."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

_Item = TypeVar("_Item")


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
