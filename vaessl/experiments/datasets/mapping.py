"""The same work on many files, shared out among worker processes."""

import functools
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from typing import TypeVar

from vaessl.core.errors import InputWarning

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def mapped(
    function: Callable[[_Item], _Result], items: Iterable[_Item], pool: Executor
) -> Iterator[_Result]:
    """In order. What a worker has to say of the input is said here."""
    for result, messages in pool.map(functools.partial(_with_warnings, function), items):
        for message in messages:
            warnings.warn(message, stacklevel=1)
        yield result


def _with_warnings(
    function: Callable[[_Item], _Result], item: _Item
) -> tuple[_Result, list[Warning | str]]:
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        return function(item), [each.message for each in caught]
