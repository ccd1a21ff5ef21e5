"""Scores of moving and simultaneous sources: reports are paired with sources, one to one."""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import linear_sum_assignment

from vaessl.datasets.cases import Mixture
from vaessl.geometry import angles
from vaessl.scoring.metrics import rounded
from vaessl.scoring.records import MATCH_TOLERANCE_DEG, MATCHED

# Above any sum of errors, so that the most pairs come before the closest ones.
_UNMATCHED = 1e4


def matched_scores(pieces: Iterable[tuple[np.ndarray, Mixture]]) -> dict[str, float]:
    """Each piece has the azimuths reported in each window, with NaN for none."""
    errors: list[float] = []
    heard = reports = true_reports = 0
    for reported_deg, truth in pieces:
        for found, there, is_heard in zip(
            reported_deg, truth.azimuth_deg, truth.is_heard, strict=True
        ):
            apart = angles.distance(found[:, None], there)
            # Of two sources that one report fits, that which is heard is taken.
            cost = np.where(
                apart <= MATCH_TOLERANCE_DEG, apart + MATCH_TOLERANCE_DEG * ~is_heard, _UNMATCHED
            )
            rows, columns = linear_sum_assignment(cost)
            is_match = cost[rows, columns] < _UNMATCHED
            errors += apart[rows, columns][is_match & is_heard[columns]].tolist()
            heard, reports = heard + is_heard.sum(), reports + np.isfinite(found).sum()
            true_reports += is_match.sum()
    scores = (
        np.mean(errors) if errors else None,
        100 * (heard - len(errors)) / max(heard, 1),
        100 * (reports - true_reports) / max(reports, 1),
    )
    return {k: rounded(v) for k, v in zip(MATCHED, scores, strict=True) if v is not None}
