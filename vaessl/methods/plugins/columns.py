"""The columns that a user's method returns. A fault is named with its column and its cause."""

from collections.abc import Mapping

import numpy as np

from vaessl.errors import InputError
from vaessl.methods.plugins.base import as_array

_RANGES = {
    "azimuth_deg": (-1e9, 1e9, "finite azimuths in degrees, and NaN for no source"),
    "confidence": (0, 1, "confidences from 0 to 1"),
    "elevation_deg": (-90, 90, "degrees from −90 to 90, with 0 for level"),
    "time_s": (0, 1e9, "seconds from the start of the recording"),
}
_ROUNDING = 1e-4


def checked_columns(
    given: Mapping[str, object], where: str, rows: int, row_name: str
) -> dict[str, np.ndarray]:
    columns = {}
    for name, returned in given.items():
        low, high, wanted = _RANGES[name]
        values = as_array(returned)
        try:
            if values.dtype.kind == "c" or (returned is not None and values.tolist() is None):
                raise TypeError
            values = values.astype(float)  # None becomes NaN.
        except (TypeError, ValueError):
            raise InputError(f"{where}: {name} holds more than numbers. Give {wanted}.") from None
        if values.shape != (rows,):
            raise InputError(
                f"{where}: {name} has the shape {values.shape}, for {rows} {row_name}s. Give a "
                f"value for each {row_name}."
            )
        for row in np.flatnonzero((values < low - _ROUNDING) | (values > high + _ROUNDING))[:1]:
            raise InputError(f"{where}: {name}[{row}] is {values[row]:g}. Give {wanted}.")
        columns[name] = values.clip(low, high)
    return columns
