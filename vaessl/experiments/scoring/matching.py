"""Pairing one recording's estimates with its truth. It knows nothing of where either came from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # It loads `optimize` only when that is first used.

from vaessl.core import angles
from vaessl.core.tracks.sampling import sampled
from vaessl.core.tracks.table import NO_TRACKS, Tracks
from vaessl.core.tracks.truth import Truth, lone_sources
from vaessl.engine.trackers.sources import combine
from vaessl.tracking.records import CLOSE_DEG, OSPA_CUTOFF_DEG, UNANSWERED_DEG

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


class Errors(NamedTuple):
    """What the error that ranks methods is a mean of."""

    values_deg: np.ndarray = np.empty(0)
    """Of each window, each stretch or each frame, with the price of silence in it."""
    is_unanswered: np.ndarray = np.empty(0, bool)
    """Of each window, each stretch, or each source of each frame."""

    @staticmethod
    def of(pairs: Pairs) -> "Errors":
        errors_deg = pairs.errors_deg
        return Errors(np.nan_to_num(errors_deg, nan=UNANSWERED_DEG), np.isnan(errors_deg))


class Paired(NamedTuple):
    windows: Pairs
    """The most confident report at each time that has just one source, however far off it is."""
    labels: Pairs = Pairs()
    """One estimate for each stretch with a still source."""
    matches: Pairs = Pairs()
    """In the truth's frames: every report, and every source that must be found."""
    close: Pairs | None = None
    """The same, with a match at 5°. None if the truth has no frames."""
    errors: Errors = Errors()


def paired(estimate: Tracks, truth: Truth, within_deg: float) -> Paired:
    pairs = _of_still_sources(estimate, truth.still) if len(truth.still.time_s) else Paired(Pairs())
    if (frames := truth.frames) is None or not len(frames.time_s):
        return pairs
    found = sampled(estimate.foreground(), _reachable_s(estimate, frames))
    windows = pairs.windows if len(truth.still.time_s) else _alone(found, frames)
    matches, close = (matched(found, frames, deg) for deg in (within_deg, CLOSE_DEG))
    return Paired(windows, pairs.labels, matches, close, ospa(found, frames))


def paired_alone(estimate: Tracks, truth: Truth) -> Paired:
    """As in the paper: every window counts, and no estimate is made of the whole."""
    windows = Pairs(estimate, truth.still.rows(np.zeros(len(estimate.time_s), int)))
    return Paired(windows, errors=Errors.of(windows))


def matched(found: Tracks, true: Tracks, within_deg: float) -> Pairs:
    """Both are of shape (frames, sources). In each frame they are paired one to one."""
    apart, is_required = _apart_deg(found, true), _is_required(true)
    is_near = apart <= within_deg + _ROUNDING
    cost = np.where(is_near, np.where(is_required[:, None], apart, _OPTIONAL), _UNMATCHED)
    is_pair = _assigned(cost, is_near)
    frames, reports, sources = np.nonzero(is_pair)
    false = found.rows(~np.isnan(found.azimuth_deg) & ~is_pair.any(axis=2))
    missed = true.rows(is_required & ~is_pair.any(axis=1))
    pairs = Pairs(found.rows((frames, reports)), true.rows((frames, sources)))
    return Pairs.join([pairs, Pairs(false, _blank(false)), Pairs(_blank(missed), missed)])


def ospa(found: Tracks, true: Tracks) -> Errors:
    """The OSPA of order 1 (Schuhmacher, Vo and Vo, 2008) in each frame with a source or a report.

    Both are of shape (frames, sources). A spare report near a source that only may be reported
    counts neither way.
    """
    apart, is_required = _apart_deg(found, true), _is_required(true)
    is_near = apart < OSPA_CUTOFF_DEG - _ROUNDING
    fits = is_near & is_required[:, None]
    is_pair = _assigned(np.where(fits, apart, OSPA_CUTOFF_DEG), fits)
    may_excuse = is_near & ~is_required[:, None] & ~is_pair.any(axis=2, keepdims=True)
    excused = _assigned(1.0 - may_excuse, may_excuse).sum(axis=(1, 2))
    sizes = np.maximum(
        np.isfinite(found.azimuth_deg).sum(axis=1) - excused, is_required.sum(axis=1)
    )
    saved_deg = np.where(is_pair, OSPA_CUTOFF_DEG - apart, 0).sum(axis=(1, 2))
    values_deg = OSPA_CUTOFF_DEG - saved_deg[sizes > 0] / sizes[sizes > 0]
    return Errors(values_deg, is_pair.sum(axis=1)[is_required] == 0)


def _apart_deg(found: Tracks, true: Tracks) -> np.ndarray:
    """Of shape (frames, reports, sources)."""
    return angles.distance(found.azimuth_deg[:, :, None], true.azimuth_deg[:, None])


def _is_required(true: Tracks) -> np.ndarray:
    return (true.confidence == 1) & ~np.isnan(true.azimuth_deg)


def _assigned(cost: np.ndarray, is_allowed: np.ndarray) -> np.ndarray:
    """The cheapest pairs of each frame, one to one. Most frames leave no choice."""
    is_pair = is_allowed.copy()
    is_contested = ((is_allowed.sum(axis=1) > 1).any(1)) | ((is_allowed.sum(axis=2) > 1).any(1))
    for frame in np.flatnonzero(is_contested):
        is_pair[frame] = False
        chosen = frame, *scipy.optimize.linear_sum_assignment(cost[frame])
        is_pair[chosen] = is_allowed[chosen]
    return is_pair


def _of_still_sources(estimate: Tracks, still: Tracks) -> Paired:
    by_time = estimate.rows(np.lexsort((*_preference(estimate), estimate.time_s)))
    inside = [_during(by_time, still.rows(row)) for row in range(len(still.time_s))]
    rows = np.repeat(np.arange(len(inside)), [len(each.time_s) for each in inside])
    labels = Pairs(Tracks.join(map(_whole, inside)), still)
    return Paired(Pairs(Tracks.join(inside), still.rows(rows)), labels, errors=Errors.of(labels))


def _preference(found: Tracks) -> tuple[np.ndarray, np.ndarray]:
    """Keys that sort the most confident first. A tie must not go by the order of the rows."""
    return found.azimuth_deg, -np.nan_to_num(found.confidence)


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
    first = np.lexsort(_preference(found))[frames, 0]
    return Pairs(found.rows((frames, first)), sources).reported()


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
