"""The positions of the microphones, from the delays of sources whose azimuths are known."""

from collections.abc import Sequence

import numpy as np

from vaessl.checks.summary import RecordingSummary
from vaessl.checks.tuning import Geometry
from vaessl.core import angles
from vaessl.core.array import MAX_APERTURE_M, MIN_APERTURE_M, Array
from vaessl.core.errors import InputError

_REMEDY = "Give --array or --mic-spacing"


def fit_array(summaries: Sequence[RecordingSummary]) -> Array:
    """A plane wave reaches a microphone earlier by its position along the wave's direction.

    The microphones are taken to be equally high. Those of a line come in the order that makes it
    face the labels.
    """
    rows = [
        ((summary.azimuth_deg, np.nan_to_num(summary.elevation_deg)), segment.range_differences_m)
        for summary in summaries
        for segment in summary.clear_segments()
    ]
    labels = np.array([label for label, _ in rows])
    if len(rows) < max(len(summaries) / 4, 2):
        raise InputError(
            f"the positions cannot be fitted: only {len(rows)} of {len(summaries)} labelled "
            f"recordings have a clear delay on every channel. {_REMEDY}, or choose the microphones "
            "with --channels."
        )
    ways = angles.direction(*labels.T)[:, :2]
    range_differences_m = np.array([range_differences_m for _, range_differences_m in rows])
    widest, narrowest = np.linalg.svd(ways, compute_uv=False)
    if narrowest < Geometry.MIN_SPREAD * widest:
        raise InputError(
            "the positions cannot be fitted: the labels lie along nearly one direction. Are they "
            f"in radians? {_REMEDY}, or add directions."
        )
    positions_m = _robust_fit(ways, range_differences_m).T
    along, across = np.linalg.svd(positions_m)[2]
    channels = np.array(summaries[0].channels)
    if np.ptp(positions_m @ across) < Geometry.BENT_LINE * np.ptp(positions_m @ along):
        axis = angles.direction(
            _front_deg(across, [summary.azimuth_deg for summary in summaries]) + 90
        )[:2]
        positions_m = _robust_fit(ways @ axis[:, None], range_differences_m).T * axis
        if (positions_m[-1] - positions_m[0]) @ axis < 0:
            positions_m, channels = positions_m[::-1], channels[::-1]
    array = Array.of(np.pad(positions_m, [(0, 0), (0, 1)]).round(5), channels.tolist(), "fitted")
    if not MIN_APERTURE_M <= array.aperture_m <= MAX_APERTURE_M:
        raise InputError(
            f"the positions cannot be fitted: the delays imply an array {array.aperture_m:.3g} m "
            f"across. Do the labels belong to these files? {_REMEDY}."
        )
    return array


def _robust_fit(ways: np.ndarray, range_differences_m: np.ndarray) -> np.ndarray:
    """Least absolute deviations, by reweighting, so that a wrong recording does not pull."""
    weights = np.ones((len(ways), 1))
    for _ in range(30):
        fitted = np.linalg.lstsq(weights * ways, weights * range_differences_m)[0]
        rest = np.linalg.norm(range_differences_m - ways @ fitted, axis=1, keepdims=True)
        weights = np.maximum(rest, 1e-3) ** -0.5
    return fitted


def _front_deg(normal: np.ndarray, labels_deg: Sequence[float]) -> float:
    """The side of a line on which the labels lie, turned just enough to have them all in front."""
    front_deg = float(angles.azimuth_of(normal))
    if np.mean(angles.distance(front_deg, labels_deg)) > 90:
        front_deg += 180
    turns = angles.turn(front_deg, labels_deg)
    if np.ptp(turns) > 180 + 1e-6:
        raise InputError(
            "the microphones lie on a line, which cannot tell its sides apart, but the labels lie "
            "on both. Keep to one side."
        )
    # A slack of one degree keeps rounded positions from putting a label behind the line.
    slack = min(1, (180 - np.ptp(turns)) / 2)
    return front_deg + float(np.clip(0, turns.max() - 90 + slack, turns.min() + 90 - slack))
