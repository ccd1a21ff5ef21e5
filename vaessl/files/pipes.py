"""Audio from a pipe: WAV, whose header need not know its length, or raw 16-bit samples."""

import math
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from vaessl.errors import InputError, warn
from vaessl.files.audio import check_rate

_READ_BYTES, _MAX_CHUNK_BYTES = 2**16, 2**24
# A recorder that cannot know the length writes 0, or a number near the largest.
_UNKNOWN_FROM_BYTES = 0x7FF0_0000
_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_HOW = "Send WAV, or for raw 16-bit samples give --rate."


class Stream(NamedTuple):
    name: str
    rate_hz: float
    channels: int
    blocks: Iterator[np.ndarray]
    """Of shape (samples, channels), in floats or 16-bit integers."""


def read_pipe(pipe: BinaryIO, name: str, rate_hz: int | None, channels: int | None) -> Stream:
    """Without a WAV header, `rate_hz` and `channels` say what the samples are."""
    if not (start := _exactly(pipe, 12)):
        raise InputError(f"{name}: is empty. Check the program that should write to it.")
    if start[:4] not in (b"RIFF", b"RF64") or start[8:] != b"WAVE":
        if not rate_hz:
            raise InputError(f"{name}: does not begin like a WAV file. {_HOW}")
        if not channels:
            raise InputError(
                f"{name}: how many channels have these raw samples? Give --input-channels."
            )
        return Stream(
            name,
            rate_hz,
            channels,
            _blocks(pipe, name, start, channels, 2, False, math.inf),
        )
    form = b""
    while (head := _exactly(pipe, 8))[:4] != b"data" or len(head) < 8:
        if len(head) < 8 or (size := int.from_bytes(head[4:], "little")) > _MAX_CHUNK_BYTES:
            raise InputError(f"{name}: its WAV header is damaged or cut short. {_HOW}")
        body = _exactly(pipe, size + size % 2)
        form = body if head[:4] == b"fmt " else form
    kind, count, own_hz, _, _, bits, _, subkind = struct.unpack_from(
        "<HHIIHH8sH", form.ljust(26, b"\0")
    )
    kind, width = subkind if kind == _EXTENSIBLE else kind, -(-bits // 8)
    if not count or width not in {_INTEGER: (1, 2, 3, 4), _FLOAT: (4, 8)}.get(kind, ()):
        raise InputError(
            f"{name}: this kind of WAV cannot be read from a pipe. Send PCM or floats."
        )
    if rate_hz not in (None, own_hz):
        raise InputError(f"{name}: is WAV at {own_hz} Hz, not {rate_hz}. Leave out --rate.")
    check_rate(own_hz, name)
    size = int.from_bytes(head[4:], "little")
    length = size if 0 < size < _UNKNOWN_FROM_BYTES else math.inf
    return Stream(
        name, own_hz, count, _blocks(pipe, name, b"", count, width, kind == _FLOAT, length)
    )


def _exactly(pipe: BinaryIO, count: int) -> bytes:
    """Fewer only at the end."""
    content = b""
    while len(content) < count and (more := pipe.read(count - len(content))):
        content += more
    return content


def _blocks(
    pipe: BinaryIO,
    name: str,
    pending: bytes,
    channels: int,
    width: int,
    is_float: bool,
    left: float,
) -> Iterator[np.ndarray]:
    read = getattr(pipe, "read1", pipe.read)  # What is there, with no wait for more.
    while left and (more := read(int(min(_READ_BYTES, left)))):
        pending, left = pending + more, left - len(more)
        if whole := len(pending) - len(pending) % (channels * width):
            yield _decoded(pending[:whole], width, is_float).reshape(-1, channels)
            pending = pending[whole:]
    if not left and len(_exactly(pipe, _READ_BYTES)) == _READ_BYTES:
        warn(f"{name}: more follows the length that its WAV header states, and is left unread.")


def _decoded(content: bytes, width: int, is_float: bool) -> np.ndarray:
    if is_float:
        return np.frombuffer(content, f"<f{width}").astype(np.float32)
    if width == 2:
        return np.frombuffer(content, "<i2")
    widened = np.zeros((len(content) // width, 4), np.uint8)
    widened[:, -width:] = np.frombuffer(content, np.uint8).reshape(-1, width)
    if width == 1:  # Only these are unsigned.
        widened[:, -1] ^= 0x80
    return widened.view("<i4")[:, 0].astype(np.float32) / 2**31
