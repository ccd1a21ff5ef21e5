"""Where the samples of a WAV, RF64, Wave64 or AIFF file really are, whatever its header says.

A recorder writes the sizes last. If it crashes they are zero or stale, and if it streams they are
a placeholder. libsndfile believes them, and would drop the rest without a word.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

_MAX_CHUNKS = 1000
_MAX_PADDING = 4096
_TAGS = (b"ID3", b"TAG", b"APETAGEX")
_METADATA = (b"LIST", b"id3 ", b"iXML", b"bext", b"cue ", b"JUNK", b"_PMX")


class _Container(NamedTuple):
    first_chunk: int
    chunk_header: struct.Struct
    counts_header: bool
    alignment: int
    audio_chunk: bytes


_RIFF = _Container(12, struct.Struct("<4sI"), False, 2, b"data")
_CONTAINERS = {
    b"RIFF": _RIFF,
    b"RF64": _RIFF,
    b"RIFX": _Container(12, struct.Struct(">4sI"), False, 2, b"data"),
    b"FORM": _Container(12, struct.Struct(">4sI"), False, 2, b"SSND"),
    b"riff": _Container(40, struct.Struct("<4s12xQ"), True, 8, b"data"),
}


@dataclass(frozen=True)
class Samples:
    """The bytes from `start` to the end of the file, of which the header admits `declared`."""

    start: int
    declared: int | None
    """None for a placeholder, which is no fault."""


def undeclared_samples(file: BinaryIO, length: int) -> Samples | None:
    """None if the header is right. Raises `ValueError` with the cause, if it cannot be mended."""
    if not (container := _CONTAINERS.get(magic := _read(file, 0, 4))):
        return None
    chunks = _chunks(file, container, container.first_chunk, length)
    if not (audio := next((chunk for chunk in chunks if chunk[0] == container.audio_chunk), None)):
        return None
    _, start, size = audio
    if magic == b"RF64" and size == 2**32 - 1:
        size = int.from_bytes(_read(file, 28, 8), "little")
    end = start + size
    if magic == b"FORM":
        start += 8 + int.from_bytes(_read(file, start, 4), "big")
    is_placeholder = any(abs(top - size) <= 2**24 + 8 for top in (2**31, 2**32, 2**63, 2**64))
    if end > length + 1:
        if not is_placeholder:
            raise ValueError("truncated or damaged. Copy or export it again")
        return Samples(start, None)
    # Some writers leave out the padding that should follow a chunk of odd size.
    ends = dict.fromkeys([end + -size % container.alignment, end])
    if any(_is_metadata(file, container, each, length) for each in ends):
        return None
    return Samples(start, max(end - start, 0))


def _chunks(
    file: BinaryIO, container: _Container, at: int, length: int
) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's name, the start of its content, and its size."""
    header = container.chunk_header
    for _ in range(_MAX_CHUNKS):
        if at + header.size > length:
            return
        name, size = header.unpack(_read(file, at, header.size))
        size = max(size - header.size * container.counts_header, 0)
        yield name, at + header.size, size
        at += header.size + size + -size % container.alignment


def _is_metadata(file: BinaryIO, container: _Container, at: int, length: int) -> bool:
    """Whether all from here on is chunks, tags or padding, and so not sound."""
    for name, start, size in _chunks(file, container, at, length):
        if not (name.isascii() and name.decode().isprintable() and start + size <= length):
            break
        if name in (container.audio_chunk, b"RIFF", b"FORM") and size:
            raise ValueError("holds several recordings, joined as files. Join them in an editor")
        at = start + size + -size % container.alignment
    rest = _read(file, at, _MAX_PADDING + 1)
    is_padding = len(rest) <= _MAX_PADDING and not rest.strip(b"\0")
    return is_padding or rest.startswith(_TAGS + _METADATA)


def _read(file: BinaryIO, at: int, count: int) -> bytes:
    file.seek(at)
    return file.read(count)
