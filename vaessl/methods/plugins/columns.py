"""The columns that a user's method returns. A fault is named with its column and its cause."""

from collections.abc import Mapping

import numpy as np

from vaessl.core.errors import InputError
from vaessl.core.tracks.gate import Place
from vaessl.methods.plugins.base import as_array


def place_in(where: str) -> Place:
    return lambda column, row: f"{where}: {column}[{row}]"


def numeric_columns(
    given: Mapping[str, object], where: str, rows: int, row_name: str
) -> dict[str, np.ndarray]:
    columns = {}
    for name, returned in given.items():
        values = as_array(returned)
        try:
            if values.dtype.kind == "c" or (returned is not None and values.tolist() is None):
                raise TypeError
            columns[name] = values.astype(float)  # None becomes NaN.
        except (TypeError, ValueError):
            raise InputError(f"{where}: {name} holds more than numbers and NaN.") from None
        if values.shape != (rows,):
            raise InputError(
                f"{where}: {name} has the shape {values.shape}, for {rows} {row_name}s. Give a "
                f"value for each {row_name}."
            )
    return columns
