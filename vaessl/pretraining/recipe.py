"""How the shipped weights are made, in rounds, after any of which it can go on."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from vaessl.pretraining.head import RECORDINGS_A_ROUND, examples_of, fitted_head
from vaessl.pretraining.mask import MaskTraining
from vaessl.weights import HEAD_PREFIX

STEPS = 50_000
_STEPS_A_RECORDING = 6
State = dict[str, Any]
"""All that is done so far, as tensors and numbers. It starts empty."""


def recordings_for(steps: int) -> int:
    """That the head is trained on, after so many steps of the mask."""
    return max(steps // _STEPS_A_RECORDING, 1)


def pretrain(
    voices: Sequence[np.ndarray],
    steps: int,
    seed: int,
    state: State,
    report: Callable[[int, dict[str, float]], None],
    each: Callable[..., Iterator[Any]] = map,
) -> dict[str, Tensor]:
    """`state` is brought up to date before each report. `each` may use other processes."""
    while state.get("step", 0) < steps:
        metrics = MaskTraining(voices, steps, seed, state).go_on()
        report(state["step"], metrics)
    recordings, rounds = recordings_for(steps), state.setdefault("examples", [])
    starts = range(0, recordings, RECORDINGS_A_ROUND)[len(rounds) :]
    counts = [min(RECORDINGS_A_ROUND, recordings - start) for start in starts]
    hear = functools.partial(examples_of, state["mask"], voices, seed)
    for start, count, examples in zip(starts, counts, each(hear, starts, counts), strict=True):
        rounds.append(examples)
        report(steps + start + count, {"head/share_right": examples[:, -1].mean().item()})
    head, loss = fitted_head(rounds, seed)
    report(steps + recordings, {"head/loss": loss})
    return state["mask"] | {HEAD_PREFIX + name: values for name, values in head.items()}
