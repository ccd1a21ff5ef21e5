"""Scores, as plain functions of paired tracks."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vaessl.geometry import angles
from vaessl.scoring.matching import Paired, Pairs
from vaessl.scoring.records import (
    CLOSE_DEG,
    CLOSE_SHARE,
    ELEVATION_MAE,
    FILE_MAE,
    FILE_MISS,
    GREAT_CIRCLE_MAE,
    MATCHED,
)
from vaessl.tracks.table import Tracks

CALIBRATION_BINS, RELIABILITY_BINS = 15, 10
_SURE, _WRONG_DEG = 0.8, 15
COVERAGES = np.arange(1, 21) / 20


class Means(NamedTuple):
    """One metric of each recording: the sum of its values, and how many there were."""

    sums: np.ndarray
    counts: np.ndarray


def _values(
    every: Paired, grid_deg: np.ndarray, is_level: bool, has_frames: bool
) -> Iterator[tuple[str, str, np.ndarray]]:
    """Each metric's name, the pairs that it is a mean over, and its values. NaN does not count."""
    windows, labels, matches, close = every
    yield "mae_deg", "windows", windows.errors_deg
    yield "accuracy_pct", "windows", 100.0 * is_correct(windows, grid_deg)
    confidence = windows.found.confidence
    is_sure_and_wrong = (windows.errors_deg > _WRONG_DEG) & (confidence >= _SURE)
    yield "sure_and_wrong_pct", "windows", _percent(is_sure_and_wrong, ~np.isnan(confidence))
    yield FILE_MAE, "labels", labels.errors_deg
    yield f"file_{ELEVATION_MAE}", "labels", _elevation_errors(labels, is_level)
    yield FILE_MISS, "labels", 100.0 * np.isnan(labels.found.azimuth_deg)
    is_required, is_report = matches.true.confidence == 1, ~np.isnan(matches.found.azimuth_deg)
    error, miss, false_alarm = MATCHED
    yield error, "matches", np.where(is_required, matches.errors_deg, np.nan)
    yield miss, "matches", _percent(~is_report, is_required)
    yield false_alarm, "matches", _percent(np.isnan(matches.true.azimuth_deg), is_report)
    kind, pairs, counts = "windows", windows, np.full(len(confidence), True)
    if has_frames:
        kind, pairs, counts = "matches", matches, is_required
    yield ELEVATION_MAE, kind, np.where(counts, _elevation_errors(pairs, is_level), np.nan)
    if has_frames:
        yield CLOSE_SHARE, "close", _percent(close.errors_deg >= 0, close.true.confidence == 1)
    else:
        yield CLOSE_SHARE, "windows", 100.0 * (windows.errors_deg.round(6) <= CLOSE_DEG)
    ways = (angles.direction(side.azimuth_deg, _elevations(side, is_level)) for side in pairs)
    yield GREAT_CIRCLE_MAE, kind, np.where(counts, angles.between(*ways), np.nan)


def _percent(is_so: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return np.where(counts, 100.0 * is_so, np.nan)


def _elevations(tracks: Tracks, is_level: bool) -> np.ndarray:
    """A level array cannot tell above from below."""
    return abs(tracks.elevation_deg) if is_level else tracks.elevation_deg


def _elevation_errors(pairs: Pairs, is_level: bool) -> np.ndarray:
    return abs(_elevations(pairs.found, is_level) - _elevations(pairs.true, is_level))


def joined(recordings: Sequence[Paired]) -> Paired:
    return Paired(*map(Pairs.join, zip(*recordings, strict=True)))


def by_recording(
    recordings: Sequence[Paired], grid_deg: np.ndarray, is_level: bool, has_frames: bool
) -> dict[str, Means]:
    """`has_frames` says whether any truth of their case does."""
    means, count = {}, len(recordings)
    owners = {
        kind: np.repeat(np.arange(count), [len(pairs.true.time_s) for pairs in own])
        for kind, own in zip(Paired._fields, zip(*recordings, strict=True), strict=True)
    }
    for name, kind, values in _values(joined(recordings), grid_deg, is_level, has_frames):
        own = owners[kind][counts := ~np.isnan(values)]
        means[name] = Means(np.bincount(own, values[counts], count), np.bincount(own, None, count))
    return means


def overall(means: dict[str, Means], windows: Pairs, grid_deg: np.ndarray) -> dict[str, float]:
    scores = {name: each.sums.sum() / each.counts.sum() for name, each in means.items()}
    if means.keys() & set(MATCHED):  # No reports are no false alarms, and no sources no misses.
        scores |= {name: scores.get(name, 0) for name in MATCHED[1:]}
    if "sure_and_wrong_pct" in means:
        scores["calibration_error"] = calibration_error(windows, grid_deg)
    return {name: rounded(score) for name, score in scores.items()}


def is_correct(pairs: Pairs, grid_deg: np.ndarray) -> np.ndarray:
    """Whether the estimate and the truth are nearest to the same DOA of the grid."""
    is_same = np.equal(*(angles.nearest(each.azimuth_deg, grid_deg) for each in pairs))
    return is_same & ~np.isnan(pairs.found.azimuth_deg)


def mae_with_misses(errors_deg: np.ndarray) -> float:
    """A miss counts as the largest error, so that no method wins by keeping silent."""
    return float(np.nan_to_num(errors_deg, nan=180).mean()) if len(errors_deg) else 180


def calibration_error(pairs: Pairs, grid_deg: np.ndarray) -> float:
    is_known = ~np.isnan(pairs.found.confidence)
    confidence, correct = pairs.found.confidence[is_known], is_correct(pairs, grid_deg)[is_known]
    bins = np.minimum(confidence * CALIBRATION_BINS, CALIBRATION_BINS - 1).astype(int)
    return np.abs(np.bincount(bins, weights=correct - confidence)).sum() / len(correct)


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
    confidence, is_close = (
        pairs.found.confidence[is_known],
        pairs.errors_deg[is_known].round(6) <= CLOSE_DEG,
    )
    bins = np.minimum((confidence * RELIABILITY_BINS).round(6), RELIABILITY_BINS - 1).astype(int)
    return np.array(
        [np.bincount(bins, each, RELIABILITY_BINS) for each in (None, confidence, is_close)]
    )


def rounded(value: float | np.floating) -> float:
    """MLflow's table cuts long numbers short, and would show 6.99679685e-7 as 6.99679685."""
    return round(float(value), 6)
