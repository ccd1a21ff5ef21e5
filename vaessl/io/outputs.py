"""What vaessl writes. It appears whole or not at all, and replaces only our own."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from vaessl.core.errors import InputError

_SIGNED_BYTES = 2**20


def refuse_others(path: Path, signature: bytes) -> None:
    """A file that vaessl has written holds the `signature` near its start or its end."""
    if not path.exists() or not (size := path.stat().st_size):
        return
    with path.open("rb") as file:
        start = file.read(_SIGNED_BYTES)
        file.seek(max(size - _SIGNED_BYTES, 0))
        if signature not in start and signature not in file.read():
            raise not_ours(path)


def not_ours(path: Path) -> InputError:
    return InputError(f"{path}: exists, and this command did not write it. Choose another name.")


def write_whole(files: Mapping[Path, bytes]) -> None:
    """None is replaced until all are written."""
    partials = {path: _partial(path) for path in map(Path.resolve, files)}
    try:
        for partial, content in zip(partials.values(), files.values(), strict=True):
            partial.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(content)
        for path, partial in partials.items():
            partial.replace(path)
    finally:
        for partial in partials.values():
            partial.unlink(missing_ok=True)


@contextmanager
def new_folder(folder: Path) -> Iterator[Path]:
    """Gives a folder to fill. Its contents move into `folder` once all are there."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: exists, and is not empty. Name a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    (partial := _partial(folder.resolve())).mkdir()
    try:
        yield partial
        for part in partial.iterdir():
            shutil.move(part, folder)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _partial(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{os.urandom(4).hex()}.partial")


def users_cache() -> Path:
    """Code is kept here, and never in a cache that a group may share."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(home).absolute() / "vaessl"
