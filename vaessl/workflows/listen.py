"""Locating the sound of a pipe or a device, as it comes."""

import itertools
import math
import os
import stat
import sys
import weakref
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.errors import InputError
from vaessl.io.arrays import GivenArray, GivenChannels
from vaessl.io.audio.band import GivenBand
from vaessl.io.audio.reading import check_rate, is_pipe
from vaessl.io.audio.recordings import chosen_columns
from vaessl.io.streams.devices import open_device
from vaessl.io.streams.pipes import Rewindable, given_format, known_channels, read_pipe, read_raw
from vaessl.io.streams.stream import Stream, capacity_of, reader_of, sleeping_until_due
from vaessl.methods.locating.live import Listener, warm_up
from vaessl.workflows.models import GivenMethods, GivenModel, open_wired

_MAX_INPUT_CHANNELS = 256


def listen(
    model: GivenModel,
    audio: str | int | BinaryIO | Iterable[np.ndarray] | None = None,
    *,
    array: GivenArray = None,
    mic_spacing_m: float | None = None,
    channels: GivenChannels = None,
    sample_rate_hz: int | None = None,
    input_channels: int | None = None,
    method: GivenMethods = None,
    sources: int = 1,
    format: str | None = None,
    band_hz: GivenBand = None,
    speed_of_sound_m_s: float | None = None,
) -> Listener:
    """An iterator with an `Estimate` for each window, as soon as its last sample is there.

    `audio` is a device's name or number, None for the default device, "-" for standard input, a
    named pipe, an open binary stream, or blocks of shape (samples, channels). `format` is that of
    raw samples: s16, s24, s32, f32, or ALSA's name for it. The rest is as in `locate`.
    """
    format = given_format(format)
    if sample_rate_hz is not None:
        check_rate(sample_rate_hz, "listen")
    if input_channels is not None and not 2 <= input_channels <= _MAX_INPUT_CHANNELS:
        raise InputError(f"input_channels = {input_channels}: use 2 to {_MAX_INPUT_CHANNELS}.")
    geometry = array, mic_spacing_m, channels, speed_of_sound_m_s
    wired, at_rate = open_wired(model, method, sources, band_hz, "listen", *geometry)
    if (localizer := at_rate(sample_rate_hz or math.inf)[0]).hears_audio:
        raise InputError(
            f"{type(localizer).__name__} is an AudioMethod: it needs a whole recording, so it "
            "cannot listen. Record a file, and give that to `locate`."
        )
    warm_up(localizer, sources)
    stream = _opened(audio, sample_rate_hz, input_channels or known_channels(wired), format, wired)
    columns = chosen_columns(stream.channels, wired.selection, stream.name)
    wired = replace(wired, channels=tuple(n + 1 for n in columns))
    localizer, band = at_rate(stream.rate_hz)
    return Listener(localizer, stream, wired, sources, band)


def _opened(
    audio: Any, rate_hz: int | None, count: int | None, format_name: str | None, wired: Array
) -> Stream:
    def piped(pipe: Any, name: str) -> Stream:
        def raw(source: Rewindable) -> Stream:
            return read_raw(source, name, rate_hz or 0, count, format_name, wired)

        stream = read_pipe(pipe, name, raw if rate_hz else None)
        if rate_hz not in (None, stream.rate_hz):
            raise InputError(
                f"{name}: its header says {stream.rate_hz} Hz, not {rate_hz}. Leave out --rate."
            )
        return sleeping_until_due(stream, capacity_of(pipe))._replace(is_live=_is_live(pipe))

    if isinstance(audio, str | Path) and is_pipe(audio):
        pipe = Path(audio).open("rb")  # noqa: SIM115 (it is closed with its stream)
        weakref.finalize((stream := piped(pipe, str(audio))).read, pipe.close)
        return stream
    if isinstance(audio, str | Path) and os.path.isfile(audio):  # noqa: PTH113
        raise InputError(f"{audio}: a file. Use `locate`, or send it to `listen -` with <.")
    if isinstance(audio, str) and audio == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped to standard input. Pipe audio, or name a device.")
        return piped(sys.stdin.buffer, "standard input")
    if audio is None or isinstance(audio, str | int | Path):
        name = str(audio) if isinstance(audio, Path) else audio
        return open_device(name, rate_hz, count or max(wired.numbers))
    if hasattr(audio, "read"):
        return piped(audio, "the stream")
    blocks = map(np.asarray, [audio] if isinstance(audio, np.ndarray) else audio)
    if (first := next(blocks, None)) is None or first.ndim != 2:
        raise InputError("audio: give blocks of the shape (samples, channels).")
    floats = (_as_floats(block, first.shape[1]) for block in itertools.chain([first], blocks))
    read = reader_of(floats, first.shape[1])
    return Stream("audio", rate_hz or SAMPLE_RATE_HZ, first.shape[1], read)


def _is_live(stream: Any) -> bool:
    with suppress(OSError, AttributeError):
        return not stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    return False


def _as_floats(block: np.ndarray, channels: int) -> np.ndarray:
    if block.shape[1:] != (channels,):
        raise InputError(f"audio: each block needs {channels} channels.")
    return np.divide(block, 2**15 if block.dtype == np.int16 else 1, dtype=np.float32)
