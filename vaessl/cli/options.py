"""Options that several commands share."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Option

from vaessl.core.conventions import FIGURE_CREATOR
from vaessl.core.errors import InputError
from vaessl.io.outputs import refuse_others

# MLproject must pass every parameter, so it needs a word for "not given".
AUTO = "auto"
_Value = TypeVar("_Value")

Scenario = Annotated[
    str | None,
    Option(
        metavar="NAME|FILE.toml",
        help="paper (the default), speech, roaming, talkers, meeting, day, off_design, or a file.",
    ),
]
Speech = Annotated[Path | None, Option(metavar="DIR", help="A folder of speech, as the source.")]
Device = Annotated[str, Option(help="A torch device, such as cpu or cuda.")]
Channels = Annotated[str | None, Option(metavar="1,2", help="Each microphone's channel, from 1.")]
Array = Annotated[
    str | None,
    Option(
        metavar="NAME|FILE.csv", help="A preset, such as respeaker-usb, or a file of positions."
    ),
]
MicSpacing = Annotated[
    float | None, Option("--mic-spacing", metavar="M", help="For a pair: its spacing, in metres.")
]
SpeedOfSound = Annotated[
    float | None,
    Option("--speed-of-sound", metavar="M_S", help="In metres a second. Default: 343, as in air."),
]
Band = Annotated[
    str | None,
    Option("--band", metavar="LOW,HIGH", help="Hear only this band, in hertz. Default: to 8000."),
]
OwnMethod = Annotated[
    list[str] | None,
    Option(metavar="FILE.py:Class", help="Your own method, if it made a model. Repeatable."),
]
Sources = Annotated[int, Option(metavar="N", help="At most this many sources at once.")]
Json = Annotated[bool, Option("--json", help="Print only JSON.")]
Set = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Any method setting; see docs/methods.md. Repeatable."
    ),
]
Recipe = Annotated[str | None, Option(metavar="fast|paper", help="How VAE-SSL and the CNN train.")]
Workers = Annotated[int, Option(help="Local processes, which divide the threads between them.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Storage = Annotated[
    str | None,
    Option(metavar="URL", help="Optuna's database. Default: VAESSL_OPTUNA_STORAGE, or optuna.db."),
]
Timeout = Annotated[
    float | None,
    Option("--timeout", metavar="SECONDS", help="A method fails after so long without progress."),
]
DryRun = Annotated[bool, Option("--dry-run", help="Print the plan and stop.")]


def passed_on(function: Callable[..., _Value], given: Mapping[str, Any]) -> _Value:
    """A command's options have the names of the parameters of its function in Python."""
    names = inspect.signature(function).parameters
    return function(**{name: value for name, value in given.items() if name in names})


def many(texts: Sequence[str] | None, kind: Callable[[str], _Value], option: str) -> list[_Value]:
    """The values of an option that may be repeated, or hold several between commas."""
    values = []
    for text in (part.strip() for whole in texts or () for part in _parts(whole)):
        try:
            values += [] if text == AUTO else [kind(text)]
        except ValueError:
            wanted = "a whole number" if kind is int else "a number"
            raise InputError(f"{option} '{text}': give {wanted}.") from None
    return values


def _parts(text: str) -> list[str]:
    """The path in FILE.py:Class may hold commas of its own."""
    return [text] if os.path.isfile(text.rpartition(":")[0]) else text.split(",")  # noqa: PTH113


def settings_from(assignments: Sequence[str] | None, **named: str | None) -> dict[str, str]:
    settings = {}
    for assignment in assignments or ():
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set '{assignment}': write KEY=VALUE, such as steps=1000.")
        settings[key.strip()] = value.strip()
    return settings | {key: value for key, value in named.items() if value and value != AUTO}


def check_output(
    path: Path | None, option: str, suffixes: tuple[str, ...], signature: bytes
) -> None:
    """`signature` is what every such file of vaessl's holds."""
    if path and path.suffix.lower() not in suffixes:
        raise InputError(f"{option} {path}: name a file that ends in {' or '.join(suffixes)}.")
    if path and (path.is_dir() or not path.parent.is_dir()):
        raise InputError(
            f"{option} {path}: cannot be written. Name a file in a folder that exists."
        )
    if path:
        refuse_others(path, signature)


def check_plot(path: Path | None) -> None:
    check_output(path, "--plot", (".png", ".pdf", ".svg"), FIGURE_CREATOR.encode())
