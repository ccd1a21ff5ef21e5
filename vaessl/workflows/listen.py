"""Locating the sound of a pipe or a device, as it comes."""

import itertools
import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.engine.gate import check_sources
from vaessl.engine.live import Estimate, follow_live, warm_up
from vaessl.errors import InputError
from vaessl.files.arrays import GivenArray, GivenChannels, given_array, given_channels, on_channels
from vaessl.files.audio.reading import check_rate, is_pipe
from vaessl.files.audio.recordings import Recording, chosen_columns
from vaessl.files.streams.devices import open_device
from vaessl.files.streams.pipes import Stream, read_pipe
from vaessl.files.streams.raw import check_format, known_channels, read_raw
from vaessl.geometry.array import Array
from vaessl.workflows.models import as_stated, open_model

_MAX_INPUT_CHANNELS = 256


def listen(
    model: str | Path,
    audio: str | int | BinaryIO | Iterable[np.ndarray] | None = None,
    *,
    array: GivenArray = None,
    mic_spacing_m: float | None = None,
    channels: GivenChannels = None,
    sample_rate_hz: int | None = None,
    input_channels: int | None = None,
    method: str | None = None,
    sources: int = 1,
    format: str | None = None,
) -> Iterator[Estimate]:
    """An estimate for each window, as soon as its last sample is there.

    `audio` is a device's name or number, None for the default device, "-" for standard input, a
    named pipe, an open binary stream, or blocks of shape (samples, channels). `format` is that of
    raw samples: s16, s24, s32 or f32. The rest is as in `locate`.
    """
    stated, chosen = given_array(array, mic_spacing_m, "listen"), given_channels(channels, "listen")
    check_format(format)
    localizer = open_model(str(model), stated, method)
    wired = on_channels(as_stated(localizer.array, stated, str(model)), chosen)
    check_sources(localizer, sources)
    if sample_rate_hz is not None:
        check_rate(sample_rate_hz, "listen")
    if input_channels is not None and not 2 <= input_channels <= _MAX_INPUT_CHANNELS:
        raise InputError(f"input_channels = {input_channels}: use 2 to {_MAX_INPUT_CHANNELS}.")
    warm_up(localizer, sources)
    count = input_channels or known_channels(stated or localizer.array, wired)
    stream, is_live = _opened(audio, sample_rate_hz, count, format, wired)
    columns = chosen_columns(stream.channels, wired.selection, stream.name)
    numbers = tuple(column + 1 for column in columns)
    recording = Recording(stream.name, stream.rate_hz, numbers, _checked(stream, columns))
    return follow_live(localizer, recording, sources, may_skip=is_live)


def _opened(
    audio: Any, rate_hz: int | None, count: int | None, format_name: str | None, wired: Array
) -> tuple[Stream, bool]:
    """The stream, and whether it goes on while nobody reads it."""

    def piped(pipe: Any, name: str) -> tuple[Stream, bool]:
        def raw(chunks: Iterator[bytes]) -> Stream:
            return read_raw(chunks, name, rate_hz or 0, count, format_name, wired)

        stream = read_pipe(pipe, name, raw if rate_hz else None)
        if rate_hz not in (None, stream.rate_hz):
            raise InputError(
                f"{name}: its header says {stream.rate_hz} Hz, not {rate_hz}. Leave out --rate."
            )
        return stream, _is_live(pipe)

    if isinstance(audio, str | Path) and is_pipe(audio):
        pipe = Path(audio).open("rb")  # noqa: SIM115 (it is closed with its blocks)
        stream, is_live = piped(pipe, str(audio))
        return stream._replace(blocks=_closing(stream.blocks, pipe)), is_live
    if isinstance(audio, str | Path) and os.path.isfile(audio):  # noqa: PTH113
        raise InputError(f"{audio}: a file. Use `locate`, or send it to `listen -` with <.")
    if isinstance(audio, str) and audio == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped to standard input. Pipe audio, or name a device.")
        return piped(sys.stdin.buffer, "standard input")
    if audio is None or isinstance(audio, str | int | Path):
        name = str(audio) if isinstance(audio, Path) else audio
        return open_device(name, rate_hz, count or max(wired.numbers)), True
    if hasattr(audio, "read"):
        return piped(audio, "the stream")
    blocks = map(np.asarray, [audio] if isinstance(audio, np.ndarray) else audio)
    if (first := next(blocks, None)) is None or first.ndim != 2:
        raise InputError("audio: give blocks of the shape (samples, channels).")
    rest = itertools.chain([first], blocks)
    return Stream("audio", rate_hz or SAMPLE_RATE_HZ, first.shape[1], rest), False


def _closing(blocks: Iterator[np.ndarray], pipe: BinaryIO) -> Iterator[np.ndarray]:
    with pipe:
        yield from blocks


def _is_live(stream: Any) -> bool:
    with suppress(OSError, AttributeError):
        return not stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    return False


def _checked(stream: Stream, columns: list[int]) -> Iterator[np.ndarray]:
    for block in stream.blocks:
        if block.shape[1:] != (stream.channels,) or (
            block.dtype.kind == "f" and not np.isfinite(block).all()
        ):
            raise InputError(
                f"{stream.name}: each block needs {stream.channels} channels of finite samples."
            )
        yield block.take(columns, axis=1)
