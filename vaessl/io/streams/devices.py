"""Audio from an input device, through PortAudio."""

import queue
import re
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any

import numpy as np

from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.errors import InputError, listed, warn
from vaessl.io.streams.stream import Stream, reader_of

_BLOCK_S, _QUEUED_S = 0.02, 5
_POLLS, _POLL_S = 15, 0.2
_LIST = "`vaessl listen --list-devices` shows them."

Device = dict[str, Any]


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


def input_devices() -> list[Device]:
    sounddevice = _sounddevice()
    return [
        device | {"api": sounddevice.query_hostapis(device["hostapi"])["name"]}
        for device in sounddevice.query_devices()
        if device["max_input_channels"]
    ]


def named(text: str, devices: list[Device]) -> list[Device]:
    """The one device with this name, or these words in it, under each host API that has it.

    Windows lists a device under MME, DirectSound, WASAPI and WDM-KS alike.
    """
    words, text = ".*".join(map(re.escape, text.split())), text.strip().lower()
    found = [d for d in devices if re.search(words, f"{d['name']}, {d['api']}", re.IGNORECASE)]
    exact = [d for d in found if text in (d["name"].lower(), f"{d['name']}, {d['api']}".lower())]
    found = exact or found
    if not found or len({device["api"] for device in found}) < len(found):
        matches = listed([f"{device['index']} {device['name']}" for device in found] or ["none"])
        raise InputError(f"no one input device is '{text}' (it matches {matches}). {_LIST}")
    # MME and DirectSound may fake the channels that they are asked for.
    return sorted(found, key=lambda device: "WASAPI" not in device["api"])


def open_device(given: int | str | None, rate_hz: int | None, channels: int) -> Stream:
    """`given` is a number, a part of a name, or None for the default. It starts when it is read."""
    sounddevice = _sounddevice()
    if isinstance(given, str) and not given.isdecimal():
        devices = named(given, input_devices())
    else:
        try:
            devices = [sounddevice.query_devices(None if given is None else int(given), "input")]
        except (ValueError, sounddevice.PortAudioError) as error:
            raise InputError(
                f"no one input device is '{given or 'default'}' ({error}). {_LIST}"
            ) from None
    for device in devices:
        name = device["name"]
        for tried_hz in [rate_hz] if rate_hz else [SAMPLE_RATE_HZ, device["default_samplerate"]]:
            settings = {"device": device["index"], "channels": channels, "samplerate": tried_hz}
            with suppress(sounddevice.PortAudioError):
                sounddevice.check_input_settings(**settings)
                read = reader_of(_blocks(name, settings), channels)
                return Stream(name, tried_hz, channels, read, is_live=True)
    raise InputError(
        f"{name}: cannot record {channels} channels at {tried_hz:g} Hz. It may be busy; "
        f"or change --input-channels, --rate or the device. {_LIST}"
    )


def _blocks(name: str, settings: dict[str, Any]) -> Iterator[np.ndarray]:
    sounddevice, size = _sounddevice(), round(_BLOCK_S * settings["samplerate"])
    waiting = queue.Queue[tuple[int, np.ndarray]](round(_QUEUED_S / _BLOCK_S))
    clock, read = BlockClock(size / settings["samplerate"]), 0

    def take(block: np.ndarray, _frames: int, _time: Any, status: Any) -> None:
        number = clock.number(time.monotonic(), status.input_overflow)
        with suppress(queue.Full):
            waiting.put_nowait((number, block.copy()))

    try:
        stream = sounddevice.InputStream(**settings, blocksize=size, latency="low", callback=take)
        with closing(stream):
            stream.start()
            while True:
                number, block = _next_of(waiting)
                if number > read:
                    warn(
                        f"{name}: an overrun at {read * clock.block_s:.1f} s lost "
                        f"{(number - read) * clock.block_s:.2f} s of audio. Close other programs."
                    )
                for _ in range(number - read):  # Silence in its place keeps the time.
                    yield np.zeros_like(block)
                read = number + 1
                yield block
    except (queue.Empty, sounddevice.PortAudioError) as error:
        cause = str(error) or "it has stopped sending audio"
        raise InputError(f"{name}: {cause}. Is it plugged in?") from None


class BlockClock:
    """Numbers a device's blocks. A driver says that it lost some, and the clock says how many."""

    def __init__(self, block_s: float) -> None:
        self.block_s, self._number = block_s, -1
        # When block 0 came, by each recent block. A block may be late, but is never early.
        self._origins_s = deque[float](maxlen=round(_QUEUED_S / block_s))

    def number(self, now_s: float, has_overflowed: bool) -> int:
        self._number += 1
        if has_overflowed and self._origins_s:
            due = round((now_s - min(self._origins_s)) / self.block_s)
            self._number = max(due, self._number + 1)
        self._origins_s.append(now_s - self._number * self.block_s)
        return self._number


def _next_of(waiting: queue.Queue[Any]) -> Any:
    """In many short waits, since a single long one would run out during a Ctrl-Z."""
    for _ in range(_POLLS):
        with suppress(queue.Empty):
            return waiting.get(timeout=_POLL_S)
    raise queue.Empty
