"""Audio from a pipe: WAV, AIFF, AU or FLAC, which need not know its length, or raw samples."""

import io
import math
from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np
import soundfile

from vaessl.core.array import Array
from vaessl.core.errors import InputError, inform, warn
from vaessl.core.presets import ARRAYS, RAW_CHANNELS
from vaessl.io.audio.headers import is_placeholder, stated_samples
from vaessl.io.audio.reading import check_rate
from vaessl.io.audio.sample_formats import ForwardOnly, SampleFormat
from vaessl.io.streams.stream import Stream

_TAGS_BYTES, _MAX_HEADER_BYTES = 2**16, 2**24
_WITH_HEADER = (b"RIFF", b"RIFX", b"RF64", b"riff", b"FORM", b".snd", b"dns.")
_FILES_ONLY = {b"OggS": "Ogg", b"caff": "CAF", b"ID3\3": "MP3", b"ID3\4": "MP3"}
_HOW = "Send WAV, AU or FLAC, or for raw samples give --rate."


RawReader = Callable[["Rewindable"], Stream]
_OWN_FORMATS = {"s16": "PCM_16", "s24": "PCM_24", "s32": "PCM_32", "f32": "FLOAT"}
_ALSA_SUBTYPES = {"S16_": "PCM_16", "S24_": "PCM_32", "S24_3": "PCM_24", "S32_": "PCM_32"}
_ALSA_SUBTYPES |= {"FLOAT_": "FLOAT", "FLOAT64_": "DOUBLE"}
_FORMATS = (
    {name: (subtype, "LITTLE") for name, subtype in _OWN_FORMATS.items()}
    | {f"{name}LE": (subtype, "LITTLE") for name, subtype in _ALSA_SUBTYPES.items()}
    | {f"{name}BE": (subtype, "BIG") for name, subtype in _ALSA_SUBTYPES.items()}
    | {"S8": ("PCM_S8", "LITTLE"), "U8": ("PCM_U8", "LITTLE")}
    | {"MU_LAW": ("ULAW", "LITTLE"), "A_LAW": ("ALAW", "LITTLE")}
)
_PADDED = ("S24_LE", "S24_BE")
_MIN_TESTED_SAMPLES = 3000
# Misread samples fill the whole range. Real ones are this seldom above half of it.
_LOUD_SHARE = 0.1


class Rewindable(io.RawIOBase):
    """A pipe as a file. It keeps what it has read until `forget`, so a header can be read again."""

    def __init__(self, pipe: BinaryIO) -> None:
        self._pipe, self._kept, self._first, self.at = pipe, b"", 0, 0
        self.error: BaseException | None = None

    def seek(self, offset: int, whence: int = 0) -> int:
        self.at = offset + (0, self.at, 2**62)[whence]  # libsndfile must never reach its end.
        return self.at

    def read(self, count: int = -1) -> bytes:
        """Fewer only at the end."""
        return self._taken(count, count, self._pipe.read)

    def readinto(self, buffer: Any) -> int:
        """For libsndfile: what is there, with no wait for more. It would swallow Ctrl-C."""
        try:
            content = self._taken(1, len(buffer), getattr(self._pipe, "read1", self._pipe.read))
        except BaseException as error:
            content, self.error = b"", error
        buffer[: len(content)] = content
        return len(content)

    def forget(self) -> None:
        if self.error:
            raise self.error
        self._kept, self._first = self._kept[self.at - self._first :], self.at

    def _taken(self, least: int, most: int, read: Callable[[int], bytes]) -> bytes:
        offset = self.at - self._first
        while len(self._kept) < offset + least and offset < _MAX_HEADER_BYTES:
            if not (more := read(offset + most - len(self._kept))):
                break
            self._kept += more
        content = self._kept[offset : offset + most]
        self.at += len(content)
        return content


def read_pipe(pipe: BinaryIO, name: str, raw: RawReader | None) -> Stream:
    """`raw` reads what has no header."""
    source = Rewindable(pipe)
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
            stream = raw(source)
        else:
            raise InputError(f"{name}: does not begin like a WAV, AU or FLAC file. {_HOW}")
    except soundfile.LibsndfileError:
        raise source.error or _damaged(name) from None
    check_rate(stream.rate_hz, name)
    return stream


def samples_of(source: Rewindable, name: str, form: SampleFormat, size: float = math.inf) -> Stream:
    """Of the next `size` bytes."""
    start = source.at

    def read(count: int) -> np.ndarray:
        left = size - (source.at - start)
        content = source.read(int(max(min(count * form.frame_bytes, left), 0)))
        source.forget()
        if not left and len(source.read(_TAGS_BYTES)) == _TAGS_BYTES:
            warn(f"{name}: more follows the length that its header states, and is left unread.")
        return form.decode(content)

    return Stream(name, form.rate_hz, form.channels, read)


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
    return samples_of(
        source, name, form, size if size > 0 and not is_placeholder(size) else math.inf
    )


def _flac(source: Rewindable, name: str) -> Stream:
    source.read(12)  # libsndfile guesses the format from one read of these.
    source.seek(0)
    file = ForwardOnly(source)

    def read(count: int) -> np.ndarray:
        try:
            block = file.read(count, "float32", always_2d=True)
        except soundfile.LibsndfileError:
            raise source.error or InputError(
                f"{name}: the FLAC is damaged or cut short. Check the program that writes it."
            ) from None
        source.forget()
        return block

    return Stream(name, file.samplerate, file.channels, read)


def given_format(name: str | None) -> str | None:
    """Ours or ALSA's. No near name is offered, since it may have another width."""
    known = str(name).upper() if "_" in str(name) else name
    if known is not None and known not in _FORMATS:
        raise InputError(f"unknown format '{name}'. Choose from: {', '.join(_FORMATS)}.")
    return known


def known_channels(wired: Array) -> int | None:
    """How many a preset sends, unless it is wired to a larger recorder."""
    is_whole = wired.name in ARRAYS and max(wired.numbers) == wired.microphones
    return RAW_CHANNELS.get(wired.name) or (wired.microphones if is_whole else None)


def read_raw(
    source: Rewindable,
    name: str,
    rate_hz: int,
    channels: int | None,
    format_name: str | None,
    wired: Array,
) -> Stream:
    if not channels:
        # A guess that is too low would misread them, so there is none where some are unused.
        if max(wired.numbers) != wired.microphones:
            raise InputError(
                f"{name}: how many channels have these raw samples? Give --input-channels."
            )
        channels = wired.microphones
        inform(
            f"{name}: taking the raw samples to have {channels} channels, one for each microphone. "
            "If the recorder sends more, the angles will be wrong: give --input-channels."
        )
    stream = samples_of(
        source, name, SampleFormat(rate_hz, channels, *_FORMATS[format_name or "s16"])
    )
    if format_name in _PADDED:
        return stream._replace(read=lambda count: _low_24_bits(stream.read(count)))
    if format_name:
        return stream
    uses_low_halves = channels % 2 == 1 or any(number % 2 for number in wired.numbers)
    return stream._replace(read=_refusing_wider_samples(stream, uses_low_halves))


def _low_24_bits(block: np.ndarray) -> np.ndarray:
    """Of samples that were read as 32 bits. Some drivers leave the top byte empty, with no sign."""
    return 256 * block - np.float32(2) * (block >= 1 / 256)


def _refusing_wider_samples(stream: Stream, uses_low_halves: bool) -> Callable[[int], np.ndarray]:
    """The first stretch that is not digital silence is tested."""
    start: bytes | None = b""

    def read(count: int) -> np.ndarray:
        nonlocal start
        block = stream.read(count)
        if start is not None:
            start += (block * 2**15).astype("<i2").tobytes()
            # Twelve bytes are a whole number of samples in every format.
            start = start[(len(start) - len(start.lstrip(b"\0"))) // 12 * 12 :]
            if len(start) >= 2 * _MIN_TESTED_SAMPLES:
                if likelier := _likelier_format(start[: len(start) // 12 * 12], uses_low_halves):
                    raise InputError(
                        f"{stream.name}: the raw samples seem to be {likelier}, not s16. Give "
                        f"--format {likelier}; or --format s16, if you are sure."
                    )
                start = None
        return block

    return read


def _likelier_format(content: bytes, uses_low_halves: bool) -> str | None:
    def loud_share(format_name: str) -> float:
        samples = SampleFormat(1, 1, *_FORMATS[format_name]).decode(content)
        return float(np.mean(~(np.abs(samples) < 0.5)))

    # 16 bits that are widened to 32 leave every other 16-bit sample empty.
    is_widened = uses_low_halves and not np.frombuffer(content, "<i2")[::2].any()
    if not is_widened and loud_share("s16") < _LOUD_SHARE:
        return None
    return next((n for n in ("s32", "f32", "s24") if loud_share(n) < _LOUD_SHARE / 10), None)
