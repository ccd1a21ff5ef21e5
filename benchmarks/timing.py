import statistics
import timeit
from collections.abc import Callable


def typical_seconds(work: Callable[[], object], repeats: int) -> float:
    """The median, after one call that warms caches and compiles."""
    work()
    return statistics.median(timeit.repeat(work, number=1, repeat=repeats))
