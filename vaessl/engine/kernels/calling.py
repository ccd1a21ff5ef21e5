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
        name: _checked(getattr(library, name), " ".join(parameters.split()), rows, macros)
        for name, parameters in _PROTOTYPE.findall(text)
    }
    return functools.partial(in_c, Kernels(**kernels))


def _checked(
    function: Any, parameters: str, rows: Mapping[str, str], macros: Mapping[str, float]
) -> Callable[..., int]:
    """`rows` gives the shape of each type that is an array of floats.

    The checks are written out as one expression, since a loop over them would slow `listen`.
    """
    names, values = [], []
    for kind, is_block, name, shape in _PARAMETER.findall(parameters):
        names.append(name)
        if kind == "int":
            values.append(f"index({name})")
            continue
        codes, width = ("Bf", 0) if is_block else _TYPES["float" if kind in rows else kind]
        # C's whole numbers are Python's, but for the sign of their division.
        whole_shape = (shape + rows.get(kind, "")).replace("/", "//")
        axes = re.findall(r"\[(?:restrict )?(.*?)\]", whole_shape)
        fits = f"({name}.dtype.char in {codes!r} or not {name}.size)"
        if not is_block:
            fits += f" and {name}.nbytes == {' * '.join(f'({n})' for n in [width, *axes])}"
        values.append(f"pointer_to({name}) if {fits} else refuse({name}, '{kind} {name}{shape}')")

    def refuse(array: np.ndarray, declared: str) -> None:
        raise TypeError(f"{function.__name__} takes {declared}, not {array.dtype} {array.shape}")

    scope = {"function": function, "refuse": refuse, "pointer_to": _pointer_to, **macros}
    scope |= {"index": operator.index, "OR": lambda first, second: first or second}
    by_name = ", ".join(["*", *names]) if names else ""
    return eval(f"lambda {by_name}: function({', '.join(values)})", scope)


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
