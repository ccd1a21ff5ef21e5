"""The engine's stages in C. A stage's NumPy code is the reference, and runs where no compiler does.

A kernel is declared once, by its prototype in C, such as `const row power[count]`. It is called by
its arguments' names, and each array must have that type and that many values. A pointer to a
structure takes a block of `memory`, or values that are `packed`.

A C file has the STFT's sizes as macros, and any value of `tuning.py` as in `Tracking_SHARPENING`.
"""

import ctypes
import functools
import operator
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from vaessl.engine import tuning
from vaessl.engine.kernels import compiling
from vaessl.engine.spectra.stft import BINS, HOP, STRIDE

Kernels = SimpleNamespace
"""The functions of one C file."""
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
# It refuses an array that is not contiguous, or is read-only.
_pointer_to: Callable[..., object] = (ctypes.c_char * 0).from_buffer
_CACHE_LINE = 64
# NumPy's codes for each type, and its bytes. A complex value is two floats.
_TYPES = {"float": ("fF", 4), "double": ("d", 8), "char": ("?", 1)}
_TYPES["int32_t"] = np.dtype(np.int32).char + "i", 4
_PROTOTYPE = re.compile(r"^(?:void|int) (\w+)\((.*?)\) \{", re.MULTILINE | re.DOTALL)
_PARAMETER = re.compile(r"(\w+) (\*?)(\w+)((?:\[.*?\])*)(?:,|$)")


@functools.cache
def fastest(
    file: str,
    in_c: Callable[Concatenate[Kernels, _Arguments], _Result],
    in_numpy: Callable[_Arguments, _Result],
    **sizes: int,
) -> Callable[_Arguments, _Result]:
    """The one place that chooses. `in_c` gets the file's kernels, for which `sizes` are macros."""
    text = compiling.text_of(source := Path(__file__).with_name(file))
    tuned = re.findall(r"\b([A-Z][a-z]\w*?)_([A-Z][A-Z_]+)\b", text)
    macros = {f"{stage}_{key}": getattr(getattr(tuning, stage), key) for stage, key in tuned}
    macros |= {"BINS": BINS, "HOP": HOP, "STRIDE": STRIDE} | sizes
    if not (library := compiling.compiled(source, **macros)):
        return in_numpy
    rows = dict(re.findall(r"typedef float (\w+)(\[.+?\]);", text))
    kernels = {
        name: _Kernel(getattr(library, name), " ".join(parameters.split()), rows, macros)
        for name, parameters in _PROTOTYPE.findall(text)
    }
    return functools.partial(in_c, Kernels(**kernels))


class _Kernel:
    def __init__(
        self, function: Any, parameters: str, rows: Mapping[str, str], macros: Mapping[str, float]
    ) -> None:
        """`rows` gives the shape of each type that is an array of floats."""
        self._function, self._names, counts = function, list[str](), list[str]()
        self._arrays, sizes = list[tuple[int, str]](), list[str]()
        for place, (kind, is_block, name, shape) in enumerate(_PARAMETER.findall(parameters)):
            self._names.append(name)
            if kind == "int":
                counts.append(name)
                continue
            codes, size = ("Bf", 0) if is_block else _TYPES["float" if kind in rows else kind]
            axes = re.findall(r"\[(?:restrict )?(.*?)\]", shape + rows.get(kind, ""))
            self._arrays.append((place, codes))
            sizes.append("None" if is_block else " * ".join(f"({n})" for n in [size, *axes]))
        # C's whole numbers are Python's, but for the sign of their division.
        bytes_of = f"lambda {', '.join(counts)}: [{', '.join(sizes).replace('/', '//')}]"
        self._bytes_of = functools.lru_cache(64)(eval(bytes_of, {"OR": _first_nonzero, **macros}))
        self._counts = list(map(self._names.index, counts))

    def __call__(self, **given: Any) -> int:
        if len(given) != len(self._names):
            raise TypeError(f"{self._function.__name__} takes {self._names}, not {list(given)}")
        values = [given[name] for name in self._names]
        for place in self._counts:
            values[place] = operator.index(values[place])
        sizes = self._bytes_of(*[values[place] for place in self._counts])
        for (place, codes), size in zip(self._arrays, sizes, strict=True):
            array = values[place]
            if size not in (None, array.nbytes) or (size != 0 and array.dtype.char not in codes):
                raise TypeError(
                    f"{self._function.__name__}: {self._names[place]} is {array.dtype} of shape "
                    f"{array.shape}, but its prototype asks for {size} bytes of type {codes[0]}"
                )
            values[place] = _pointer_to(array)
        return self._function(*values)


def _first_nonzero(first: int, second: int) -> int:
    return first or second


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
