"""Audio that is read as it is needed."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np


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
