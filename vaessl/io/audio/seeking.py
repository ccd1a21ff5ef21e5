"""A part of a recording, without decoding all that comes before it."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import soundfile

from vaessl.io.audio.recordings import Recording
from vaessl.io.audio.sound_files import native_name


def samples_of(recording: Recording, files: Sequence[Path], first: int, stop: int) -> np.ndarray:
    """`files` are the recording's. It may end before `stop`."""
    columns = [channel - 1 for channel in recording.channels]
    with suppress(soundfile.LibsndfileError, ValueError):
        wanted = [files[column] for column in columns] if len(files) > 1 else files
        samples = np.hstack([_sought(file, first, stop) for file in wanted])
        if len(samples) == stop - first and not recording.codec.is_lossy:
            return samples if len(files) > 1 else samples[:, columns]
    # Other formats, and files with a wrong header, can be read only from their start.
    parts = []
    for block in recording.blocks:
        parts.append(block[max(first, 0) : stop].copy())
        if (stop := stop - len(block)) <= 0:
            break
        first -= len(block)
    return np.concatenate(parts)


def _sought(file: Path, first: int, stop: int) -> np.ndarray:
    return soundfile.read(native_name(file), stop - first, first, None, "float32", True)[0]
