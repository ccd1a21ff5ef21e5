"""Scores, as plain functions of paired tracks."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vaessl.core import angles
from vaessl.core.tracks.table import Tracks
from vaessl.experiments.scoring.matching import Paired, Pairs
from vaessl.tracking.records import (
    CLOSE_DEG,
    CLOSE_SHARE,
    ELEVATION_MAE,
    ERROR,
    FILE_MAE,
    FILE_MISS,
    GREAT_CIRCLE_MAE,
    MATCHED,
    UNANSWERED,
)

RELIABILITY_BINS = 10
_SURE, _WRONG_DEG = 0.8, 15
COVERAGES = np.arange(1, 21) / 20


class Means(NamedTuple):
    """One metric of each recording: the sum of its values, and how many there were."""

    sums: np.ndarray
    counts: np.ndarray

    @property
    def each(self) -> np.ndarray:
        return np.where(self.counts, self.sums / np.maximum(self.counts, 1), np.nan)


def _values(
    recordings: Sequence[Paired], grid_deg: np.ndarray, is_level: bool
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each metric's name, its values, and the recording of each. NaN does not count."""

    def owners(parts: Iterable[np.ndarray]) -> np.ndarray:
        return np.repeat(np.arange(len(recordings)), list(map(len, parts)))

    def joined(parts: Iterable[Pairs]) -> tuple[Pairs, np.ndarray]:
        return Pairs.join(every := list(parts)), owners(each.true.time_s for each in every)

    errors, unanswered = zip(*(each.errors for each in recordings), strict=True)
    yield ERROR, np.concatenate(errors), owners(errors)
    yield UNANSWERED, 100.0 * np.concatenate(unanswered), owners(unanswered)

    windows, own = joined(each.windows for each in recordings)
    yield "mae_deg", windows.errors_deg, own
    yield "accuracy_pct", 100.0 * is_correct(windows, grid_deg), own
    confidence = windows.found.confidence
    is_sure_and_wrong = (windows.errors_deg > _WRONG_DEG) & (confidence >= _SURE)
    yield "sure_and_wrong_pct", _percent(is_sure_and_wrong, ~np.isnan(confidence)), own

    labels, own = joined(each.labels for each in recordings)
    yield FILE_MAE, labels.errors_deg, own
    yield f"file_{ELEVATION_MAE}", _elevation_errors(labels, is_level), own
    yield FILE_MISS, 100.0 * np.isnan(labels.found.azimuth_deg), own

    matches, own = joined(each.matches for each in recordings)
    is_required, is_report = matches.true.confidence == 1, ~np.isnan(matches.found.azimuth_deg)
    error, miss, false_alarm = MATCHED
    yield error, np.where(is_required, matches.errors_deg, np.nan), own
    yield miss, _percent(~is_report, is_required), own
    yield false_alarm, _percent(np.isnan(matches.true.azimuth_deg), is_report), own

    # These are over the matches where the truth has frames, and else over the windows.
    pairs, own = joined(each.matches if each.close else each.windows for each in recordings)
    counts = pairs.true.confidence != 0
    yield ELEVATION_MAE, np.where(counts, _elevation_errors(pairs, is_level), np.nan), own
    ways = (angles.direction(side.azimuth_deg, _elevations(side, is_level)) for side in pairs)
    yield GREAT_CIRCLE_MAE, np.where(counts, angles.between(*ways), np.nan), own
    close, own = joined(each.close or each.windows for each in recordings)
    counts = (close.true.confidence != 0) & ~np.isnan(close.true.azimuth_deg)
    yield CLOSE_SHARE, _percent(_is_close(close), counts), own


def _is_close(pairs: Pairs) -> np.ndarray:
    return pairs.errors_deg.round(6) <= CLOSE_DEG


def _percent(is_so: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return np.where(counts, 100.0 * is_so, np.nan)


def _elevations(tracks: Tracks, is_level: bool) -> np.ndarray:
    """A level array cannot tell above from below."""
    return abs(tracks.elevation_deg) if is_level else tracks.elevation_deg


def _elevation_errors(pairs: Pairs, is_level: bool) -> np.ndarray:
    return abs(_elevations(pairs.found, is_level) - _elevations(pairs.true, is_level))


def by_recording(
    recordings: Sequence[Paired], grid_deg: np.ndarray, is_level: bool
) -> dict[str, Means]:
    means, count = {}, len(recordings)
    for name, values, owners in _values(recordings, grid_deg, is_level):
        own = owners[counts := ~np.isnan(values)]
        means[name] = Means(np.bincount(own, values[counts], count), np.bincount(own, None, count))
    return means


def overall(means: dict[str, Means], windows: Pairs) -> dict[str, float]:
    scores = {name: each.sums.sum() / each.counts.sum() for name, each in means.items()}
    if means.keys() & set(MATCHED):  # No reports are no false alarms, and no sources no misses.
        scores |= {name: scores.get(name, 0) for name in MATCHED[1:]}
    if "sure_and_wrong_pct" in means:
        count, confidence, close = reliability(windows)
        scores["calibration_error"] = abs(close - confidence).sum() / count.sum()
    return {name: rounded(score) for name, score in scores.items()}


def is_correct(pairs: Pairs, grid_deg: np.ndarray) -> np.ndarray:
    """Whether the estimate and the truth are nearest to the same DOA of the grid."""
    is_same = np.equal(*(angles.nearest(each.azimuth_deg, grid_deg) for each in pairs))
    return is_same & ~np.isnan(pairs.found.azimuth_deg)


def mae_with_misses(errors_deg: np.ndarray) -> float:
    """A miss counts as the largest error, so that no method wins by keeping silent."""
    return float(np.nan_to_num(errors_deg, nan=180).mean()) if len(errors_deg) else 180


def confusion(pairs: Pairs, grid_deg: np.ndarray) -> np.ndarray:
    """Row i is the histogram of estimates for true DOA i, and sums to 1 unless it is empty."""
    counts = np.zeros((len(grid_deg), len(grid_deg)))
    found, true = (angles.nearest(each.azimuth_deg, grid_deg) for each in pairs)
    np.add.at(counts, (true, found), 1)
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)


def error_by_coverage(pairs: Pairs) -> np.ndarray:
    """The MAE of the most confident share of windows, for each share in COVERAGES."""
    errors = pairs.errors_deg[np.argsort(-pairs.found.confidence, kind="stable")]
    kept = np.ceil(COVERAGES * len(errors)).astype(int)
    return np.cumsum(errors)[kept - 1] / kept


def reliability(pairs: Pairs) -> np.ndarray:
    """For each bin of confidence: its windows, their summed confidence, and those within 5°."""
    is_known = ~np.isnan(pairs.found.confidence)
    confidence, is_close = pairs.found.confidence[is_known], _is_close(pairs)[is_known]
    bins = np.minimum((confidence * RELIABILITY_BINS).round(6), RELIABILITY_BINS - 1).astype(int)
    return np.array(
        [np.bincount(bins, each, RELIABILITY_BINS) for each in (None, confidence, is_close)]
    )


def rounded(value: float | np.floating) -> float:
    """MLflow's table cuts long numbers short, and would show 6.99679685e-7 as 6.99679685."""
    return round(float(value), 6)
