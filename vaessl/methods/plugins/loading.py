"""Methods from outside this package: a file that the user names, or an installed entry point."""

import ast
import functools
import hashlib
import importlib.metadata
import linecache
import re
import sys
import traceback
import types
from pathlib import Path
from typing import TYPE_CHECKING

from vaessl.errors import InputError, unknown
from vaessl.files.text.reading import decodings, read_bytes

if TYPE_CHECKING:
    from vaessl.methods.base import Localizer

GROUP = "vaessl.methods"
_MAX_SOURCE_BYTES = 1_000_000


class FileMethod(str):
    """The name "file.py:Class", with the file's text, which thus travels with it to workers.

    Only a name that the user gave becomes one. A plain string never makes a file run.
    """

    source: str

    @staticmethod
    def of(name: str, source: str) -> "FileMethod":
        method = FileMethod(name)
        method.source = source
        return method

    @staticmethod
    def read(given: str) -> "FileMethod":
        path = Path(given.rpartition(":")[0]).expanduser()
        text = decodings(read_bytes(path, _MAX_SOURCE_BYTES), path)[0]
        return FileMethod.of(short_name(given), re.sub(r"\r\n?", "\n", text))


def names_a_file(given: object) -> bool:
    return isinstance(given, str) and bool(re.fullmatch(r".+\.py:\w+", given))


def short_name(given: str) -> str:
    """Without its folder, so that a file may move and its cells stay the same."""
    return Path(given).name if names_a_file(given) else given


def installed() -> dict[str, importlib.metadata.EntryPoint]:
    return {point.name: point for point in importlib.metadata.entry_points(group=GROUP)}


@functools.cache
def from_source(name: str, source: str) -> "type[Localizer]":
    from vaessl.methods.plugins.adapter import adapted

    (file, _, attribute), key = name.rpartition(":"), _key([source.encode()])
    module = sys.modules[f"_vaessl_{key}"] = types.ModuleType(f"_vaessl_{key}")
    linecache.cache[file] = len(source), None, source.splitlines(True), file  # For tracebacks.
    try:
        exec(compile(source, file, "exec"), vars(module))
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        where = "".join([f", line {f.lineno}" for f in frames if f.filename == file][-1:])
        raise InputError(f"{file}{where}: {type(error).__name__}: {error}. Correct it.") from error
    if not hasattr(module, attribute):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise InputError(f"{file}: {unknown('class', attribute, classes)}")
    return adapted(name, getattr(module, attribute), key)


@functools.cache
def from_package(name: str) -> "type[Localizer]":
    """Every Python file of its package counts as its source."""
    from vaessl.methods.plugins.adapter import adapted

    point = installed()[name]
    try:
        method = point.load()
    except Exception as error:
        raise InputError(f"{name}: {point.value} fails ({error!r}). Install it again.") from error
    top = sys.modules[point.module.partition(".")[0]]
    files = [file for folder in getattr(top, "__path__", ()) for file in Path(folder).rglob("*.py")]
    sources = [file.read_bytes() for file in sorted(files) or [Path(top.__file__ or "")]]
    return adapted(name, method, _key(sources))


def distributions_behind(name: str, source: bytes | None) -> list[str]:
    """What must be installed for a method to run: its package, or what its file imports."""
    if source is None:
        point = installed().get(name)
        return [point.dist.name] if point and point.dist else []
    nodes = list(ast.walk(ast.parse(source.decode())))
    modules = [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    modules += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module]
    owners = {**importlib.metadata.packages_distributions(), "vaessl": []}
    return [owner for module in modules for owner in owners.get(module.partition(".")[0], ())]


def _key(sources: list[bytes]) -> str:
    return hashlib.sha256(b"\0".join(sources)).hexdigest()[:20]
