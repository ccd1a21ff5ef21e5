"""C files, compiled on first use. Where no compiler works, NumPy or torch computes the same."""

import ctypes
import functools
import os
import platform
import re
import shlex
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from vaessl.errors import inform
from vaessl.features.digests import digest

_NATIVE = "-march=native", "-fno-trapping-math"
_FLAGS = ((*_NATIVE, "-fopenmp"), _NATIVE, ())


@functools.cache
def compiled(source: Path, **sizes: int) -> ctypes.CDLL | None:
    """`sizes` become macros. The library is kept in the user's own cache, since it is code."""
    command = [*shlex.split(os.environ.get("CC") or "cc"), "-O3", "-shared", "-fPIC"]
    command += [f"-D{name}={size}" for name, size in sizes.items()]
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    key = digest([source.read_text("utf-8"), command, _FLAGS, _processor()])
    kept = home.absolute() / "vaessl/compiled" / f"{source.stem}-{key}.so"
    with suppress(OSError):
        return ctypes.CDLL(str(kept))
    return _built([*command, str(source)], kept)


def call(
    library: ctypes.CDLL | None, name: str, sizes: Iterable[int], addresses: Iterable[int]
) -> None:
    """Every kernel takes some counts, and then its contiguous arrays."""
    getattr(library, name)(*map(ctypes.c_long, sizes), *map(ctypes.c_void_p, addresses))


def _processor() -> str:
    """What is built for one may not run on another that shares the disk."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        return next((line for line in lines if re.match("flags|Features", line)), platform.node())
    return platform.node()


def _built(command: list[str], kept: Path) -> ctypes.CDLL | None:
    import shutil
    import subprocess
    import tempfile

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        built = str(Path(folder, "built.so"))
        for flags in _FLAGS:
            try:
                subprocess.run(
                    [*command, *flags, "-o", built], check=True, capture_output=True, timeout=120
                )
                library = ctypes.CDLL(built)
            except (OSError, subprocess.SubprocessError):
                continue
            with suppress(OSError):  # Without a cache, each process builds its own.
                kept.parent.mkdir(parents=True, exist_ok=True)
                Path(shutil.copy(built, kept.with_suffix(f".{os.getpid()}.partial"))).replace(kept)
            return library
    inform("No C compiler works here, so this will be slower.")
    return None
