"""Tracks at other times than their own."""

from collections.abc import Iterator

import numpy as np

from vaessl.core import angles
from vaessl.core.tracks.table import Tracks

# Two rows that lie further apart than this many steps have a gap between them.
_GAP_STEPS = 1.5
# A source that seems to turn faster or further has jumped, and has no way in between.
_FASTEST_DEG_S, _FURTHEST_DEG = 90, 45
_ROUNDING_S = 1e-6


def sampled(tracks: Tracks, time_s: np.ndarray, grace_s: float = 0) -> Tracks:
    """Of shape (times, sources), with the most confident first. The times must ascend.

    A source moves evenly from each of its rows to the next. Beside a gap it stays for half a row,
    and then for `grace_s` more with a confidence of 0.
    """
    parts = [_one_source(own, time_s, grace_s) for own in _by_source(tracks.sounding())]
    frame = np.concatenate([np.empty(0, int), *(frames for frames, _ in parts)])
    found = Tracks.join(rows for _, rows in parts)
    return _side_by_side(found, frame, time_s)


def by_time(tracks: Tracks, most: int) -> Tracks:
    """A flat table at its own times, with only the `most` confident at each.

    Where that is one, it counts as one source throughout.
    """
    time_s, first, frame = np.unique(tracks.time_s, return_index=True, return_inverse=True)
    is_there = ~np.isnan(tracks.azimuth_deg)
    table = _side_by_side(tracks.rows(is_there), frame[is_there], time_s).rows(np.s_[:, :most])
    duration_s = np.where(
        np.isnan(table.duration_s), tracks.duration_s[first, None], table.duration_s
    )
    return table._replace(duration_s=duration_s, source=table.source * (most > 1))


def _side_by_side(found: Tracks, frame: np.ndarray, time_s: np.ndarray) -> Tracks:
    order = np.lexsort((-np.nan_to_num(found.confidence), frame))
    frame, column = frame[order], rank_among_equals(frame[order])
    table = np.full((len(Tracks._fields), len(time_s), column.max(initial=0) + 1), np.nan)
    table[:, frame, column] = found.rows(order)
    return Tracks(*table)._replace(time_s=np.repeat(time_s[:, None], table.shape[2], axis=1))


def rank_among_equals(ascending: np.ndarray) -> np.ndarray:
    """0 for the first of each value, 1 for the second, and so on."""
    return np.arange(len(ascending)) - np.searchsorted(ascending, ascending)


def _by_source(tracks: Tracks) -> Iterator[Tracks]:
    order = np.lexsort((tracks.time_s, tracks.source))
    starts = np.flatnonzero(np.diff(tracks.source[order])) + 1
    return (tracks.rows(rows) for rows in np.split(order, starts) if len(rows))


def _one_source(own: Tracks, time_s: np.ndarray, grace_s: float) -> tuple[np.ndarray, Tracks]:
    """The indices of the times at which it is there, and its rows at those."""
    reach_s = own.duration_s / 2 + _ROUNDING_S
    span_s = (own.time_s - reach_s).min() - grace_s, (own.time_s + reach_s).max() + grace_s
    frame = np.arange(*np.searchsorted(time_s, span_s))
    at_s, last = time_s[frame], len(own.time_s) - 1
    following = np.searchsorted(own.time_s, at_s)
    before, after = (own.rows(index.clip(0, last)) for index in (following - 1, following))
    apart_s = after.time_s - before.time_s
    # By how far each time lies outside the row before it, and outside the row after it.
    outside_s = np.array([abs(at_s - r.time_s) - r.duration_s / 2 for r in (before, after)])
    found = Tracks(*np.where(outside_s[0] <= outside_s[1] + _ROUNDING_S, before, after))
    is_joined = (apart_s > 0) & (apart_s < _GAP_STEPS * (before.duration_s + after.duration_s) / 2)
    turn_deg = angles.turn(before.azimuth_deg, after.azimuth_deg)
    moves = is_joined & (abs(turn_deg) <= np.minimum(_FASTEST_DEG_S * apart_s, _FURTHEST_DEG))
    share = np.divide(at_s - found.time_s, apart_s, np.zeros(len(at_s)), where=moves)
    rise_deg = np.nan_to_num(after.elevation_deg - before.elevation_deg)
    is_there = is_joined | (outside_s.min(axis=0) <= _ROUNDING_S)
    found = found._replace(
        azimuth_deg=angles.wrap(found.azimuth_deg + share * turn_deg),
        elevation_deg=found.elevation_deg + share * rise_deg,
        confidence=np.where(is_there, found.confidence, 0),
    )
    is_kept = is_there | (outside_s.min(axis=0) <= grace_s)
    return frame[is_kept], found.rows(is_kept)
