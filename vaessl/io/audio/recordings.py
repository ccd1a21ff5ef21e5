"""A recording: the chosen channels of one file, of a set of mono files, or of a numpy array."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import soundfile

from vaessl.core.array import MAX_MICROPHONES
from vaessl.core.errors import InputError, warn
from vaessl.core.presets import ARRAYS, RAW_CHANNELS
from vaessl.io.audio.band import WHOLE_BAND, Band
from vaessl.io.audio.decoded import BLOCK_SAMPLES, Codec, Decoded
from vaessl.io.audio.mono_sets import existing_recording, microphone_files
from vaessl.io.audio.reading import check_rate, check_samples, find_audio, open_audio
from vaessl.io.audio.sound_files import native_name

Selection = tuple[int, ...] | int
"""Channels, counted from 1; or a count, if the audio must hold just that many."""
_MIXES = {
    "foa": (4, "Ambisonic B-format", "Use the same recordings in mic_dev or mic_eval"),
    "stereo": (2, "a stereo mix of B-format", "Use STARSS23, which it was made from"),
}
DCASE_RATES_HZ = (24_000, 48_000)
MIX_FOLDERS = tuple(_MIXES)


@dataclass(frozen=True)
class Recording:
    name: str
    rate_hz: float
    channels: tuple[int, ...]
    blocks: Iterator[np.ndarray]
    """Of shape (samples, channels), at the recording's own rate."""
    codec: Codec = field(default_factory=Codec)
    band: Band = WHOLE_BAND

    def in_order(self, columns: Sequence[int]) -> "Recording":
        blocks = (block[:, list(columns)] for block in self.blocks)
        return replace(self, channels=tuple(self.channels[n] for n in columns), blocks=blocks)


def find_recordings(given: Iterable[Path], selection: Selection | None) -> list[Path]:
    """Files, and the audio below folders. A set of mono files counts once, by its first."""
    recordings, members = [], set()
    for path in (p for g in given for p in (find_audio(g) if g.is_dir() else [g])):
        if path not in members:
            files = [path]
            with suppress(InputError):  # It is reported when the recording is read.
                files = files_of(path, selection)
            members |= set(files) if len(files) > 1 else set()
            recordings.append(files[0])
    return recordings


def files_of(path: Path, selection: Selection | None) -> list[Path]:
    """Without a selection, the size of the array is not known."""
    numbers = channel_numbers(selection or ())
    with_spare = [n for name, n in RAW_CHANNELS.items() if ARRAYS[name].channels == selection]
    sizes = [max(numbers, default=0), *with_spare]
    chosen = selection if isinstance(selection, tuple) else ()
    return microphone_files(existing_recording(path) or path, sizes, chosen)


def channel_count(path: Path) -> int:
    first, *others = files_of(path, None)
    with open_audio(first) as file:
        return file.channels + len(others)


def header_of(path: Path, selection: Selection) -> Decoded | None:
    """None if it has a fault, which is reported when the recording is read."""
    with suppress(InputError), open_audio(files_of(path, selection)[0]) as file:
        return file
    return None


def open_recording(path: Path, selection: Selection, band: Band = WHOLE_BAND) -> Recording:
    paths, forms = files_of(path, selection), set()
    for member in paths:
        with open_audio(member) as file:
            forms.add((file.channels, file.rate_hz))
    if len(forms) > 1:
        raise InputError(f"{path}: its set differs in sample rate or channels. Export it again.")
    refuse_mix(path, file.channels, file.rate_hz)
    if (added := file.codec.added_channel) and channel_numbers(selection) == (1, 2, 3, 4):
        selection = tuple(number for number in range(1, 6) if number != added)
        warn(f"{path}: its encoder added an empty channel {added}, so the other four are read.")
    columns = chosen_columns(file.channels * len(paths), selection, str(path))
    if file.codec.is_lossy:  # The same words for every file, so they appear once.
        warn(
            "MP3, OGG and AAC lose the phase between channels, unless saved at high quality. "
            "That pulls estimates towards 0°; prefer WAV or FLAC."
        )
    channels = tuple(column + 1 for column in columns)
    return Recording(
        str(path), file.rate_hz, channels, _side_by_side(paths, columns), file.codec, band
    )


def in_memory(audio: np.ndarray, rate_hz: float, selection: Selection) -> Recording:
    check_rate(rate_hz, "audio")
    if audio.ndim > 2 or (audio.ndim == 2 and audio.shape[0] < audio.shape[1]):
        raise InputError(f"audio: has shape {audio.shape}. Give it the shape (samples, channels).")
    columns = chosen_columns(audio.shape[1] if audio.ndim == 2 else 1, selection, "audio")
    check_samples(audio, "audio", rate_hz)
    firsts = range(0, len(audio), BLOCK_SAMPLES)
    blocks = (audio[first : first + BLOCK_SAMPLES, columns].astype(np.float32) for first in firsts)
    return Recording("audio", rate_hz, tuple(column + 1 for column in columns), blocks)


def channel_numbers(selection: Selection) -> tuple[int, ...]:
    return tuple(range(1, selection + 1)) if isinstance(selection, int) else selection


def chosen_columns(count: int, selection: Selection, name: str) -> list[int]:
    if count < 2:
        raise InputError(
            f"{name}: mono. Record all microphones into one file, or name their files "
            "take_ch1.wav, take_ch2.wav and so on. take-01.wav will do, if there is just one file "
            "for each channel of --array."
        )
    if not isinstance(selection, int):
        if max(selection) > count:
            raise InputError(
                f"{name}: has {count} channels, so no channel {max(selection)}. Record with all "
                "of the array's channels, or correct --array or --channels."
            )
        return [channel - 1 for channel in selection]
    if count != selection or count > MAX_MICROPHONES:
        wanted = min(selection, MAX_MICROPHONES)
        choice = (
            f"Choose them, as in --channels {','.join(map(str, range(1, wanted + 1)))}, or give"
        )
        raise InputError(
            f"{name}: has {count} channels, for {wanted} microphones. "
            f"{choice if count > wanted else 'Give'} the --array that recorded it."
        )
    return list(range(count))


def _side_by_side(paths: Sequence[Path], columns: list[int]) -> Iterator[np.ndarray]:
    if len(paths) > 1:  # Each is one channel, so the others need no decoding.
        paths, columns = [paths[column] for column in columns], list(range(len(columns)))
    with ExitStack() as stack:
        streams = [stack.enter_context(open_audio(path)).blocks for path in paths]
        for blocks in itertools.zip_longest(*streams, fillvalue=np.empty((0, 1))):
            if len(set(map(len, blocks))) > 1:
                raise InputError(
                    f"{paths[0]}: the files of its set differ in length, so they may not be in "
                    "step. Export them again, over the same stretch of time."
                )
            yield (np.hstack(blocks) if len(blocks) > 1 else blocks[0])[:, columns]


def refuse_mix(path: Path, channels: int | None = None, rate_hz: float = 0) -> None:
    """By its folder's name. With `channels`, only if the audio has the form of those sets too."""
    for kind, (count, title, remedy) in _MIXES.items():
        is_in_it = {f"{kind}_dev", f"{kind}_eval"} & set(path.absolute().parts[-3:])
        if is_in_it and (channels is None or (channels == count and rate_hz in DCASE_RATES_HZ)):
            raise InputError(f"{path}: {title}, which is no array of microphones. {remedy}.")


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
