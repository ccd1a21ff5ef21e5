"""What each head is asked of its examples, and how it is fitted to them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.distributions import Normal
from torch.nn.functional import binary_cross_entropy_with_logits

from vaessl.engine.confidence.cues import CUES
from vaessl.engine.confidence.heads import broadside_shift_share
from vaessl.engine.tuning import RigidSphere, Tracking
from vaessl.engine.weights import ACTIVITY, CONFIDENCE, HOUSING
from vaessl.methods.optimisation import seeded_generator
from vaessl.methods.pretrained.recipe.examples import Networks, as_head

_NETWORKS, _HIDDEN = 6, 24
_STEPS_A_ROUND, _BATCH, _LEARNING_RATE = 30, 512, 0.01
_OUTLIER_DEG, _WEIGHT_OF_THE_TURN = 10, 3


def cross_entropy(logits: Tensor, truth: Tensor) -> Tensor:
    return binary_cross_entropy_with_logits(logits, truth.nan_to_num(), ~truth.isnan())


class HeadTraining(NamedTuple):
    outputs: int
    decay: float
    cue_noise: float
    loss: Callable[[Tensor, Tensor], Tensor] = cross_entropy
    """Of the outputs and the answers."""


def fitted_head(
    cues: Tensor, answers: Tensor, training: HeadTraining, rounds: int, seed: int
) -> tuple[dict[str, Tensor], float]:
    """Its weights, and its loss on these examples. It trains longer on more `rounds` of them.

    A recording's windows are nearly one example, so a single network would learn them by heart.
    Several are trained side by side, and their mean is again a network of one hidden layer.
    """
    (outputs, decay, cue_noise, loss), generator = training, seeded_generator(seed, 1)
    low, high = torch.from_numpy(np.quantile(cues.numpy(), [0.001, 0.999], axis=0)).float()
    cues = cues.clamp(low, high)
    mean, spread = cues.mean(dim=0), cues.std(dim=0) + 1e-3
    cues = (cues - mean) / spread
    into, out = (
        torch.randn(_NETWORKS, *shape, generator=generator) / shape[0] ** 0.5
        for shape in ((len(mean), _HIDDEN), (_HIDDEN, outputs))
    )
    into_bias, out_bias = torch.zeros(_NETWORKS, 1, _HIDDEN), torch.zeros(_NETWORKS, 1, outputs)
    groups = {"params": [into, out]}, {"params": [into_bias, out_bias], "weight_decay": 0}
    optimiser = torch.optim.AdamW(groups, weight_decay=decay)
    for each in (into, out, into_bias, out_bias):
        each.requires_grad_()

    def loss_of(given: Tensor, truth: Tensor, of_the_mean: bool) -> Tensor:
        logits = (given @ into + into_bias).relu() @ out + out_bias
        return loss(logits.mean(dim=0) if of_the_mean else logits, truth)

    for step in range(steps := _STEPS_A_ROUND * rounds):
        for group in optimiser.param_groups:
            group["lr"] = _LEARNING_RATE * (1 - step / steps)
        rows = torch.randint(len(cues), (_NETWORKS, _BATCH), generator=generator)
        noise = cue_noise * torch.randn(_BATCH, len(mean), generator=generator)
        optimiser.zero_grad()
        loss_of(cues[rows] + noise, answers[rows], of_the_mean=False).backward()
        optimiser.step()
    with torch.no_grad():
        weight = into.transpose(0, 1).flatten(1) / spread[:, None]
        head = {"low": low.clone(), "high": high.clone(), "hidden.weight": weight.contiguous()}
        head["hidden.bias"] = into_bias.flatten() - mean @ weight
        head |= {"out.weight": out.flatten(0, 1) / _NETWORKS, "out.bias": out_bias.mean(dim=0)[0]}
        return head, loss_of(cues, answers, of_the_mean=True).item()


def _of_the_activity(windows: Tensor, made: Networks) -> tuple[Tensor, Tensor]:
    return windows[:, :-3], windows[:, -3:]


def _of_the_housing(reports: Tensor, made: Networks) -> tuple[Tensor, Tensor]:
    return reports[:, :CUES], reports[:, CUES:]


def _housing_loss(outputs: Tensor, answers: Tensor) -> Tensor:
    """Whether a line departs from the stated one; and if so, the truth's share of the way."""
    (odds, share), (way_deg, turn_deg, is_as_stated, _) = outputs.unbind(-1), answers.unbind(-1)
    departs = (1 - is_as_stated).where(way_deg != 0, torch.nan)
    # A report that is far out has heard something else, and says little of the housing.
    errors = torch.log1p((share * way_deg - turn_deg).abs() / _OUTLIER_DEG)
    return (
        cross_entropy(odds, departs) + _WEIGHT_OF_THE_TURN * (departs.nan_to_num() * errors).mean()
    )


def _of_the_confidence(reports: Tensor, made: Networks) -> tuple[Tensor, Tensor]:
    """Whether a report is right, on any device; and on one that is known to be as it is steered."""
    cues, (way_deg, turn_deg, is_as_stated, is_worn) = reports[:, :CUES], reports[:, CUES:].T
    share = torch.from_numpy(broadside_shift_share(cues.numpy(), as_head(made[HOUSING])))
    off_deg, within_deg = turn_deg - share * way_deg, Tracking.TOLERANCE_DEG
    bent = Normal(off_deg, RigidSphere.HEAD_ERROR_DEG)
    on_a_head = bent.cdf(torch.tensor(within_deg)) - bent.cdf(torch.tensor(-within_deg))
    on_any = on_a_head.where(is_worn == 1, off_deg.abs() <= within_deg)
    as_steered = (turn_deg.abs() <= within_deg).float()
    return cues, torch.column_stack([on_any, as_steered.where(is_as_stated == 1, torch.nan)])


HEADS: dict[str, tuple[Callable[[Tensor, Networks], tuple[Tensor, Tensor]], HeadTraining]] = {
    ACTIVITY: (_of_the_activity, HeadTraining(3, 0.1, 0.1)),
    HOUSING: (_of_the_housing, HeadTraining(2, 1.5, 0.25, _housing_loss)),
    CONFIDENCE: (_of_the_confidence, HeadTraining(2, 0.35, 0.15)),
}
"""Each one's cues and answers, from its examples and the networks that are made so far."""
