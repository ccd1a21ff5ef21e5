"""The feature store: one zarr group for each room or recording, named by what determines it."""

import functools
import json
import os
import re
import shutil
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import zarr
from filelock import FileLock

from vaessl.core.digests import digest
from vaessl.core.errors import InputError, warn
from vaessl.engine.spectra.frames import Frames, in_chunks
from vaessl.engine.spectra.stft import BINS, STFT
from vaessl.io.cache import users_cache

CHUNK_FRAMES = 4096
AUDIO_SUFFIX, AUDIO_FACTS = ".audio", "facts.json"

Builder = Callable[[dict[str, Any]], Iterable[Frames]]
"""Yields the frames, and fills the given dictionary with facts to keep beside them."""


def cache_folder() -> Path:
    return Path(os.environ.get("VAESSL_CACHE") or users_cache()).expanduser()


class Entry:
    """One group. It is built when first needed, and again if it is found damaged."""

    def __init__(self, determinants: dict[str, Any], microphones: int, build: Builder) -> None:
        self.key = digest({"format": _format(microphones), "stft": STFT} | determinants)
        self.path = cache_folder() / f"{self.key}.zarr"
        self._build = build

    @functools.cached_property
    def facts(self) -> dict[str, Any]:
        return self._verified(_facts)

    def read(self, start: int = 0, stop: int | None = None) -> Frames:
        return self._verified(lambda group: _read(group, start, stop))

    def _verified(self, reader: Callable[[zarr.Group], Any]) -> Any:
        try:
            return reader(zarr.open_group(self.path, mode="r"))
        except Exception:  # Absent or damaged; zarr and its codecs raise many kinds.
            pass
        with lock_of(self.path):
            if self.path.exists():
                try:  # Another process may have built it while this one waited.
                    return reader(zarr.open_group(self.path, mode="r"))
                except Exception as error:
                    warn(f"{self.path} is damaged ({error}); building it again.")
                    shutil.rmtree(self.path)
            _write(self.path, self._build)
            return reader(zarr.open_group(self.path, mode="r"))


def list_entries() -> list[dict[str, Any]]:
    entries = []
    for path in _own_folders(".zarr") + _own_folders(AUDIO_SUFFIX):
        try:
            if path.suffix == AUDIO_SUFFIX:
                facts = json.loads((path / AUDIO_FACTS).read_bytes())
            else:
                facts = _facts(zarr.open_group(path, mode="r"))
        except Exception:
            facts = {"name": "(damaged)", "frames": 0}
        size = sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
        entries.append(facts | {"key": path.stem, "bytes": size})
    return entries


def clear_entries() -> int:
    """Remove the store's own groups, and nothing else that shares its folder."""
    groups = _own_folders(".zarr") + _own_folders(AUDIO_SUFFIX)
    for path in groups + _own_folders(".partial"):
        with lock_of(path):
            shutil.rmtree(path, ignore_errors=True)
    return len(groups)


def _own_folders(suffix: str) -> list[Path]:
    paths = cache_folder().glob(f"*{suffix}")
    return sorted(path for path in paths if re.fullmatch(r"[0-9a-f]{20}", path.stem))


def lock_of(path: Path) -> FileLock:
    try:
        (locks := path.parent / "locks").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path.parent}: {error.strerror}. Set VAESSL_CACHE to a folder you can write to."
        ) from None
    return FileLock(locks / f"{path.stem}.lock")


def _format(microphones: int) -> int:
    """Format 2 only widens format 1, so a pair's groups keep their format, and their names."""
    return 1 if microphones == 2 else 2


def _checksum(chunk: Frames) -> int:
    return zlib.crc32(chunk.level_db.data, zlib.crc32(chunk.phase.data))


def _write(path: Path, build: Builder) -> None:
    """Fill a side folder and rename it, so that readers see all of a group or none."""
    partial = path.with_suffix(".partial")
    group = zarr.open_group(partial, mode="w")
    try:
        facts: dict[str, Any] = {}
        checksums = []
        arrays: list[zarr.Array] = []
        for chunk in in_chunks(build(facts), CHUNK_FRAMES):
            # A recording shorter than a chunk gets a chunk of its own size.
            arrays = arrays or [
                group.create_array(
                    name,
                    shape=(0, width, BINS),
                    chunks=(len(chunk), width, BINS),
                    dtype="float16",
                    compressors=None,
                    dimension_names=("frame", axis, "bin"),
                )
                for name, axis, width in (
                    ("phase", "pair", chunk.microphones - 1),
                    ("level_db", "microphone", chunk.microphones),
                )
            ]
            arrays[0].append(chunk.phase)
            arrays[1].append(chunk.level_db)
            checksums.append(_checksum(chunk))
        facts |= {"frames": arrays[0].shape[0], "stft": STFT, "checksums": checksums}
        group.attrs.update(
            {"format": _format(arrays[1].shape[1]), "facts": facts, "digest": digest(facts)}
        )
        partial.rename(path)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _facts(group: zarr.Group) -> dict[str, Any]:
    facts: Any = group.attrs["facts"]
    if group.attrs["digest"] != digest(facts):
        raise ValueError("its attributes have changed")
    return facts


def _read(group: Any, start: int, stop: int | None) -> Frames:
    """zarr reads a missing chunk as zeros, a valid phase, so each chunk's checksum is checked."""
    facts = _facts(group)
    stop = facts["frames"] if stop is None else min(stop, facts["frames"])
    chunks = range(start // CHUNK_FRAMES, -(-stop // CHUNK_FRAMES))
    span = slice(chunks.start * CHUNK_FRAMES, chunks.stop * CHUNK_FRAMES)
    frames = Frames(group["phase"][span], group["level_db"][span])
    for offset, chunk in enumerate(chunks):
        part = frames[offset * CHUNK_FRAMES : (offset + 1) * CHUNK_FRAMES]
        if _checksum(part) != facts["checksums"][chunk]:
            raise ValueError(f"chunk {chunk} is missing or has changed")
    return frames[start - span.start : stop - span.start]
