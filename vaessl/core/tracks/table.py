"""The one type that label files, methods, the engine and the scorer exchange."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

DECIMALS = 3
"""Of every value that is printed or written."""


class Tracks(NamedTuple):
    """A table with a row for each source at each time. NaN stands for a value that is not known.

    All columns have one shape. That is (rows,), or else (times, sources) with the strongest first.
    """

    azimuth_deg: np.ndarray
    """NaN where there is no source."""
    confidence: np.ndarray
    elevation_deg: np.ndarray
    source: np.ndarray
    """A number that stays with one source over time."""
    steady: np.ndarray
    """1 for the unchanging background, and 0 for a source that comes and goes."""
    time_s: np.ndarray
    duration_s: np.ndarray
    """A row stands for this long, with `time_s` in the middle."""

    @staticmethod
    def of(azimuth_deg: ArrayLike, confidence: ArrayLike = np.nan, **columns: Any) -> "Tracks":
        """A single value fills its column."""
        given = {"azimuth_deg": azimuth_deg, "confidence": confidence, "source": 0.0, "steady": 0.0}
        values = map((dict.fromkeys(Tracks._fields, np.nan) | given | columns).get, Tracks._fields)
        shape = np.shape(azimuth_deg)
        return Tracks(*(np.full(shape, np.nan if each is None else each) for each in values))

    @staticmethod
    def join(parts: Iterable["Tracks"]) -> "Tracks":
        return Tracks(*map(np.concatenate, zip(*(list(parts) or [NO_TRACKS]), strict=True)))

    def rows(self, index: Any) -> "Tracks":
        return Tracks(*(column[index] for column in self))

    def sounding(self) -> "Tracks":
        """The rows that hold a source, as a flat table."""
        return self.rows(~np.isnan(self.azimuth_deg))

    def scaled(self, factor: np.ndarray | float) -> "Tracks":
        """With its confidences multiplied. A factor of NaN makes silence."""
        columns = np.add(self, 0 * (self.azimuth_deg * factor))
        columns[1] *= factor
        return Tracks(*columns)

    def foreground(self) -> "Tracks":
        """The sounding rows without the steady sources, unless there are no others."""
        found = self.sounding()
        return found.rows(found.steady == 0) if 0 in found.steady else found


NO_TRACKS = Tracks.of(np.empty(0))
