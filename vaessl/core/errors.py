"""Errors, and what the user is told about them."""

import difflib
import errno
import logging
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_FAULTS_SHOWN = 10


class InputError(ValueError):
    """A file or setting cannot be used. The message names it, the cause and the remedy."""

    tracks: Sequence[Any] = ()
    """From `locate`: the tracks of the files that could be used."""

    @property
    def faults(self) -> tuple[str, ...]:
        """All of them. The message has only the first few."""
        return self.args

    def __str__(self) -> str:
        heading = [f"{len(self.args)} faults in the input:"] if len(self.args) > 1 else []
        rest = len(self.args) - _FAULTS_SHOWN
        shown = [*self.args[:_FAULTS_SHOWN], f"and {rest} more."] if rest > 1 else self.args
        return "\n  - ".join([*heading, *shown])


class MethodError(RuntimeError):
    """A method raised, exited, crashed or hung. The message names it. The others have run."""

    results: Sequence[Any] = ()
    """Of those that finished."""


class InputWarning(UserWarning):
    """The input can be used, but is probably not what was meant."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def inform(message: str) -> None:
    """Something done on the user's behalf. Commands print it; in Python it goes to the log."""
    logging.getLogger("vaessl").info(message)


def listed(names: Sequence[object], most: int = 8) -> str:
    """As in a sentence: "a, b and c", or "a, b and 5 more"."""
    words = list(map(str, names))
    *first, last = words if len(words) <= most + 1 else [*words[:most], f"{len(words) - most} more"]
    return f"{', '.join(first)} and {last}" if first else last


def raise_faults(faults: Sequence[str]) -> None:
    """Report every fault at once, so that one round of fixes is enough."""
    if faults:
        raise InputError(*dict.fromkeys(faults))


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    choices = list(known)
    close = difflib.get_close_matches(name.lower(), choices, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    return f"unknown {kind} '{name}'.{hint} Choose from: {', '.join(choices)}."


def redact(text: str) -> str:
    """Hide the credentials of every URI in `text`."""
    text = re.sub(r"(?<=://)(?!/)\S*@", "***@", text)
    return re.sub(r"(?i)\b(password|token)=[^\s&]+", r"\1=***", text)


def is_interrupt(error: BaseException | None) -> bool:
    """Ctrl-C, or an error that a library made of it."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def brief_cause(error: Exception) -> str:
    """A library's error, fit to quote: its first line, without credentials."""
    return redact(str(error)).strip().partition("\n")[0]


def storage_fault(error: BaseException | None) -> InputError | None:
    """A full or read-only disk, however deeply a library has wrapped its error."""
    while error is not None and not isinstance(error, InputError):
        number, text = getattr(error, "errno", None), str(error)
        place = (
            getattr(error, "filename2", None)
            or getattr(error, "filename", None)
            or "the store, the feature cache or the temporary folder"
        )
        if number in (errno.ENOSPC, errno.EDQUOT) or re.search("disk is full|No space left", text):
            return InputError(
                f"the disk is full, at {place}. Free some space (`vaessl features clear` empties "
                "the cache) and run the command again; finished runs are kept."
            )
        if number in (errno.EACCES, errno.EROFS) or "readonly database" in text:
            return InputError(f"no permission to use {place}. Change that, or work in a copy.")
        error = error.__cause__ or error.__context__
    return None


@contextmanager
def storage_faults_explained() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not is_interrupt(error) and (fault := storage_fault(error)):
            raise fault from error
        raise


@contextmanager
def noted_in(faults: list[str], place: str = "") -> Iterator[None]:
    """An `InputError` joins the `faults`, so that the work can go on to find the others."""
    try:
        yield
    except InputError as error:
        faults += [place + fault for fault in error.faults]
