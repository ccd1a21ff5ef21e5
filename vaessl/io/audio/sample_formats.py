"""Samples without their header. libsndfile decodes them, for files and pipes alike."""

import io
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import soundfile

from vaessl.io.audio.headers import Samples

_WIDTHS = dict.fromkeys(["PCM_S8", "PCM_U8", "ULAW", "ALAW"], 1)
_WIDTHS |= {"PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}


class ForwardOnly(soundfile.SoundFile):
    """soundfile seeks after each read, which fails at the end of a FLAC of unknown length."""

    def seekable(self) -> bool:
        return False


class SampleFormat(NamedTuple):
    rate_hz: int
    channels: int
    subtype: str
    endian: str = "LITTLE"

    @staticmethod
    def of(header: soundfile.SoundFile, samples: Samples) -> "SampleFormat":
        is_big = header.endian == "BIG" or (
            header.format in ("AIFF", "AU") and header.endian != "LITTLE"
        )
        # `arecord -f S24_LE` writes 24 bits into 4 bytes.
        is_padded = header.subtype == "PCM_24" and samples.slot_bytes == 4
        subtype = "PCM_32" if is_padded else header.subtype
        return SampleFormat(
            header.samplerate, header.channels, subtype, "BIG" if is_big else "LITTLE"
        )

    @property
    def frame_bytes(self) -> int:
        """0 for a compressed format."""
        return self.channels * _WIDTHS.get(self.subtype, 0)

    def open(self, source: Any) -> soundfile.SoundFile:
        return ForwardOnly(source, "r", *self, "RAW")

    def decoder(self) -> Callable[[bytes], np.ndarray]:
        """It gives shape (samples, channels), in single precision."""
        if (self.subtype, self.endian) == ("PCM_16", "LITTLE"):  # The commonest needs no library.
            return lambda content: _from_bytes(content, self.channels)
        file = self.open(feed := _Feed())

        def decode(content: bytes) -> np.ndarray:
            feed.content = memoryview(content)
            samples = file.buffer_read(len(content) // self.frame_bytes, "float32")
            return np.frombuffer(samples, np.float32).reshape(-1, self.channels)

        return decode


def _from_bytes(content: bytes, channels: int) -> np.ndarray:
    samples = np.frombuffer(content, "<i2", len(content) // (2 * channels) * channels)
    return from_16_bits(samples.reshape(-1, channels))


def from_16_bits(samples: np.ndarray) -> np.ndarray:
    """Several times faster than libsndfile. Each channel comes in one piece, as it is used."""
    floats = samples.astype(np.float32, order="F")
    floats *= 2**-15
    return floats


class Endless(io.RawIOBase):
    """A file whose end libsndfile never reaches."""

    at = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self.at = offset + (0, self.at, 2**62)[whence]
        return self.at


class _Feed(Endless):
    content = memoryview(b"")

    def readinto(self, buffer: Any) -> int:
        part, self.content = self.content[: len(buffer)], self.content[len(buffer) :]
        buffer[: len(part)] = part
        return len(part)
