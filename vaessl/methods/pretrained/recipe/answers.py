"""What each head is asked of its examples, and how it is trained on them."""

from collections.abc import Callable

import torch
from torch import Tensor

from vaessl.engine.confidence.cues import CUES
from vaessl.engine.confidence.heads import share_of_the_way
from vaessl.engine.tuning import Tracking
from vaessl.engine.weights import ACTIVITY, CONFIDENCE, HOUSING
from vaessl.methods.pretrained.recipe.examples import Networks, as_head
from vaessl.methods.pretrained.recipe.heads import HeadTraining, cross_entropy

_OUTLIER_DEG, _WEIGHT_OF_THE_TURN = 10, 3


def _of_the_activity(windows: Tensor, made: Networks) -> tuple[Tensor, Tensor]:
    return windows[:, :-3], windows[:, -3:]


def _of_the_housing(reports: Tensor, made: Networks) -> tuple[Tensor, Tensor]:
    return reports[:, :CUES], reports[:, CUES:]


def _housing_loss(outputs: Tensor, answers: Tensor) -> Tensor:
    """Whether a line departs from the stated one; and if so, the truth's share of the way."""
    (odds, share), (way_deg, turn_deg, is_as_stated) = outputs.unbind(-1), answers.unbind(-1)
    departs = (1 - is_as_stated).where(way_deg != 0, torch.nan)
    # A report that is far out has heard something else, and says little of the housing.
    errors = torch.log1p((share * way_deg - turn_deg).abs() / _OUTLIER_DEG)
    return (
        cross_entropy(odds, departs) + _WEIGHT_OF_THE_TURN * (departs.nan_to_num() * errors).mean()
    )


def _of_the_confidence(reports: Tensor, made: Networks) -> tuple[Tensor, Tensor]:
    """Whether a report is right, on any device; and on one that is known to be as it is steered."""
    cues, (way_deg, turn_deg, is_as_stated) = reports[:, :CUES], reports[:, CUES:].T
    share = torch.from_numpy(share_of_the_way(cues.numpy(), as_head(made[HOUSING])))
    errors_deg = torch.stack([turn_deg - share * way_deg, turn_deg]).abs()
    on_any, as_steered = (errors_deg <= Tracking.TOLERANCE_DEG).float()
    return cues, torch.column_stack([on_any, as_steered.where(is_as_stated == 1, torch.nan)])


HEADS: dict[str, tuple[Callable[[Tensor, Networks], tuple[Tensor, Tensor]], HeadTraining]] = {
    ACTIVITY: (_of_the_activity, HeadTraining(3, 0.1, 0.1)),
    HOUSING: (_of_the_housing, HeadTraining(2, 0.7, 0.25, _housing_loss)),
    CONFIDENCE: (_of_the_confidence, HeadTraining(2, 0.35, 0.15)),
}
"""Each one's cues and answers, from its examples and the networks that are made so far."""
