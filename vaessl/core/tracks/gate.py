"""The one place where tracks meet their recording: truth, estimates and a method's output alike."""

import math
from collections.abc import Callable

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.conventions import TIME_TOLERANCE_S
from vaessl.core.errors import InputError
from vaessl.core.tracks.sampling import rank_among_equals
from vaessl.core.tracks.table import Tracks

Place = Callable[[str, int], str]
"""From a column and a row's index to the words by which the user can find that value."""
MAX_ROWS_AT_ONCE = 32
_RANGES = {
    "azimuth_deg": (-1e9, 1e9, "finite azimuths in degrees, and NaN for no source"),
    "confidence": (0, 1, "confidences from 0 to 1"),
    "elevation_deg": (-90, 90, "degrees from −90 to 90, with 0 for level"),
}
_ROUNDING = 1e-4
_UNIX_TIME_S = 1e9


def checked_directions(tracks: Tracks, array: Array | None, place: Place) -> Tracks:
    """With values in their ranges. A line cannot tell its back from its front, so it has one."""
    for name, (low, high, wanted) in _RANGES.items():
        values = getattr(tracks, name)
        for row in np.flatnonzero((values < low - _ROUNDING) | (values > high + _ROUNDING))[:1]:
            raise InputError(f"{place(name, row)} is {values[row]:g}. Give {wanted}.")
        tracks = tracks._replace(**{name: values.clip(low, high)})
    in_front = array.mirrored_to_front if array else angles.wrap
    return tracks._replace(azimuth_deg=in_front(tracks.azimuth_deg))


def checked_tracks(tracks: Tracks, array: Array | None, length_s: float, place: Place) -> Tracks:
    """The flat table of one recording, with one row for each source at each time, and durations.

    `length_s` is infinite where it is not yet known.
    """
    tracks = checked_directions(tracks, array, place)
    _check_times(tracks, length_s, place)
    tracks = _one_row_a_source(tracks.rows(kept := _distinct_rows(tracks)))
    _, first, counts = np.unique(tracks.time_s, return_index=True, return_counts=True)
    if counts.max() > MAX_ROWS_AT_ONCE:
        raise InputError(
            f"{place('time_s', kept[first[counts.argmax()]])} is that of {counts.max()} rows, and "
            f"the limit is {MAX_ROWS_AT_ONCE} sources at once. Give each row its own time_s."
        )
    duration_s = np.where(tracks.duration_s > 0, tracks.duration_s, _step_s(tracks))
    whole_s = 2 * np.maximum(tracks.time_s, length_s - tracks.time_s)
    return tracks._replace(duration_s=np.minimum(duration_s, whole_s))


def _check_times(tracks: Tracks, length_s: float, place: Place) -> None:
    time_s = tracks.time_s
    for row in np.flatnonzero(~np.isfinite(time_s) | (time_s < -_ROUNDING))[:1]:
        raise InputError(f"{place('time_s', row)} is {time_s[row]:g}. Give seconds from the start.")
    is_late = (time_s > length_s + TIME_TOLERANCE_S) & ~np.isnan(tracks.azimuth_deg)
    for row in np.flatnonzero(is_late)[:1]:
        raise InputError(
            f"{place('time_s', row)} is {time_s[row]:.12g}, but the recording ends at "
            f"{length_s:.2f} s. {_likely_unit(time_s, length_s)}Give seconds from its start."
        )


def _likely_unit(time_s: np.ndarray, length_s: float) -> str:
    lengths = time_s.max() / length_s
    if time_s.min() > _UNIX_TIME_S:
        return "These look like Unix times. "
    if np.ptp(time_s) <= length_s <= time_s.min():
        return "These times seem to run on from an earlier recording. "
    if lengths > 200:
        return f"These look like {'samples' if lengths > 1100 else 'milliseconds'}. "
    return "These look like the numbers of frames. " * bool((time_s % 1 == 0).all())


def _distinct_rows(tracks: Tracks) -> np.ndarray:
    """Rows of one time and direction are one source, and the most confident of them is kept."""
    silent_source = np.where(np.isnan(tracks.azimuth_deg), tracks.source, 0)
    keys = [tracks.time_s, tracks.azimuth_deg.round(6), tracks.elevation_deg, silent_source]
    table = np.nan_to_num(keys, nan=np.inf)
    order = np.lexsort((tracks.steady, -np.nan_to_num(tracks.confidence), *table))
    is_new = (table[:, order[1:]] != table[:, order[:-1]]).any(axis=0)
    return np.sort(order[np.append(True, is_new)])


def _one_row_a_source(tracks: Tracks) -> Tracks:
    """Rows that share a time and a source are several sources, which are told apart by azimuth."""
    source = tracks.source
    if len(np.unique(source)) == len(source) and np.ptp(tracks.time_s):
        source = np.full(len(source), source.min())  # Numbers that never recur link no rows.
    order = np.lexsort((tracks.elevation_deg, tracks.azimuth_deg, tracks.time_s, source))
    is_new = (np.diff(source[order]) != 0) | (np.diff(tracks.time_s[order]) != 0)
    rank = np.empty(len(source))
    rank[order] = rank_among_equals(np.cumsum(np.append(0, is_new)))
    return tracks._replace(source=source + rank * (source.max() + 1))


def _step_s(tracks: Tracks) -> float:
    """The usual time from a source's row to its next. With only one time, rows last throughout."""
    ordered = tracks.rows(np.lexsort((tracks.time_s, tracks.source)))
    steps_s = np.diff(ordered.time_s)[np.diff(ordered.source) == 0]
    return float(np.median(steps_s)) if len(steps_s) else math.inf
