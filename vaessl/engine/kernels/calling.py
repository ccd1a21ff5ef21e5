"""The engine's stages in C. A stage's NumPy code is the reference, and runs where no compiler does.

A C file has the STFT's sizes as macros, and any value of `tuning.py` as in `Tracking_SHARPENING`.
"""

import ctypes
import functools
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from vaessl.engine import tuning
from vaessl.engine.kernels import compiling
from vaessl.engine.spectra.stft import BINS, HOP, STRIDE

# It refuses an array that is not contiguous, or is read-only.
_pointer_to: Callable[..., object] = (ctypes.c_char * 0).from_buffer
_CACHE_LINE = 64


class Kernels:
    """The functions of one file. They take whole numbers and arrays, and may return a count."""

    def __init__(self, library: ctypes.CDLL) -> None:
        self._library = library

    def __getattr__(self, name: str) -> Callable[..., int]:
        function = getattr(self._library, name)

        def call(*arguments: int | np.ndarray) -> int:
            return function(
                *[_pointer_to(a) if isinstance(a, np.ndarray) else int(a) for a in arguments]
            )

        setattr(self, name, call)
        return call


@functools.cache
def kernels_of(name: str, **sizes: int) -> Kernels | None:
    source = Path(__file__).with_name(name)
    tuned = re.findall(r"\b([A-Z][a-z]\w*?)_([A-Z][A-Z_]+)\b", compiling.text_of(source))
    values = {f"{stage}_{key}": getattr(getattr(tuning, stage), key) for stage, key in tuned}
    library = compiling.compiled(source, BINS=BINS, HOP=HOP, STRIDE=STRIDE, **sizes, **values)
    return Kernels(library) if library else None


def memory(size: int, zeroed: int | None = None) -> np.ndarray:
    """For a kernel's state. Beyond the first `zeroed` bytes, it costs nothing until it is used."""
    block = np.empty(size + _CACHE_LINE, np.uint8)
    block = block[-block.ctypes.data % _CACHE_LINE :][:size]
    block[:zeroed] = 0
    return block


def singles(values: ArrayLike) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32)


def packed(*arrays: ArrayLike) -> np.ndarray:
    """As a C structure of floats, at the start of a cache line."""
    parts = [np.ravel(array) for array in arrays]
    return np.concatenate(parts, out=memory(4 * sum(map(len, parts)), 0).view(np.float32))
