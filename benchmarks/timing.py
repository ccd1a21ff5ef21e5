import statistics
import timeit
from collections.abc import Callable

import torch


def typical_seconds(work: Callable[[], object], repeats: int) -> float:
    """The median, after one call that warms caches and compiles."""
    work()
    return statistics.median(timeit.repeat(work, number=1, repeat=repeats))


def channels_last(network: torch.nn.Module) -> None:
    """The one line with which ordinary code makes small convolutions several times as fast."""
    network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
