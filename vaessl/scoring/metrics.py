"""Scores of one method on one case."""

import numpy as np
from numpy.typing import ArrayLike

from vaessl.engine.offline import combine
from vaessl.geometry import angles
from vaessl.geometry.array import Array
from vaessl.methods.base import WindowDoas
from vaessl.scoring.records import ELEVATION_MAE

CALIBRATION_BINS = 15
_SURE, _WRONG_DEG = 0.8, 15
COVERAGES = np.arange(1, 21) / 20


def score(found: WindowDoas, true_deg: np.ndarray, grid_deg: np.ndarray) -> dict[str, float]:
    """An estimate is correct if it and the truth are nearest to the same DOA of the grid."""
    correct = angles.nearest(found.azimuth_deg, grid_deg) == angles.nearest(true_deg, grid_deg)
    errors = angles.distance(found.azimuth_deg, true_deg)
    bins = np.minimum(found.confidence * CALIBRATION_BINS, CALIBRATION_BINS - 1).astype(int)
    gaps = np.bincount(bins, weights=correct - found.confidence)
    return {
        "mae_deg": rounded(errors.mean()),
        "accuracy_pct": rounded(100 * correct.mean()),
        "sure_and_wrong_pct": rounded(
            100 * np.mean((errors > _WRONG_DEG) & (found.confidence >= _SURE))
        ),
        "calibration_error": rounded(np.abs(gaps).sum() / len(correct)),
    }


def elevation_score(
    found_deg: ArrayLike | None, true_deg: ArrayLike, array: Array, name: str = ELEVATION_MAE
) -> dict[str, float]:
    """Over the pairs of which both are known, if there are any. A level array reports above."""
    heard_deg = np.abs(true_deg) if array.is_level else true_deg
    errors = np.abs(np.asarray(found_deg, float) - heard_deg)
    return {name: rounded(np.nanmean(errors))} if np.isfinite(errors).any() else {}


def file_scores(
    found: WindowDoas, true_deg: np.ndarray, file: np.ndarray, array: Array
) -> dict[str, float]:
    """Of one estimate for each run of windows that have the same `file`.

    `true_deg` has a row of an azimuth and an elevation for each window.
    """
    runs = np.split(np.arange(len(file)), np.flatnonzero(np.diff(file)) + 1)
    wholes = np.array([combine(found[rows]) for rows in runs], float)
    azimuth_deg, elevation_deg = true_deg[[rows[0] for rows in runs]].T
    scores = {"file_mae_deg": rounded(angles.distance(wholes[:, 0], azimuth_deg).mean())}
    return scores | elevation_score(wholes[:, 2], elevation_deg, array, f"file_{ELEVATION_MAE}")


def confusion(found: WindowDoas, true_deg: np.ndarray, grid_deg: np.ndarray) -> np.ndarray:
    """Row i is the histogram of estimates for true DOA i, and sums to 1 unless it is empty."""
    counts = np.zeros((len(grid_deg), len(grid_deg)))
    np.add.at(
        counts, tuple(angles.nearest(deg, grid_deg) for deg in (true_deg, found.azimuth_deg)), 1
    )
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)


def error_by_coverage(found: WindowDoas, true_deg: np.ndarray) -> np.ndarray:
    """The MAE of the most confident share of windows, for each share in COVERAGES."""
    errors = angles.distance(found.azimuth_deg, true_deg)[
        np.argsort(-found.confidence, kind="stable")
    ]
    kept = np.ceil(COVERAGES * len(errors)).astype(int)
    return np.cumsum(errors)[kept - 1] / kept


def rounded(value: float | np.floating) -> float:
    """MLflow's table cuts long numbers short, and would show 6.99679685e-7 as 6.99679685."""
    return round(float(value), 6)
