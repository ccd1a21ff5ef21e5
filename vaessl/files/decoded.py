"""What a decoder makes of a file."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vaessl.errors import InputError

BLOCK_SAMPLES = 2**17


@dataclass(frozen=True)
class Decoded:
    channels: int
    rate_hz: int
    is_lossy: bool
    blocks: Iterator[np.ndarray]
    """Of shape (samples, channels), in single precision. All but the last are equally long."""
    declared: int = 0
    """The number of samples, where it is known."""
    repair: str = ""
    """What was wrong with the header, if the sound could be read in spite of it."""


def truncated(path: Path) -> InputError:
    return InputError(f"{path}: truncated or damaged. Copy or export it again.")
