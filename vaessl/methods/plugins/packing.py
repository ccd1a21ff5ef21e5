"""A user's method with the files that it used, for its model and for workers on other machines."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from vaessl.core.errors import warn
from vaessl.methods.plugins.copies import MAX_CARRIED_BYTES, Files, copied, files_below, is_below
from vaessl.methods.plugins.dependencies import WORKING, is_installed, is_shown
from vaessl.methods.plugins.loading import imports_of
from vaessl.methods.plugins.naming import Code, OwnMethod, own_path

PICKLE = "method.pickle"
_OF_MLFLOW = ("mlruns", "mlartifacts")


class Pack(NamedTuple):
    layout: dict[str, Any]
    """Where the folders of its `Code` lie among the files."""
    files: Files

    def below(self, folder: str) -> "Pack":
        layout = self.layout | {"root": f"{folder}/{self.layout['root']}"}
        layout["working"] = layout["working"] and f"{folder}/{layout['working']}"
        layout["path"] = [f"{folder}/{each}" for each in layout["path"]]
        return Pack(layout, {f"{folder}/{name}": each for name, each in self.files.items()})

    def unpacked(self, name: str, key: str) -> OwnMethod:
        layout, base = self.layout, copied(self.files)
        places = [layout["root"], layout["working"] or ".", *layout["path"]]
        if not all(is_below(f"{place}/file") for place in [*places, layout["file"] or "."]):
            raise ValueError("its code lies outside its folder")
        root, working, *path = (base / place for place in places)
        working.mkdir(parents=True, exist_ok=True)
        pickle = b"" if layout["file"] else (root / PICKLE).read_bytes()
        code = Code(key, root, layout["attribute"], layout["file"], "", pickle, (*path,))
        return OwnMethod.of(name, replace(code, working=layout["working"] and working))


def packed(method: OwnMethod, names: Iterable[str]) -> Pack:
    """With those of the named files that belong to its project, as they lie to each other."""
    code, folders = method.code, method.code.folders
    imports = imports_of(method)
    path = [*code.path, *map(Path, imports.path if imports else ()), *own_path()]
    homes = {
        name: [folders.working] if name.startswith(WORKING) else [*folders, *path] for name in names
    }
    paths = {folders.path_of(n) for n in homes if _belongs(folders.path_of(n), homes[n])}
    files = dict(_contents(sorted(paths), method))
    entry = code.root / (code.file or PICKLE)
    files[entry] = code.pickle or entry.read_bytes()
    path = [each for each in dict.fromkeys(path) if any(f.is_relative_to(each) for f in files)]
    working = folders.working if any(name.startswith(WORKING) for name in homes) else None
    base = os.path.commonpath([working or code.root, code.root, *path, *(f.parent for f in files)])

    def relative(place: Path) -> str:
        return place.relative_to(base).as_posix()

    layout = {
        "root": relative(code.root),
        "file": code.file,
        "attribute": code.attribute,
        "path": list(map(relative, path)),
        "working": working and relative(working),
    }
    return Pack(layout, {relative(file): content for file, content in files.items()})


def python_files(code: Code) -> list[str]:
    """The names of those in its folder, any of which it may import once it runs."""
    files = files_below(code.root, lambda own: is_installed(own) or own.name in _OF_MLFLOW)
    return [code.folders.name_of(str(file)) for file in files if file.suffix == ".py"]


def in_this_folder(method: OwnMethod) -> OwnMethod:
    """For a worker that shares this disk, but not this process's folder and path."""
    path = tuple(dict.fromkeys([*method.code.path, *own_path()]))
    return OwnMethod.of(method, replace(method.code, working=Path.cwd(), path=path))


def _belongs(file: Path, homes: Iterable[Path]) -> bool:
    """A file elsewhere, or a hidden one, may hold a password. Only its checksum is kept."""
    below = (file.relative_to(home).parts for home in homes if file.is_relative_to(home))
    return file.is_file() and (file.suffix == ".py" or any(all(map(is_shown, p)) for p in below))


def _contents(paths: list[Path], method: str) -> Iterator[tuple[Path, bytes]]:
    left = MAX_CARRIED_BYTES
    for path in sorted(paths, key=lambda path: path.stat().st_size):
        if (left := left - path.stat().st_size) < 0:
            warn(f"{method}: its files pass 2 GB, so {path} and any larger stay where they are.")
            return
        yield path, path.read_bytes()
