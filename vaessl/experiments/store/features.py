"""The feature store: one zarr group for each room or recording, named by what determines it."""

import functools
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import zarr

from vaessl.core.digests import digest
from vaessl.engine.spectra.frames import Frames, in_chunks
from vaessl.engine.spectra.stft import BINS, STFT
from vaessl.experiments.store import audio
from vaessl.experiments.store.cache import cache_folder, cached, checked_facts, own_folders, remove

CHUNK_FRAMES = 4096
_SUFFIX = ".zarr"

Builder = Callable[[dict[str, Any]], Iterable[Frames]]
"""Yields the frames, and fills the given dictionary with facts to keep beside them."""


class Entry:
    """One group. It is built when first needed, and again if it is found damaged."""

    def __init__(self, key_parts: dict[str, Any], microphones: int, build: Builder) -> None:
        self.key = digest({"format": _format(microphones), "stft": STFT} | key_parts)
        self.path = cache_folder() / f"{self.key}{_SUFFIX}"
        self._build = build

    @functools.cached_property
    def facts(self) -> dict[str, Any]:
        return self._verified(_facts)

    def read(self, start: int = 0, stop: int | None = None) -> Frames:
        return self._verified(lambda group: _read(group, start, stop))

    def _verified(self, reader: Callable[[zarr.Group], Any]) -> Any:
        return cached(
            self.path,
            lambda path: reader(zarr.open_group(path, mode="r")),
            lambda path: _write(path, self._build),
        )


def list_entries() -> list[dict[str, Any]]:
    """Those of features, and those of audio."""
    entries = []
    for path in own_folders(_SUFFIX, audio.SUFFIX):
        try:
            is_audio = path.suffix == audio.SUFFIX
            facts = audio.facts_in(path) if is_audio else _facts(zarr.open_group(path, mode="r"))
        except Exception:
            facts = {"name": "(damaged)", "frames": 0}
        size = sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
        entries.append(facts | {"key": path.stem, "bytes": size})
    return entries


def clear_entries() -> int:
    remove(folders := own_folders(_SUFFIX, audio.SUFFIX))
    return len(folders)


def _format(microphones: int) -> int:
    """Format 2 only widens format 1, so a pair's groups keep their format, and their names."""
    return 1 if microphones == 2 else 2


def _checksum(chunk: Frames) -> int:
    return zlib.crc32(chunk.level_db.data, zlib.crc32(chunk.phase.data))


def _write(path: Path, build: Builder) -> None:
    group = zarr.open_group(path, mode="w")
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


def _facts(group: Any) -> dict[str, Any]:
    return checked_facts(group.attrs["facts"], group.attrs["digest"])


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
