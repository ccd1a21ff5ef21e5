"""C files, compiled on first use. Where no compiler works, NumPy or torch computes the same."""

import ctypes
import functools
import os
import platform
import re
import shlex
import zlib
from collections.abc import Iterable
from contextlib import suppress
from importlib.util import source_hash
from pathlib import Path

from vaessl.core.errors import inform
from vaessl.io.outputs import users_cache, write_whole

_NATIVE = "-march=native", "-fno-trapping-math", "-fno-math-errno", "-fopenmp-simd"
_FLAGS = ((*_NATIVE, "-fopenmp"), _NATIVE, _NATIVE[1:], ())


@functools.cache
def compiled(source: Path, **values: float) -> ctypes.CDLL | None:
    """`values` become macros, in single precision unless they are whole."""
    command = [*_compiler(), "-O3", "-shared", "-fPIC"]
    command += [f"-D{name}={each}{'f' * isinstance(each, float)}" for name, each in values.items()]
    key = source_hash(repr([text_of(source), command, _FLAGS, _processor()]).encode()).hex()
    stem = users_cache() / "compiled" / f"{source.stem}-{key}"
    with suppress(OSError):
        for kept in stem.parent.glob(f"{stem.name}-*.so"):
            # Loading a damaged library kills the process, so its name holds its checksum.
            if kept == _named(stem, kept.read_bytes()):
                return ctypes.CDLL(str(kept))
            kept.unlink()
    return _built([*command, str(source), "-lm"], stem)


def text_of(source: Path) -> str:
    """With that of the files which it includes."""
    text = source.read_text("utf-8")
    included = re.findall(r'^#include "(.+)"', text, re.MULTILINE)
    return "".join(text_of(source.parent / name) for name in included) + text


def call(
    library: ctypes.CDLL | None, name: str, sizes: Iterable[int], addresses: Iterable[int]
) -> None:
    """Every kernel takes some counts, and then its contiguous arrays."""
    getattr(library, name)(*map(ctypes.c_int64, sizes), *map(ctypes.c_void_p, addresses))


@functools.cache
def _processor() -> str:
    """What is built for one may not run on another that shares the disk."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        return next((line for line in lines if re.match("flags|Features", line)), platform.node())
    return platform.node()


def _compiler() -> list[str]:
    """`CC` is a command with its options, or a path that a shell would have to quote."""
    written = os.environ.get("CC", "").strip() or "cc"
    if os.path.isfile(written):  # noqa: PTH113 (Path's raises on a name that is too long)
        return [written]
    try:
        return shlex.split(written)
    except ValueError:
        return written.split()


def _named(stem: Path, library: bytes) -> Path:
    return stem.with_name(f"{stem.name}-{zlib.crc32(library):08x}.so")


def _built(command: list[str], stem: Path) -> ctypes.CDLL | None:
    import subprocess
    import tempfile

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        built = Path(folder, "built.so")
        for flags in _FLAGS:
            with suppress(OSError, subprocess.SubprocessError):
                subprocess.run(
                    [*command, *flags, "-o", built], check=True, capture_output=True, timeout=120
                )
                # The cache may be read-only, and either folder may forbid running code.
                with suppress(OSError):
                    return ctypes.CDLL(str(_kept(built.read_bytes(), stem)))
                return ctypes.CDLL(str(built))
    _say_that_none_works()
    return None


@functools.cache
def _say_that_none_works() -> None:
    inform("No C compiler works here, so this will be slower.")


def _kept(library: bytes, stem: Path) -> Path:
    write_whole({(path := _named(stem, library)): library})
    return path
