"""A recorder writes a few milliseconds at a time, and each write wakes a reader that waits for it.

That would be an eighth of what `listen` costs, so it sleeps until its samples are nearly due.
"""

import time
from collections import deque
from contextlib import suppress
from typing import BinaryIO

import numpy as np

from vaessl.io.streams.stream import Stream

_MOST_BYTES_A_SAMPLE = 8
_PACED_READS, _MOST_JITTER_S, _EARLY_S = 8, 0.025, 0.004
"""A pipe keeps to the audio's pace if so many reads agree so well. Its reader then sleeps, and
wakes this much before the next is due."""


def sleeping_until_due(stream: Stream, capacity_bytes: int) -> Stream:
    """It sleeps only while audio keeps to its own pace, and only if the pipe can hold it all."""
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
