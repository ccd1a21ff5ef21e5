"""Files that are part of a method. They are read once, and only their copies are ever used.

So what is scored, on any worker, is just what the cell's key was made from.
"""

import atexit
import functools
import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path, PureWindowsPath

from vaessl.errors import InputError
from vaessl.features.digests import sha256
from vaessl.files.cache import users_cache
from vaessl.files.text.reading import read_bytes

MAX_SETTING_BYTES = 2_000_000_000
Files = dict[str, bytes]
"""Contents, by their relative paths."""


class FileSetting(str):
    """The value of a `Path` setting as it was written, with the file or the folder's files."""

    files: Files

    @staticmethod
    def of(written: str, files: Files) -> "FileSetting":
        setting = FileSetting(written)
        setting.files = files
        return setting

    @staticmethod
    def read(written: str, path: Path) -> "FileSetting":
        paths = sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]
        names = [(each, each.relative_to(path).parts) for each in paths]
        files, left = {}, MAX_SETTING_BYTES
        for each, parts in names:
            if not any(part.startswith(".") or part == "__pycache__" for part in parts):
                content = files["/".join([path.resolve().name, *parts])] = read_bytes(each, left)
                left -= len(content)
        if not files:
            raise InputError(f"{path}: an empty folder. Check the path.")
        return FileSetting.of(written, files)

    @functools.cached_property
    def key(self) -> str:
        """The same under any name."""
        return key_of(flattened({n.partition("/")[2]: each for n, each in self.files.items()}))

    def copy(self) -> Path:
        return copied(self.files) / min(self.files).partition("/")[0]


def key_of(contents: Iterable[bytes]) -> str:
    return sha256(b"\0".join(contents))[:20]


def flattened(files: Mapping[str, bytes]) -> list[bytes]:
    return [part for name in sorted(files) for part in (os.fsencode(name), files[name])]


def is_below(name: str) -> bool:
    """Whether a path, which may come from somebody else's model, stays inside its folder."""
    path = PureWindowsPath(name)  # It knows both kinds of separator.
    return bool(path.parts) and not (path.anchor or ".." in path.parts)


def copied(files: Mapping[str, bytes]) -> Path:
    """A folder that holds them. Workers are killed, so a temporary one would be left behind."""
    try:
        return _written(files, users_cache() / "methods" / key_of(flattened(files)))
    except OSError:
        import tempfile

        atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(), ignore_errors=True)
        return _written(files, Path(folder))


def _written(files: Mapping[str, bytes], folder: Path) -> Path:
    for name, content in files.items():
        if not ((path := folder / name).is_file() and path.read_bytes() == content):
            path.parent.mkdir(parents=True, exist_ok=True)
            (partial := path.with_name(f".{os.urandom(8).hex()}")).write_bytes(content)
            partial.replace(path)
    return folder
