"""Printing, and how every command ends. Results go to standard output, all else to errors."""

import ctypes
import io
import logging
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any, TextIO

import typer

from vaessl.cli.interrupts import insistent_interrupts
from vaessl.core.errors import (
    InputError,
    InputWarning,
    MethodError,
    is_interrupt,
    redact,
    storage_faults_explained,
)
from vaessl.core.resources import thread_variables, tune_memory

BAD_INPUT = 2
UI_PORT = 5000
_INTERRUPTED = 130


def printable(text: str) -> str:
    """File names may hold control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(text: str) -> None:
    print(printable(text), flush=True)


def note(text: str) -> None:
    print(printable(redact(text)), file=sys.stderr, flush=True)


@contextmanager
def stray_output_diverted() -> Iterator[TextIO]:
    """What a user's method prints, in Python or in C, goes to errors. Gives the real output."""
    output = sys.stdout
    with ExitStack() as stack:
        if output is sys.__stdout__ and output is not None:
            output.flush()
            output = stack.enter_context(
                os.fdopen(os.dup(1), "w", encoding=output.encoding, errors=output.errors)
            )
            stack.callback(os.dup2, output.fileno(), 1)
            if os.name == "posix":  # C keeps a buffer of its own.
                stack.callback(ctypes.CDLL(None).fflush, None)
            os.dup2(2, 1)
        with redirect_stdout(sys.stderr):
            yield output


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = [
        Column(Text(name), justify="right" if number else "left", overflow="fold")
        for number, name in enumerate(header)
    ]
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    say(title)
    Console(width=None if sys.stdout.isatty() else 500).print(table)


@contextmanager
def stage_progress() -> Iterator[Callable[[str, int, int], None]]:
    """Bars on a terminal; in a log, a line for each quarter of a stage."""
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True)
    columns = *Progress.get_default_columns()[:-1], TimeElapsedColumn()
    tasks: dict[str, Any] = {}
    quarters: set[tuple[str, int]] = set()
    with Progress(
        *columns, console=console, disable=not console.is_terminal, redirect_stdout=False
    ) as bars:

        def report(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage)
            bars.update(tasks[stage], completed=done, total=total)
            if not console.is_terminal and (quarter := (stage, 4 * done // total)) not in quarters:
                quarters.add(quarter)
                note(f"{stage}: {100 * done // total} %")

        yield report


def ui_hint(run_id: str) -> str:
    from vaessl.tracking.connection import is_server, stated_uri
    from vaessl.tracking.ui import comparison_path

    uri, path = stated_uri(), comparison_path(run_id)
    if is_server(uri):
        return f"Compare the runs at {uri.rstrip('/')}{path}"
    return f"Compare the runs: vaessl ui, then open http://127.0.0.1:{UI_PORT}{path}"


def run_app(app: typer.Typer) -> None:
    """Exit with 2 on bad input, 1 on a failure, and 130 when interrupted."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # Their search slows the start.
    os.environ.update(thread_variables())
    tune_memory()
    usual = warnings.formatwarning
    if isinstance(sys.stdout, io.TextIOWrapper):  # A legacy code page lacks some of our signs.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)

    def show(message: Warning | str, category: type[Warning], *where: Any, **_: Any) -> None:
        note(
            f"warning: {message}"
            if category is InputWarning
            else usual(message, category, *where[:2])
        )

    warnings.showwarning = show
    logging.getLogger("vaessl").addHandler(_Notes())
    logging.getLogger("vaessl").setLevel(logging.INFO)
    try:
        with insistent_interrupts(), storage_faults_explained():
            app()
    except (Exception, KeyboardInterrupt) as error:
        if is_interrupt(error):
            sys.exit(_INTERRUPTED)
        if mistake := _mistake(error):
            note(f"error: {mistake}")
            sys.exit(BAD_INPUT)
        # Through `note`, since a driver's error may quote a URI.
        note(f"error: {error}" if isinstance(error, MethodError) else traceback.format_exc())
        sys.exit(1)


def _mistake(error: BaseException) -> str | None:
    """The message for an error that the user can mend, and that needs no traceback."""
    if isinstance(error, InputError | FloatingPointError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Check the path."
    if isinstance(error, ModuleNotFoundError) and error.name:
        package = error.name.partition(".")[0]
        return f"this needs {package}, which is not installed. `pip install .` installs everything."
    if isinstance(error, MemoryError):
        return "out of memory. Use less audio (clips, max_minutes) or fewer workers."
    return None


def new_app(description: str | None = None) -> typer.Typer:
    return typer.Typer(
        help=description,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
