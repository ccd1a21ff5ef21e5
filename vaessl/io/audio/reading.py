"""One audio file: finding it, decoding it block by block, and resampling it."""

import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import soxr

from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.errors import InputError, listed, warn
from vaessl.io.audio import media, sound_files
from vaessl.io.audio.decoded import RATE_LIMITS_HZ, Decoded

MAX_FILE_HOURS = 24
MAX_FILES = 100_000
MAX_SAMPLE = 1e12
"""Far above any integer sample, and low enough for its power to fit single precision."""


def find_audio(folder: Path) -> list[Path]:
    """The audio files below `folder`, without hidden ones such as macOS's `._` companions."""
    if not folder.is_dir():
        cause = "not a folder" if folder.exists() else "no such file or folder"
        raise InputError(f"{folder}: {cause}. Check the path.")
    found, left_out = list[Path](), list[Path]()
    readable = sound_files.SUFFIXES | (media.SUFFIXES if media.is_installed() else set())
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        # Beside an array's recording, LOCATA keeps the close microphone of each source.
        is_locata = any(name.startswith("audio_array_") for name in names)
        hidden = (".", "audio_source_") if is_locata else "."
        for path in (Path(parent, name) for name in names if not name.startswith(hidden)):
            if path.suffix.lower() in readable:
                found.append(path)
            elif path.suffix.lower() in media.SUFFIXES:
                left_out.append(path)
        if len(found) > MAX_FILES:
            raise InputError(f"{folder}: over {MAX_FILES:,} audio files. Choose a smaller folder.")
    if left_out:
        warn(f"{listed(sorted(left_out))}: left out, as it needs PyAV. {media.REMEDY}.")
    if not found:
        raise InputError(f"{folder}: no WAV, FLAC, OGG or MP3 file in it. Check the path.")
    return sorted(found)


@contextmanager
def open_audio(path: Path) -> Iterator[Decoded]:
    """Its blocks hold all of the file's sound, or raise `InputError`."""
    if is_pipe(path):
        raise InputError(f"{path}: a pipe. Give it to `listen`, or save it as a file.")
    if not os.path.isfile(path):  # noqa: PTH113 (Path's raises on a name that is too long)
        raise InputError(f"{path}: no such file. Check the path.")
    is_media = path.suffix.lower() in media.SUFFIXES or sound_files.is_foreign_caf(path)
    with (media if is_media else sound_files).decode(path) as audio:
        yield replace(audio, blocks=_checked(audio, path))


def is_pipe(path: str | Path) -> bool:
    try:
        return stat.S_ISFIFO(Path(path).stat().st_mode)
    except (OSError, ValueError):
        return False


def read_mono(path: Path) -> np.ndarray:
    with open_audio(path) as audio:
        blocks = resample((block[:, :1] for block in audio.blocks), audio.rate_hz)
        return np.concatenate(list(blocks))[:, 0]


def resample(
    blocks: Iterable[np.ndarray], rate_hz: float, quality: str = "HQ", to_hz: float = SAMPLE_RATE_HZ
) -> Iterator[np.ndarray]:
    """Blocks of shape (samples, channels). `quality` is one of soxr's."""
    if rate_hz == to_hz:
        yield from blocks
        return
    stream = None
    for block in blocks:
        stream = stream or soxr.ResampleStream(rate_hz, to_hz, block.shape[1], quality=quality)
        yield stream.resample_chunk(np.ascontiguousarray(block))
    if stream:
        yield stream.resample_chunk(np.ascontiguousarray(block[:0]), last=True)


def check_rate(rate_hz: float, name: str) -> None:
    low, high = RATE_LIMITS_HZ
    if not low <= rate_hz <= high:
        raise InputError(f"{name}: a sample rate of {rate_hz:g} Hz. Use {low:,} to {high:,} Hz.")


def check_samples(
    block: np.ndarray, name: str, rate_hz: float, first: int = 0, channels: Sequence[int] = ()
) -> None:
    """`first` samples came before it. Its columns are the `channels`, or else count from 1."""
    if not block.size or (block.min() >= -MAX_SAMPLE and block.max() <= MAX_SAMPLE):
        return
    row, column = np.argwhere(~(np.abs(block, dtype=float) <= MAX_SAMPLE))[0]
    value = block[row, column]
    kind = "samples far too large for sound" if np.isfinite(value) else "NaN or infinite samples"
    raise InputError(
        f"{name}: holds {kind}: sample {first + row + 1} of channel "
        f"{channels[column] if channels else column + 1}, at {(first + row) / rate_hz:.3f} s, is "
        f"{value:.3g}. Replace them, or export it again."
    )


def _checked(audio: Decoded, path: Path) -> Iterator[np.ndarray]:
    check_rate(audio.rate_hz, str(path))
    _check_length(audio.declared, audio.rate_hz, path)
    if audio.repair:
        warn(f"{path}: {audio.repair}")
    samples = 0
    for block in audio.blocks:
        check_samples(block, str(path), audio.rate_hz, samples)
        samples += len(block)
        _check_length(samples, audio.rate_hz, path)
        yield block
    if not samples:
        raise InputError(f"{path}: holds no samples. Export it again.")


def _check_length(samples: int, rate_hz: float, path: Path) -> None:
    if samples > MAX_FILE_HOURS * 3600 * rate_hz:
        raise InputError(f"{path}: longer than the limit of {MAX_FILE_HOURS} hours. Split it.")
