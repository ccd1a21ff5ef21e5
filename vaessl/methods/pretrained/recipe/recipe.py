"""How the shipped weights are made, in rounds, after any of which it can go on."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from vaessl.engine.weights import ACTIVITY, CONFIDENCE, HOUSING, MASK
from vaessl.methods.pretrained.recipe.examples import Networks, activity_examples, report_examples
from vaessl.methods.pretrained.recipe.heads import HEADS, fitted_head
from vaessl.methods.pretrained.recipe.mask import MaskTraining

STEPS = 104_000
RECORDINGS_A_ROUND = 60
State = dict[str, Any]
"""All that is done so far, as tensors and numbers. It starts empty."""


class _Examples(NamedTuple):
    of_recordings: Callable[..., Tensor]
    steps_a_recording: int
    """It hears one recording for so many steps of the mask."""
    heads: tuple[str, ...]
    """That learn from them, in this order."""

    def recordings(self, steps: int) -> int:
        return max(steps // self.steps_a_recording, 1)


_EXAMPLES = {
    "windows": _Examples(activity_examples, 25, (ACTIVITY,)),
    "reports": _Examples(report_examples, 10, (HOUSING, CONFIDENCE)),
}


def work_of(steps: int) -> int:
    """The mask's steps, and the recordings of the heads."""
    return steps + sum(each.recordings(steps) for each in _EXAMPLES.values())


def pretrain(
    voices: Sequence[np.ndarray],
    steps: int,
    seed: int,
    state: State,
    report: Callable[[int, dict[str, float]], None],
    each: Callable[..., Iterator[Any]] = map,
) -> dict[str, Tensor]:
    """`state` is brought up to date before each report. `each` may use other processes."""
    training = MaskTraining(voices, steps, seed, state)
    for metrics in training.rounds():
        report(state["step"], metrics)
    made: Networks = {MASK: training.weights()}
    done = steps
    for name, kind in _EXAMPLES.items():
        recordings, rounds = kind.recordings(steps), state.setdefault(name, [])
        firsts = range(0, recordings, RECORDINGS_A_ROUND)[len(rounds) :]
        counts = [min(RECORDINGS_A_ROUND, recordings - first) for first in firsts]
        hear = functools.partial(kind.of_recordings, dict(made), voices, seed)
        for first, count, examples in zip(firsts, counts, each(hear, firsts, counts), strict=True):
            rounds.append(examples)
            report(done + first + count, {f"{name}/examples": len(examples)})
        losses = {}
        for head in kind.heads:
            answered, how = HEADS[head]
            given = answered(torch.cat(rounds), made)
            made[head], losses[f"{head}/loss"] = fitted_head(*given, how, len(rounds), seed)
        report(done := done + recordings, losses)
    return {f"{name}.{key}": w for name, network in made.items() for key, w in network.items()}
