"""Methods from outside this package: a file that the user names, or an installed entry point."""

import functools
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
from vaessl.methods.plugins.copies import Files, flattened, key_of
from vaessl.methods.plugins.modules import (
    MAX_SOURCE_BYTES,
    Modules,
    imported_by,
    modules_beside,
    top_names,
)

if TYPE_CHECKING:
    from vaessl.methods.base import Localizer

GROUP = "vaessl.methods"
SOURCE = "method.py"
"""A stored model's copy of the file."""


class FileMethod(str):
    """The name "file.py:Class", with the file's text and its modules, which thus reach workers.

    Only a name that the user gave becomes one. A plain string never makes a file run.
    """

    source: str
    modules: Files
    folder: Path

    @staticmethod
    def of(name: str, source: str, modules: Files, folder: Path = Path()) -> "FileMethod":
        method = FileMethod(name)
        method.source, method.modules, method.folder = source, modules, folder
        return method

    @staticmethod
    def read(given: str) -> "FileMethod":
        path = Path(given.rpartition(":")[0]).expanduser()
        text = re.sub(r"\r\n?", "\n", decodings(read_bytes(path, MAX_SOURCE_BYTES), path)[0])
        modules = modules_beside(path, text.encode())
        if SOURCE in modules:
            raise InputError(f"{path}: imports {SOURCE}, a name that its model needs. Rename that.")
        return FileMethod.of(short_name(given), text, modules, path.parent)


def names_a_file(given: object) -> bool:
    return isinstance(given, str) and bool(re.fullmatch(r".+\.py:\w+", given))


def short_name(given: str) -> str:
    """Without its folder, so that a file may move and its cells stay the same."""
    return Path(given).name if names_a_file(given) else given


def installed() -> dict[str, importlib.metadata.EntryPoint]:
    return {point.name: point for point in importlib.metadata.entry_points(group=GROUP)}


def from_file(method: FileMethod) -> "type[Localizer]":
    return _from_sources(str(method), method.source, tuple(method.modules.items()))


@functools.cache
def _from_sources(
    name: str, source: str, beside: tuple[tuple[str, bytes], ...]
) -> "type[Localizer]":
    from vaessl.methods.plugins.adapter import adapted

    file, _, attribute = name.rpartition(":")
    key = key_of([source.encode(), *flattened(dict(beside))])
    module = sys.modules[f"_vaessl_{key}"] = types.ModuleType(f"_vaessl_{key}")
    modules = Modules(module.__name__, source.encode(), dict(beside))
    module.__file__ = str(modules.folder / f"{module.__name__}.py")
    linecache.cache[file] = len(source), None, source.splitlines(True), file  # For tracebacks.
    try:
        with modules.importable():
            exec(compile(source, file, "exec"), vars(module))
    except Exception as error:
        own = {file: file} | {str(modules.folder / path): path for path, _ in beside}
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename in own]
        where = f"{own[frames[-1].filename]}, line {frames[-1].lineno}" if frames else file
        remedy = "Correct it."
        if isinstance(error, FileNotFoundError):
            remedy = "Name each file that a method reads in a setting of the type Path."
        raise InputError(f"{where}: {type(error).__name__}: {error}. {remedy}") from error
    if not hasattr(module, attribute):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise InputError(f"{file}: {unknown('class', attribute, classes)}")
    return adapted(name, getattr(module, attribute), key, modules)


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
    return adapted(name, method, key_of(sources), None)


def distributions_behind(method: str) -> list[str]:
    """What must be installed for a method to run: its package, or what its files import."""
    if not isinstance(method, FileMethod):
        point = installed().get(method)
        return [point.dist.name] if point and point.dist else []
    sources = [method.source.encode(), *method.modules.values()]
    modules = set().union(*map(imported_by, sources)) - top_names(method.modules)
    return [owner for module in sorted(modules) for owner in _owners().get(module, ())]


_owners = functools.cache(importlib.metadata.packages_distributions)
