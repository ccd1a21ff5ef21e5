"""Samples without their header. libsndfile decodes them, for files and pipes alike."""

import io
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

    def decode(self, content: bytes) -> np.ndarray:
        """Shape (samples, channels), in single precision."""
        count = len(content) // self.frame_bytes
        if (self.subtype, self.endian) == ("PCM_16", "LITTLE"):
            samples = np.frombuffer(content, "<i2", count * self.channels)
            return from_16_bits(samples.reshape(-1, self.channels))
        with self.open(io.BytesIO(content)) as file:
            return file.read(count, "float32", always_2d=True)


def from_16_bits(samples: np.ndarray) -> np.ndarray:
    """Several times faster than libsndfile. Each channel comes in one piece, as it is used."""
    floats = samples.astype(np.float32, order="F")
    floats *= 2**-15
    return floats
