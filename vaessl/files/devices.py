"""Audio from an input device, through PortAudio."""

import queue
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any

import numpy as np

from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.errors import InputError, warn
from vaessl.files.pipes import Stream

_BLOCK_S, _QUEUED_S = 0.02, 5
_POLLS, _POLL_S = 15, 0.2
_LIST = "`vaessl listen --list-devices` shows them."


def _sounddevice() -> Any:
    try:
        import sounddevice
    except ModuleNotFoundError:
        raise InputError(
            "a device needs sounddevice. Install it: pip install sounddevice"
        ) from None
    except OSError:
        raise InputError(
            "a device needs PortAudio. Install it: apt install libportaudio2"
        ) from None
    return sounddevice


def input_devices() -> list[dict[str, Any]]:
    return [device for device in _sounddevice().query_devices() if device["max_input_channels"]]


def open_device(given: int | str | None, rate_hz: int | None, channels: int) -> Stream:
    """`given` is a number, a part of a name, or None for the default. It starts when it is read."""
    sounddevice = _sounddevice()
    try:
        number = int(given) if isinstance(given, str) and given.isdecimal() else given
        device = sounddevice.query_devices(number, "input")
    except (ValueError, sounddevice.PortAudioError) as error:
        raise InputError(
            f"no one input device is '{given or 'default'}' ({error}). {_LIST}"
        ) from None
    for tried_hz in [rate_hz] if rate_hz else [SAMPLE_RATE_HZ, device["default_samplerate"]]:
        settings = {"device": device["index"], "channels": channels, "samplerate": tried_hz}
        with suppress(sounddevice.PortAudioError):
            sounddevice.check_input_settings(**settings)
            return Stream(device["name"], tried_hz, channels, _blocks(device["name"], settings))
    raise InputError(
        f"{device['name']}: cannot record {channels} channels at {tried_hz:g} Hz. It may be busy; "
        f"or change --input-channels, --rate or the device. {_LIST}"
    )


def _blocks(name: str, settings: dict[str, Any]) -> Iterator[np.ndarray]:
    sounddevice, size = _sounddevice(), round(_BLOCK_S * settings["samplerate"])
    waiting = queue.Queue[tuple[int, bool, np.ndarray]](round(_QUEUED_S / _BLOCK_S))
    recorded = read = 0

    def take(block: np.ndarray, _frames: int, _time: Any, status: Any) -> None:
        nonlocal recorded
        with suppress(queue.Full):
            waiting.put_nowait((recorded, status.input_overflow, block.copy()))
        recorded += 1

    try:
        stream = sounddevice.InputStream(**settings, blocksize=size, latency="low", callback=take)
        with closing(stream):
            stream.start()
            while True:
                number, overflowed, block = _next_of(waiting)
                if overflowed or number > read:
                    warn(f"{name}: an overrun lost some audio. Close other programs.")
                for _ in range(number - read):  # Silence in its place keeps the time.
                    yield np.zeros_like(block)
                read = number + 1
                yield block
    except (queue.Empty, sounddevice.PortAudioError) as error:
        cause = str(error) or "it has stopped sending audio"
        raise InputError(f"{name}: {cause}. Is it plugged in?") from None


def _next_of(waiting: queue.Queue[Any]) -> Any:
    """In many short waits, since a single long one would run out during a Ctrl-Z."""
    for _ in range(_POLLS):
        with suppress(queue.Empty):
            return waiting.get(timeout=_POLL_S)
    raise queue.Empty
