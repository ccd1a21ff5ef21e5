"""Scores of moving and simultaneous sources: reports are paired with sources, one to one."""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import linear_sum_assignment

from vaessl.datasets.cases import Mixture
from vaessl.engine.sources import WindowSources
from vaessl.geometry import angles
from vaessl.geometry.array import Array
from vaessl.scoring.metrics import elevation_score, rounded
from vaessl.scoring.records import MATCH_TOLERANCE_DEG, MATCHED

# Above any sum of errors, so that the most pairs come before the closest ones.
_UNMATCHED = 1e4


def matched_scores(
    pieces: Iterable[tuple[WindowSources, Mixture]], array: Array
) -> dict[str, float]:
    errors: list[float] = []
    found_up_deg, true_up_deg = list[float](), list[float]()
    heard = reports = true_reports = 0
    for reported, truth in pieces:
        for window, (found, there, is_heard) in enumerate(
            zip(reported.azimuth_deg, truth.azimuth_deg, truth.is_heard, strict=True)
        ):
            apart = angles.distance(found[:, None], there)
            # Of two sources that one report fits, that which is heard is taken.
            cost = np.where(
                apart <= MATCH_TOLERANCE_DEG, apart + MATCH_TOLERANCE_DEG * ~is_heard, _UNMATCHED
            )
            rows, columns = linear_sum_assignment(cost)
            is_match = cost[rows, columns] < _UNMATCHED
            rows, columns = (each[is_match & is_heard[columns]] for each in (rows, columns))
            errors += apart[rows, columns].tolist()
            found_up_deg += reported.elevation_deg[window, rows].tolist()
            true_up_deg += truth.elevation_deg[window, columns].tolist()
            heard, reports = heard + is_heard.sum(), reports + np.isfinite(found).sum()
            true_reports += is_match.sum()
    scores = (
        np.mean(errors) if errors else None,
        100 * (heard - len(errors)) / max(heard, 1),
        100 * (reports - true_reports) / max(reports, 1),
    )
    named = {k: rounded(v) for k, v in zip(MATCHED, scores, strict=True) if v is not None}
    return named | elevation_score(found_up_deg, true_up_deg, array)
