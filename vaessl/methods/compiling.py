"""C files, compiled on first use. Where no compiler works, torch computes the same values."""

import ctypes
import functools
import logging
import os
import shlex
import subprocess
import tempfile
from pathlib import Path

import torch

_FLAGS = (("-march=native", "-fopenmp"), ("-march=native",), ())


@functools.cache
def compiled(source: Path, **sizes: int) -> ctypes.CDLL | None:
    """`sizes` become macros."""
    compiler = shlex.split(os.environ.get("CC") or "cc")
    macros = [f"-D{name}={size}" for name, size in sizes.items()]
    # Built anew in each process, since -march=native does not carry over a shared disk.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        built = str(Path(folder, "built.so"))
        for flags in _FLAGS:
            options = "-O3", "-shared", "-fPIC", *flags, *macros, "-o", built
            try:
                subprocess.run(
                    [*compiler, str(source), *options], check=True, capture_output=True, timeout=120
                )
                return ctypes.CDLL(built)
            except (OSError, subprocess.SubprocessError):
                continue
    logging.getLogger(__name__).warning("No C compiler works here, so this will be slower.")
    return None


def call(library: ctypes.CDLL | None, name: str, count: int, *tensors: torch.Tensor) -> None:
    """Every kernel takes a count, the number of threads, and then its arrays."""
    assert all(tensor.is_contiguous() for tensor in tensors)
    sizes = ctypes.c_long(count), ctypes.c_long(torch.get_num_threads())
    getattr(library, name)(*sizes, *(ctypes.c_void_p(t.data_ptr()) for t in tensors))
