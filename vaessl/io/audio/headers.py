"""Where the samples of WAV, RF64, Wave64, AIFF or AU really are, whatever the header says.

A recorder writes the sizes last. If it crashes they are zero or stale, and if it streams they are
a placeholder. libsndfile believes them, and would drop the rest without a word.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO, NamedTuple

_MAX_CHUNKS = 1000
_MAX_PADDING = 4096
_ID3V1_BYTES, _APE_FOOTER = 128, struct.Struct("<8s4xI4xI8x")
_AU_BYTE_ORDERS: dict[bytes, str] = {b".snd": ">", b"dns.": "<"}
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
    """Where the samples start, and how many bytes of them the header admits."""

    start: int
    declared: int | None
    """None for a placeholder, which is no fault."""
    slot_bytes: int = 0
    """The room that WAV gives each sample, which may be more than its bits need."""


def stated_samples(file: BinaryIO, length: float) -> Samples | None:
    """What the header says. It reads no further than the first sample, so a pipe will do."""
    if order := _AU_BYTE_ORDERS.get(magic := _read(file, 0, 4)):
        start, size = struct.unpack(f"{order}II", _read(file, 4, 8).ljust(8, b"\0"))
        return Samples(start, size)
    if not (container := _CONTAINERS.get(magic)):
        return None
    slot_bytes = 0
    for name, start, size in _chunks(file, container, container.first_chunk, length):
        if name == b"fmt " and magic != b"RIFX":
            channels, frame_bytes = struct.unpack("<2xH8xH", _read(file, start, 14).ljust(14))
            slot_bytes = frame_bytes // max(channels, 1)
        elif name == container.audio_chunk:
            if magic == b"RF64" and size == 2**32 - 1:
                size = int.from_bytes(_read(file, 28, 8), "little")
            lead = 8 + int.from_bytes(_read(file, start, 4), "big") if magic == b"FORM" else 0
            return Samples(start + lead, size - lead, slot_bytes)
    return None


def is_placeholder(size: int) -> bool:
    return any(abs(top - size) <= 2**24 + 16 for top in (2**31, 2**32, 2**63, 2**64))


def undeclared_samples(file: BinaryIO, length: int) -> Samples | None:
    """None if the header is right. Raises `ValueError` with the cause, if it cannot be mended."""
    container = _CONTAINERS.get(_read(file, 0, 4))
    if not (container and (samples := stated_samples(file, length))):
        return None
    size = samples.declared or 0
    if (end := samples.start + size) > length + 1:
        if not is_placeholder(size):
            raise ValueError("truncated or damaged. Copy or export it again")
        return replace(samples, declared=None)
    # Some writers leave out the padding that should follow a chunk of odd size.
    ends = dict.fromkeys([end + -size % container.alignment, end])
    if any(_is_metadata(file, container, each, length) for each in ends):
        return None
    return replace(samples, declared=max(size, 0))


def untagged_length(file: BinaryIO, length: int) -> int:
    """Without the ID3v1 and APE tags that tag editors append to a file of any format."""
    if length > _ID3V1_BYTES and _read(file, length - _ID3V1_BYTES, 3) == b"TAG":
        length -= _ID3V1_BYTES
    if length > _APE_FOOTER.size:
        footer = _read(file, length - _APE_FOOTER.size, _APE_FOOTER.size)
        name, size, flags = _APE_FOOTER.unpack(footer)
        if name == b"APETAGEX":  # The top flag says that the footer is repeated as a header.
            length -= size + _APE_FOOTER.size * (flags >> 31)
    return max(length, 0)


def _chunks(
    file: BinaryIO, container: _Container, at: int, length: float
) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's name, the start of its content, and its size."""
    header = container.chunk_header
    for _ in range(_MAX_CHUNKS):
        if at + header.size > length or len(head := _read(file, at, header.size)) < header.size:
            return
        name, size = header.unpack(head)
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
