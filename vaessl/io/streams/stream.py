"""Audio that is read as it is needed."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import BinaryIO, NamedTuple

import numpy as np

_MOST_BYTES_A_SAMPLE = 8
_PACED_READS, _MOST_JITTER_S, _EARLY_S = 8, 0.025, 0.004
"""A pipe keeps to the audio's pace if so many reads agree so well. Its reader then sleeps, and
wakes this much before the next is due."""


class Stream(NamedTuple):
    name: str
    rate_hz: float
    channels: int
    read: Callable[[int], np.ndarray]
    """Waits for so many samples, or the end, and gives floats of shape (samples, channels)."""
    is_live: bool = False
    """Whether it goes on while nobody reads it."""


def reader_of(blocks: Iterator[np.ndarray], channels: int) -> Callable[[int], np.ndarray]:
    rest = np.empty((0, channels), np.float32)

    def read(count: int) -> np.ndarray:
        nonlocal rest
        parts, length = [rest], len(rest)
        while length < count and (block := next(blocks, None)) is not None:
            parts.append(block)
            length += len(block)
        joined = np.concatenate(parts) if len(parts) > 1 else rest
        rest = joined[count:]
        return joined[:count]

    return read


def sleeping_until_due(stream: Stream, capacity_bytes: int) -> Stream:
    """Each write of a recorder would wake a waiting reader, for an eighth of what `listen` costs.

    It sleeps only while audio keeps to its own pace, and only if the pipe can hold it all.
    """
    # When the first sample was recorded, by each recent read. One may be late, but is never early.
    origins_s, samples, reads = deque[float](maxlen=_PACED_READS), 0, 0

    def read(count: int) -> np.ndarray:
        nonlocal samples, reads
        samples, reads = samples + count, reads + 1
        has_room = count * stream.channels * _MOST_BYTES_A_SAMPLE <= capacity_bytes
        # One read in so many does not sleep, or audio that speeds up would be held to this pace.
        if has_room and reads > _PACED_READS and reads % _PACED_READS:
            earliest_s = min(origins_s)
            wait_s = earliest_s + samples / stream.rate_hz - _EARLY_S - time.monotonic()
            if wait_s > 0 and max(origins_s) - earliest_s < _MOST_JITTER_S:
                time.sleep(wait_s)
        block = stream.read(count)
        origins_s.append(time.monotonic() - samples / stream.rate_hz)
        return block

    return stream._replace(read=read)


def capacity_of(pipe: BinaryIO) -> int:
    """In bytes. Only Linux tells, and only of a pipe. For anything else it is 0."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        return fcntl.fcntl(pipe.fileno(), fcntl.F_GETPIPE_SZ)
    return 0
