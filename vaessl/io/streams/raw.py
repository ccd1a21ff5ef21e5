"""Raw samples, of which only the user can say the rate, the format and the number of channels."""

from collections.abc import Callable

import numpy as np

from vaessl.core.array import Array
from vaessl.core.errors import InputError, inform
from vaessl.core.presets import ARRAYS, RAW_CHANNELS
from vaessl.io.audio.sample_formats import SampleFormat
from vaessl.io.streams.pipes import Rewindable, samples_of
from vaessl.io.streams.stream import Stream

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
