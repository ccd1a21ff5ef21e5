"""The store's folders. Each is named by what determines it, and is whole or is built again."""

import json
import os
import re
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock

from vaessl import __version__
from vaessl.core.digests import digest
from vaessl.core.errors import InputError, warn
from vaessl.engine.tuning import ENGINE_REVISION
from vaessl.io.outputs import users_cache, write_whole

_Read = TypeVar("_Read")
ESTIMATES, MEASURED = "estimates", "measured"
"""Folders of small files, which only save time."""


def cache_folder() -> Path:
    return Path(os.environ.get("VAESSL_CACHE") or users_cache()).expanduser()


def cached(folder: Path, read: Callable[[Path], _Read], write: Callable[[Path], None]) -> _Read:
    """`read` raises unless its checksums hold. `write` fills a side folder, to be renamed."""
    with suppress(Exception):  # Absent or damaged; zarr and its codecs raise many kinds.
        return read(folder)
    with _lock_of(folder):
        if folder.exists():
            try:  # Another process may have built it while this one waited.
                return read(folder)
            except Exception as error:
                warn(f"{folder} is damaged ({error}); building it again.")
                shutil.rmtree(folder)
        (partial := folder.with_suffix(".partial")).mkdir(exist_ok=True)
        try:
            write(partial)
            partial.rename(folder)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
        return read(folder)


def remembered(key: object, measure: Callable[[], Any]) -> Any:
    """What takes reading a recording to find, as JSON keeps it."""
    file = cache_folder() / MEASURED / f"{digest([key, ENGINE_REVISION, __version__])}.json"
    with suppress(OSError, ValueError):
        return checked_facts(*json.loads(file.read_bytes()))
    found = json.loads(json.dumps(measure()))
    with suppress(OSError):
        write_whole({file: json.dumps([found, digest(found)]).encode()})
    return found


def checked_facts(facts: _Read, checksum: str) -> _Read:
    if checksum != digest(facts):
        raise ValueError("its attributes have changed")
    return facts


def own_folders(*suffixes: str) -> list[Path]:
    """Other programs may share the cache."""
    paths = (path for suffix in suffixes for path in cache_folder().glob(f"*{suffix}"))
    return sorted(path for path in paths if re.fullmatch(r"[0-9a-f]{20}", path.stem))


def remove(folders: list[Path]) -> None:
    """With what killed commands have left half made, and all that was found in any audio."""
    for path in (path for own in (ESTIMATES, MEASURED) for path in cache_folder().glob(f"{own}/*")):
        if re.fullmatch(r"[0-9a-f]{20}", path.stem):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    for path in folders + own_folders(".partial"):
        with _lock_of(path):
            shutil.rmtree(path, ignore_errors=True)


def _lock_of(path: Path) -> FileLock:
    try:
        (locks := path.parent / "locks").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path.parent}: {error.strerror}. Set VAESSL_CACHE to a folder you can write to."
        ) from None
    return FileLock(locks / f"{path.stem}.lock")
