"""Audio from a pipe: WAV, AIFF, AU or FLAC, which need not know its length, or raw samples."""

import io
import math
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import soundfile

from vaessl.errors import InputError, warn
from vaessl.files.audio.headers import is_placeholder, stated_samples
from vaessl.files.audio.reading import check_rate
from vaessl.files.audio.sample_formats import ForwardOnly, SampleFormat

_READ_BYTES, _MAX_HEADER_BYTES = 2**16, 2**24
_ENDLESS_BYTES = 2**62
_FLAC_SAMPLES = 512
_WITH_HEADER = (b"RIFF", b"RIFX", b"RF64", b"riff", b"FORM", b".snd", b"dns.")
_FILES_ONLY = {b"OggS": "Ogg", b"caff": "CAF", b"ID3\3": "MP3", b"ID3\4": "MP3"}
_HOW = "Send WAV, AU or FLAC, or for raw samples give --rate."


class Stream(NamedTuple):
    name: str
    rate_hz: float
    channels: int
    blocks: Iterator[np.ndarray]
    """Of shape (samples, channels), in floats or 16-bit integers."""


RawReader = Callable[[Iterator[bytes]], Stream]


class _Rewindable(io.RawIOBase):
    """A pipe as a file. It keeps what it has read until `forget`, so a header can be read again."""

    def __init__(self, pipe: BinaryIO) -> None:
        self._take = getattr(pipe, "read1", pipe.read)  # What is there, with no wait for more.
        self._kept, self._first, self._at = bytearray(), 0, 0
        self.error: BaseException | None = None

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, _ENDLESS_BYTES)[whence]
        return self._at

    def read(self, count: int = -1) -> bytes:
        """Fewer only at the end."""
        content = b""
        while len(content) < count and (more := self.read1(count - len(content))):
            content += more
        return content

    def read1(self, count: int) -> bytes:
        offset = self._at - self._first
        while len(self._kept) <= offset < _MAX_HEADER_BYTES and (more := self._take(_READ_BYTES)):
            self._kept += more
        content = bytes(self._kept[offset : offset + count])
        self._at += len(content)
        return content

    def readinto(self, buffer: Any) -> int:
        """For libsndfile, which would swallow an error, Ctrl-C included."""
        try:
            content = self.read1(len(buffer))
        except BaseException as error:
            content, self.error = b"", error
        buffer[: len(content)] = content
        return len(content)

    def forget(self) -> None:
        if self.error:
            raise self.error
        del self._kept[: self._at - self._first]
        self._first = self._at

    def chunks(self, left: float = math.inf) -> Iterator[bytes]:
        while left and (chunk := self.read1(int(min(_READ_BYTES, left)))):
            self.forget()
            left -= len(chunk)
            yield chunk


def read_pipe(pipe: BinaryIO, name: str, raw: RawReader | None) -> Stream:
    """`raw` reads what has no header."""
    source = _Rewindable(pipe)
    if not (magic := source.read(4)):
        raise InputError(f"{name}: is empty. Check the program that should write to it.")
    source.seek(0)
    if kind := _FILES_ONLY.get(magic):
        raise InputError(f"{name}: {kind} can be read only from a file, by `locate`. {_HOW}")
    try:
        if magic == b"fLaC":
            stream = _flac(source, name)
        elif magic in _WITH_HEADER:
            stream = _after_header(source, name)
        elif raw:
            stream = raw(source.chunks())
        else:
            raise InputError(f"{name}: does not begin like a WAV, AU or FLAC file. {_HOW}")
    except soundfile.LibsndfileError:
        raise source.error or _damaged(name) from None
    check_rate(stream.rate_hz, name)
    return stream


def decoded(chunks: Iterator[bytes], form: SampleFormat) -> Iterator[np.ndarray]:
    pending = b""
    for chunk in chunks:
        pending += chunk
        if whole := len(pending) - len(pending) % form.frame_bytes:
            yield form.decode(pending[:whole])
            pending = pending[whole:]


def _damaged(name: str) -> InputError:
    return InputError(f"{name}: its header is damaged or cut short. {_HOW}")


def _after_header(source: Any, name: str) -> Stream:
    if not (samples := stated_samples(source, _MAX_HEADER_BYTES)):
        raise _damaged(name)
    source.seek(0)
    with soundfile.SoundFile(io.BytesIO(source.read(samples.start))) as header:
        form = SampleFormat.of(header, samples)
    if not form.frame_bytes:
        raise InputError(f"{name}: {form.subtype} cannot be read from a pipe. Send PCM or floats.")
    size = samples.declared or 0

    def blocks() -> Iterator[np.ndarray]:
        is_known = size > 0 and not is_placeholder(size)
        yield from decoded(source.chunks(size if is_known else math.inf), form)
        if is_known and len(source.read(_READ_BYTES)) == _READ_BYTES:
            warn(f"{name}: more follows the length that its header states, and is left unread.")

    return Stream(name, form.rate_hz, form.channels, blocks())


def _flac(source: _Rewindable, name: str) -> Stream:
    source.read(12)  # libsndfile guesses the format from one read of these.
    source.seek(0)
    file = ForwardOnly(source)

    def blocks() -> Iterator[np.ndarray]:
        with closing(file):
            try:
                while len(block := file.read(_FLAC_SAMPLES, "float32", always_2d=True)):
                    source.forget()
                    yield block
            except soundfile.LibsndfileError:
                raise source.error or InputError(
                    f"{name}: the FLAC is damaged or cut short. Check the program that writes it."
                ) from None
            source.forget()

    return Stream(name, file.samplerate, file.channels, blocks())
