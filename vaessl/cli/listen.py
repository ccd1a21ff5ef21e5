"""`vaessl listen`."""

import json
import math
import os
import stat
import sys
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import TYPE_CHECKING, Annotated, TextIO

from typer import Argument, Option

import vaessl
from vaessl.cli import options
from vaessl.cli.console import print_table, stray_output_diverted
from vaessl.cli.locate import window_json
from vaessl.core.errors import InputError
from vaessl.core.resources import return_freed_memory

if TYPE_CHECKING:
    from vaessl.cli.view import LiveView
    from vaessl.methods.locating.live import Estimate

_PIPE_BYTES = 2**20
_ROWS, _COLUMNS = 6, 13  # The radius; characters are about twice as high as wide.
_MARGIN = 6


def listen(
    model: Annotated[str | None, Argument(help="As in `locate`.")] = None,
    device: Annotated[
        str | None,
        Argument(help="- for standard input, a named pipe, or a device's name or number."),
    ] = None,
    array: options.Array = None,
    mic_spacing_m: options.MicSpacing = None,
    channels: options.Channels = None,
    band_hz: options.Band = None,
    speed_of_sound_m_s: options.SpeedOfSound = None,
    method: options.OwnMethod = None,
    sources: options.Sources = 1,
    sample_rate_hz: Annotated[
        int | None, Option("--rate", metavar="HZ", help="Of raw samples, or of the device.")
    ] = None,
    format: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Of raw samples: s16 (the default), s24, s32, f32, or as in arecord -f.",
        ),
    ] = None,
    input_channels: Annotated[
        int | None, Option(metavar="N", help="How many raw samples or the device have.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print a line of JSON a window.")] = False,
    list_devices: Annotated[bool, Option("--list-devices", help="List them, and stop.")] = False,
    view_port: Annotated[
        int | None,
        Option("--view", metavar="PORT", min=0, max=65535, help="Serve a live page on 127.0.0.1."),
    ] = None,
) -> None:
    """Follow the sound of a pipe or a device as it comes. Ctrl-C stops it."""
    # Windows are too small to share out, and idle threads would spin.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # A huge page takes 2 MB, however little of it is used.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    if list_devices:
        return _print_devices()
    if model is None:
        raise InputError("name a model, as in `vaessl listen pretrained --array respeaker-usb`.")
    if device is None and _is_piped():
        device = "-"
    if device == "-":
        _widen_the_pipe()
    with stray_output_diverted() as output, _view(view_port) as view:
        listener = options.passed_on(vaessl.listen, locals() | {"audio": device})
        return_freed_memory()
        estimates = view.showing(listener, model, sources > 1) if view else listener
        if output.isatty() and not as_json:
            return _draw(estimates, output)
        try:
            for heard in estimates:
                if as_json:
                    line = json.dumps(window_json(heard, sources > 1))
                else:
                    line = "  ".join(_described(heard))
                print(line, file=output, flush=True)
        except BrokenPipeError:  # The reader has had enough. Python would try again as it ends.
            os.dup2(os.open(os.devnull, os.O_WRONLY), output.fileno())
    return None


def _view(port: int | None) -> "AbstractContextManager[LiveView | None]":
    """It opens before the audio, so that a port in use is found at once."""
    if port is None:
        return nullcontext()
    from vaessl.cli.view import opened_view

    return opened_view(port)


def _is_piped() -> bool:
    """A terminal and /dev/null are both character devices."""
    return sys.stdin is not None and not stat.S_ISCHR(os.fstat(sys.stdin.fileno()).st_mode)


def _widen_the_pipe() -> None:
    """On Linux, so that the recorder loses nothing while a model loads."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(sys.stdin.fileno(), fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


def _described(heard: "Estimate") -> list[str]:
    each = [(f"#{s.id} ", s.azimuth_deg, s.confidence) for s in heard.sources]
    if not each and heard.azimuth_deg is not None and heard.confidence is not None:
        each = [("", heard.azimuth_deg, heard.confidence)]
    lines = [f"{name}{deg:z6.1f}° ({confidence:.2f})" for name, deg, confidence in each]
    lines = [f"{heard.time_s:8.2f} s", *(lines or ["silent"]), *["steady"] * heard.steady]
    if heard.elevation_deg is None:
        return lines
    elevations = [source.elevation_deg for source in heard.sources] or [heard.elevation_deg]
    return [*lines, "elevation " + ", ".join(f"{deg:z.0f}°" for deg in elevations)]


def _draw(estimates: "Iterable[Estimate]", output: TextIO) -> None:
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    has_others = False
    with Live(console=Console(file=output), auto_refresh=False) as screen:
        for heard in estimates:
            marks = [(str(source.id), source.azimuth_deg) for source in heard.sources]
            if not marks and heard.azimuth_deg is not None:
                marks = [("o", heard.azimuth_deg)]
            # Once somebody has been heard, the needle does not swing to a fan in every pause.
            has_others |= bool(marks) and not heard.steady
            drawn = compass([] if heard.steady and has_others else marks, _described(heard))
            screen.update(Text(drawn, no_wrap=True), refresh=True)


def _print_devices() -> None:
    from vaessl.io.streams.devices import input_devices

    rows = [
        [
            f"{d['index']} {d['name']}",
            str(d["max_input_channels"]),
            f"{d['default_samplerate']:g}",
            d["api"],
        ]
        for d in input_devices()
    ]
    title = "Give a number, or a part of a name." if rows else "There is no input device."
    print_table(title, ["device", "channels", "rate (Hz)", "host API"], rows)


def compass(marks: Sequence[tuple[str, float]], legend: Sequence[str]) -> str:
    """`marks` are each source's sign and azimuth. The legend's lines stand beside the ring."""
    width = 2 * (_COLUMNS + _MARGIN) + 1
    cells = [[" "] * width for _ in range(2 * _ROWS + 3)]

    def write(text: str, azimuth_deg: float, reach: float) -> None:
        row = _ROWS + 1 - round(reach * _ROWS * math.sin(math.radians(azimuth_deg)))
        column = width // 2 + round(reach * _COLUMNS * math.cos(math.radians(azimuth_deg)))
        first = column - len(text) // 2
        cells[row][first : first + len(text)] = text

    for tick in range(0, 360, 10):
        write(".", tick, 1)
    for tick in (0, 90, 180, -90):
        write(str(tick), tick, 1.24)
    for sign, azimuth_deg in reversed(marks):
        for step in range(2, 8):
            write("*", azimuth_deg, step / 10)
        write(f"({sign})", azimuth_deg, 1)
    write("+", 0, 0)
    beside = ["", *legend, *[""] * len(cells)]
    return "\n".join("".join(row) + text for row, text in zip(cells, beside, strict=False))
