"""One audio file: finding it, decoding it block by block, and resampling it."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr

from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.errors import InputError, warn

AUDIO_SUFFIXES = {
    ".wav",
    ".flac",
    ".ogg",
    ".oga",
    ".opus",
    ".mp3",
    ".aif",
    ".aiff",
    ".w64",
    ".rf64",
}
UNREADABLE_SUFFIXES = {".m4a", ".aac", ".wma"}
MAX_FILE_HOURS = 24
MAX_FILES = 100_000
RATE_LIMITS_HZ = (4_000, 768_000)
BLOCK_SAMPLES = 2**17
_UNKNOWN_LENGTH = 2**62


class _ForwardOnly(soundfile.SoundFile):
    """soundfile seeks after each read, which fails at the end of a FLAC of unknown length."""

    def seekable(self) -> bool:
        return False


def find_audio(folder: Path) -> list[Path]:
    """The audio files below `folder`, without hidden ones such as macOS's `._` companions."""
    if not folder.is_dir():
        raise InputError(f"{folder}: not a folder. Check the path.")
    found: list[Path] = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for path in (Path(parent, name) for name in names if not name.startswith(".")):
            if path.suffix.lower() in AUDIO_SUFFIXES:
                found.append(path)
            elif path.suffix.lower() in UNREADABLE_SUFFIXES:
                warn(f"{path}: left out, as this format cannot be read. Convert it to WAV or FLAC.")
        if len(found) > MAX_FILES:
            raise InputError(f"{folder}: over {MAX_FILES:,} audio files. Choose a smaller folder.")
    if not found:
        raise InputError(f"{folder}: no WAV, FLAC, OGG or MP3 file in it. Check the path.")
    return sorted(found)


def read_mono(path: Path) -> np.ndarray:
    with open_audio(path) as file:
        blocks = resample((block[:, :1] for block in read_blocks(file, path)), file.samplerate)
        return np.concatenate(list(blocks))[:, 0]


def resample(blocks: Iterable[np.ndarray], rate_hz: float) -> Iterator[np.ndarray]:
    if rate_hz == SAMPLE_RATE_HZ:
        yield from blocks
        return
    stream = None
    for block in blocks:
        stream = stream or soxr.ResampleStream(rate_hz, SAMPLE_RATE_HZ, block.shape[1])
        yield stream.resample_chunk(np.ascontiguousarray(block))
    if stream:
        yield stream.resample_chunk(np.ascontiguousarray(block[:0]), last=True)


def check_rate(rate_hz: float, name: str) -> None:
    low, high = RATE_LIMITS_HZ
    if not low <= rate_hz <= high:
        raise InputError(f"{name}: a sample rate of {rate_hz:g} Hz. Use {low:,} to {high:,} Hz.")


def open_audio(path: Path) -> soundfile.SoundFile:
    if not os.path.isfile(path):  # noqa: PTH113 (Path's raises on a name that is too long)
        raise InputError(f"{path}: no such file. Check the path.")
    try:
        return _ForwardOnly(os.fsencode(path) if os.name == "posix" else path)
    except (soundfile.LibsndfileError, TypeError) as error:
        cause = getattr(error, "error_string", "it has no header").rstrip(".")
        raise InputError(
            f"{path}: cannot be decoded ({cause}). Save it as 16, 24 or 32-bit WAV or FLAC."
        ) from None


def read_blocks(file: soundfile.SoundFile, path: Path) -> Iterator[np.ndarray]:
    check_rate(file.samplerate, str(path))
    max_samples = MAX_FILE_HOURS * 3600 * file.samplerate
    too_long = InputError(f"{path}: longer than the limit of {MAX_FILE_HOURS} hours. Split it.")
    truncated = InputError(f"{path}: truncated or damaged. Copy or export it again.")
    declared = file.frames if file.frames < _UNKNOWN_LENGTH else 0
    if declared > max_samples:
        raise too_long
    if _header_promises_more(file.extra_info):
        raise truncated
    samples = 0
    try:
        while len(block := file.read(BLOCK_SAMPLES, dtype="float32", always_2d=True)):
            if not np.isfinite(block).all():
                raise InputError(f"{path}: holds NaN or infinite samples. Export it again.")
            samples += len(block)
            if samples > max_samples:
                raise too_long
            yield block
    except soundfile.LibsndfileError:
        raise truncated from None
    # An MP3 without a length tag declares only an estimate.
    if samples < declared * (0.95 if file.format == "MP3" else 1):
        raise truncated
    if not samples:
        raise InputError(f"{path}: holds no samples. Export it again.")


def _header_promises_more(log: str) -> bool:
    """libsndfile reads a cut file without complaint, and says so only in its log."""
    sizes = re.search(r"(?:data|SSND|Riff size|riff) : (\d+) \(should be (\d+)\)", log)
    # A recorder that streams writes a placeholder near 2 or 4 GiB for the size it cannot know.
    placeholder = sizes and any(0 <= top - int(sizes[1]) <= 2**13 for top in (2**31, 2**32))
    cut = sizes and int(sizes[1]) > int(sizes[2]) + 1 and not placeholder
    return bool(cut) or "Junk after the last page" in log
