"""The files of `Path` settings, and copies of a method's files where the originals are not."""

import atexit
import functools
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from vaessl.core.digests import sha256
from vaessl.core.errors import InputError
from vaessl.io.outputs import users_cache, write_whole
from vaessl.io.text.reading import read_bytes
from vaessl.methods.plugins.dependencies import is_shown

MAX_CARRIED_BYTES = 2_000_000_000
Files = dict[str, bytes]
"""Contents, by their relative paths."""


class FileSetting(str):
    """The value of a `Path` setting as it was written, with the file or the folder's files."""

    files: Files
    path: Path | None = None
    """Where they were read, unless that was in a model."""

    @staticmethod
    def of(written: str, files: Files, path: Path | None = None) -> "FileSetting":
        setting = FileSetting(written)
        setting.files, setting.path = files, path
        return setting

    @staticmethod
    def read(written: str, path: Path) -> "FileSetting":
        files, left = {}, MAX_CARRIED_BYTES
        for file in files_below(path) if path.is_dir() else [path]:
            name = "/".join([path.resolve().name, *file.relative_to(path).parts])
            files[name] = read_bytes(file, left)
            left -= len(files[name])
        if not files:
            raise InputError(f"{path}: an empty folder. Check the path.")
        return FileSetting.of(written, files, path.absolute())

    @functools.cached_property
    def key(self) -> str:
        """The same under any name."""
        return key_of(flattened({n.partition("/")[2]: each for n, each in self.files.items()}))

    def location(self) -> Path:
        """The original, if it still holds what the cell's key was made from; or else a copy."""
        with suppress(InputError):
            if self.path and FileSetting.read(self, self.path).files == self.files:
                return self.path
        return copied(self.files) / min(self.files).partition("/")[0]


def files_below(
    folder: Path,
    is_left_out: Callable[[Path], bool] = lambda folder: False,
    above: tuple[Path, ...] = (),
) -> Iterator[Path]:
    """Without hidden ones. Links are followed, unless they lead back up."""
    above = *above, folder.resolve()
    for path in sorted(each for each in folder.iterdir() if is_shown(each.name)):
        if path.is_file():
            yield path
        elif path.is_dir() and not (is_left_out(path) or path.resolve() in above):
            yield from files_below(path, is_left_out, above)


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
            write_whole({path: content})
    return folder
