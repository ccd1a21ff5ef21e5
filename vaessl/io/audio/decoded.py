"""What a decoder makes of a file."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vaessl.core.errors import InputError

RATE_LIMITS_HZ = (4_000, 768_000)
BLOCK_SAMPLES = 2**17


@dataclass(frozen=True)
class Codec:
    """What a codec that is meant for loudspeakers has done to the channels, counted from 1."""

    is_lossy: bool = False
    lfe_channel: int | None = None
    """The channel of which it may keep only the bass."""
    order: tuple[int, ...] = ()
    """Where each channel of the original has gone, if they were reordered."""
    added_channel: int | None = None
    """An empty one, which fills the nearest layout that it has."""


@dataclass(frozen=True)
class Decoded:
    channels: int
    rate_hz: int
    codec: Codec
    blocks: Iterator[np.ndarray]
    """Of shape (samples, channels), in single precision. All but the last are equally long."""
    declared: int = 0
    """The number of samples, where it is known."""
    repair: str = ""
    """What was wrong with the header, if the sound could be read in spite of it."""
    late_s: float = 0
    """The silence that was put first, since the sound starts this long after the picture."""


def truncated(path: Path) -> InputError:
    return InputError(f"{path}: truncated or damaged. Copy or export it again.")
