"""Pairing one recording's estimates with its truth. It knows nothing of where either came from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # It loads `optimize` only when that is first used.

from vaessl.geometry import angles
from vaessl.scoring.records import CLOSE_DEG
from vaessl.tracks.sampling import sampled
from vaessl.tracks.table import NO_TRACKS, Tracks
from vaessl.tracks.truth import Truth, lone_sources
from vaessl.tracks.whole import combine

# The most pairs come first, then the most with a source that must be found, then the closest.
_UNMATCHED, _OPTIONAL = 1e8, 1e4
_ROUNDING = 1e-6
# No window's middle lies this near the start or the end of a recording.
_START_S, _END_S = 0.14, 0.27
_NOTHING = Tracks.of(np.array([np.nan]))


class Pairs(NamedTuple):
    """Two flat tables, row by row. A row without a partner has NaN beside it."""

    found: Tracks = NO_TRACKS
    true: Tracks = NO_TRACKS

    @staticmethod
    def join(parts: Sequence["Pairs"]) -> "Pairs":
        return Pairs(Tracks.join(p.found for p in parts), Tracks.join(p.true for p in parts))

    def reported(self) -> "Pairs":
        return Pairs(*(side.rows(~np.isnan(self.found.azimuth_deg)) for side in self))

    @property
    def errors_deg(self) -> np.ndarray:
        return angles.distance(self.found.azimuth_deg, self.true.azimuth_deg)


class Paired(NamedTuple):
    windows: Pairs
    """The most confident report at each time that has just one source, however far off it is."""
    labels: Pairs = Pairs()
    """One estimate for each stretch with a still source."""
    matches: Pairs = Pairs()
    """In the truth's frames: every report, and every source that must be found."""
    close: Pairs = Pairs()
    """The same, with a match at 5°."""


def paired(estimate: Tracks, truth: Truth, within_deg: float) -> Paired:
    windows = matches = close = Pairs()
    if truth.frames is not None and len(truth.frames.time_s):
        found = sampled(estimate.foreground(), _reachable_s(estimate, truth.frames))
        matches, windows = matched(found, truth.frames, within_deg), _alone(found, truth.frames)
        close = matched(found, truth.frames, CLOSE_DEG)
    if not len(truth.still.time_s):
        return Paired(windows, Pairs(), matches, close)
    by_time = estimate.rows(np.lexsort((-np.nan_to_num(estimate.confidence), estimate.time_s)))
    inside = [_during(by_time, truth.still.rows(row)) for row in range(len(truth.still.time_s))]
    rows = np.repeat(np.arange(len(inside)), [len(each.time_s) for each in inside])
    labels = Pairs(Tracks.join(map(_whole, inside)), truth.still)
    return Paired(Pairs(Tracks.join(inside), truth.still.rows(rows)), labels, matches, close)


def paired_alone(estimate: Tracks, truth: Truth) -> Paired:
    """As in the paper: every window counts, and no estimate is made of the whole."""
    return Paired(Pairs(estimate, truth.still.rows(np.zeros(len(estimate.time_s), int))))


def matched(found: Tracks, true: Tracks, within_deg: float) -> Pairs:
    """Both are of shape (frames, sources). In each frame they are paired one to one."""
    apart = angles.distance(found.azimuth_deg[:, :, None], true.azimuth_deg[:, None])
    is_required = (true.confidence == 1) & ~np.isnan(true.azimuth_deg)
    is_near = apart <= within_deg + _ROUNDING
    cost = np.where(is_near, np.where(is_required[:, None], apart, _OPTIONAL), _UNMATCHED)
    is_pair = is_near.copy()
    is_contested = (is_near.sum(axis=1) > 1).any(axis=1) | (is_near.sum(axis=2) > 1).any(axis=1)
    for frame in np.flatnonzero(is_contested):
        is_pair[frame] = False
        chosen = frame, *scipy.optimize.linear_sum_assignment(cost[frame])
        is_pair[chosen] = is_near[chosen]
    frames, reports, sources = np.nonzero(is_pair)
    false = found.rows(~np.isnan(found.azimuth_deg) & ~is_pair.any(axis=2))
    missed = true.rows(is_required & ~is_pair.any(axis=1))
    pairs = Pairs(found.rows((frames, reports)), true.rows((frames, sources)))
    return Pairs.join([pairs, Pairs(false, _blank(false)), Pairs(_blank(missed), missed)])


def _blank(like: Tracks) -> Tracks:
    return _NOTHING.rows(np.zeros(len(like.time_s), int))


def _reachable_s(estimate: Tracks, frames: Tracks) -> np.ndarray:
    """The frames' times. A source at either end of the recording meets the nearest window."""
    time_s, is_required = frames.time_s[:, 0], (frames.confidence == 1).any(axis=1)
    first_s, last_s = estimate.time_s.min(initial=np.inf), estimate.time_s.max(initial=-np.inf)
    ends_s = (
        first_s if first_s < _START_S else 0,
        last_s if last_s > time_s[-1] - _END_S else np.inf,
    )
    return np.maximum.accumulate(np.where(is_required, np.clip(time_s, *ends_s), time_s))


def _alone(found: Tracks, true: Tracks) -> Pairs:
    frames, sources = lone_sources(true)
    return Pairs(found.rows((frames, 0)), sources).reported()


def _during(by_time: Tracks, label: Tracks) -> Tracks:
    """The rows within the label or, if it falls between two, that which lasts into its middle."""
    span_s = label.time_s + (label.duration_s / 2 + _ROUNDING) * np.array([-1, 1])
    inside = by_time.rows(slice(*np.searchsorted(by_time.time_s, span_s)))
    if not len(inside.time_s):
        inside = by_time.rows(abs(by_time.time_s - label.time_s) <= by_time.duration_s / 2)
    inside = inside.foreground()
    return inside.rows(np.unique(inside.time_s, return_index=True)[1])


def _whole(windows: Tracks) -> Tracks:
    if not len(windows.time_s):
        return _NOTHING
    azimuth_deg, confidence, elevation_deg = combine(windows)
    return Tracks.of([azimuth_deg], confidence, elevation_deg=elevation_deg)
