"""WAV, FLAC and the other formats of libsndfile, with the sound that their headers leave out."""

import io
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import soundfile

from vaessl.core.errors import InputError, warn
from vaessl.io.audio.decoded import BLOCK_SAMPLES, Codec, Decoded, truncated
from vaessl.io.audio.headers import undeclared_samples, untagged_length
from vaessl.io.audio.sample_formats import ForwardOnly, SampleFormat, from_16_bits

SUFFIXES = {
    f".{name}"
    for name in "wav wave bwf rf64 w64 aif aiff aifc caf au flac ogg oga opus mp3".split()  # noqa: SIM905
}
_UNKNOWN_LENGTH = 2**62
_HEAD_BYTES = 1024
_FLAC_COUNT = slice(21, 26)
_LONGEST_OGG_PAGE = 2**16
_OPUS_MAPPING = 10
_VORBIS_ORDERS = {
    3: (1, 3, 2),
    5: (1, 3, 2, 4, 5),
    6: (1, 3, 2, 6, 4, 5),
    7: (1, 3, 2, 7, 6, 4, 5),
    8: (1, 3, 2, 8, 6, 7, 4, 5),
}


class _Part(io.RawIOBase):
    """Some of a file's bytes, with the first few replaced."""

    def __init__(self, file: BinaryIO, start: int, stop: int, head: bytes = b"") -> None:
        self._file, self._start, self._length, self._head = file, start, stop - start, head
        self._at = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._length)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._start + self._at)
        content = self._file.read(max(min(len(buffer), self._length - self._at), 0))
        head = self._head[self._at : self._at + len(content)]
        buffer[: len(content)] = head + content[len(head) :]
        self._at += len(content)
        return len(content)


def is_foreign_caf(path: Path) -> bool:
    """CAF may hold any codec. libsndfile lacks AAC, and Apple Lossless as FFmpeg writes it."""
    try:
        return path.suffix.lower() == ".caf" and not soundfile.info(native_name(path))
    except soundfile.LibsndfileError:
        return True


@contextmanager
def decode(path: Path) -> Iterator[Decoded]:
    with ExitStack() as stack:
        try:
            decoded = _opened(path, stack)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Check the file.") from None
        except (soundfile.LibsndfileError, TypeError) as error:
            cause = getattr(error, "error_string", "it has no header").rstrip(".")
            raise InputError(
                f"{path}: cannot be decoded ({cause}). Save it as 16, 24 or 32-bit WAV or FLAC."
            ) from None
        except ValueError as error:
            raise InputError(f"{path}: {error}.") from None
        yield decoded


def native_name(path: Path) -> bytes | Path:
    return os.fsencode(path) if os.name == "posix" else path


def _opened(path: Path, stack: ExitStack) -> Decoded:
    raw, length = stack.enter_context(path.open("rb")), path.stat().st_size
    head, samples = raw.read(_HEAD_BYTES), undeclared_samples(raw, length)
    source: Any = native_name(path)
    if head.startswith(b"OggS"):
        source = _Part(raw, 0, length := untagged_length(raw, length))
    file = stack.enter_context(ForwardOnly(source))
    declared, repair = file.frames if file.frames < _UNKNOWN_LENGTH else 0, ""
    codec = Codec(is_lossy=file.format == "MP3")
    if samples:
        if not soundfile.check_format("RAW", file.subtype):
            raise ValueError("its header gives a wrong length. Export it again")
        form = SampleFormat.of(file, samples)
        file = stack.enter_context(form.open(_Part(raw, samples.start, length)))
        declared = file.frames
        if samples.declared is not None and declared:
            share = samples.declared / (length - samples.start)
            repair = _more_than_declared(share * declared, declared, file.samplerate)
    elif head.startswith(b"fLaC"):
        # With its count of samples blanked, the file is decoded to its true end.
        blanked = head[: _FLAC_COUNT.start] + bytes([head[_FLAC_COUNT.start] & 0xF0]) + bytes(4)
        file = stack.enter_context(
            ForwardOnly(_Part(raw, 0, untagged_length(raw, length), blanked))
        )
    elif head.startswith(b"OggS"):
        raw.seek(max(length - _LONGEST_OGG_PAGE, 0))
        if raw.read().rpartition(b"OggS\0")[2][9:13] != head[14:18]:
            raise ValueError("holds several streams, of which one would be read. Export it as WAV")
        if "Junk after the last page" in file.extra_info:
            raise ValueError("truncated or damaged. Copy or export it again")
        codec = _ogg_codec(head, file.channels)
    blocks = _blocks(file, declared, path)
    return Decoded(file.channels, file.samplerate, codec, blocks, declared, repair)


def _ogg_codec(head: bytes, channels: int) -> Codec:
    """Vorbis and Opus order surround channels in their own way, and libsndfile leaves them so."""
    opus = head.partition(b"OpusHead")[2]
    if opus[_OPUS_MAPPING : _OPUS_MAPPING + 1] not in (b"", b"\1"):  # Separate channels.
        return Codec(is_lossy=True)
    keeps_the_order = b"SoX" in head or b"libsndfile" in head
    order = () if keeps_the_order else _VORBIS_ORDERS.get(channels, ())
    return Codec(is_lossy=True, lfe_channel=channels if 6 <= channels <= 8 else None, order=order)


def _blocks(file: soundfile.SoundFile, declared: int, path: Path) -> Iterator[np.ndarray]:
    samples, has_16_bits = 0, file.subtype == "PCM_16"
    while True:
        # A read stops at the declared end, so that junk after it cannot spoil the last block.
        count = min(BLOCK_SAMPLES, declared - samples) if samples < declared else BLOCK_SAMPLES
        try:
            block = file.read(count, "int16" if has_16_bits else "float32", always_2d=True)
        except soundfile.LibsndfileError:
            if declared and samples == declared:
                return
            raise truncated(path) from None
        if not len(block):
            break
        samples += len(block)
        yield from_16_bits(block) if has_16_bits else block
    # An MP3 without a length tag declares only an estimate.
    if samples < declared * (0.95 if file.format == "MP3" else 1):
        raise truncated(path)
    if samples > declared > 0:
        warn(f"{path}: {_more_than_declared(declared, samples, file.samplerate)}")


def _more_than_declared(declared: float, samples: int, rate_hz: int) -> str:
    return (
        f"its header covers {declared / rate_hz:.2f} s, but it holds {samples / rate_hz:.2f} s, as "
        "if the recorder had crashed. All of it was read; export it again for other programs."
    )
