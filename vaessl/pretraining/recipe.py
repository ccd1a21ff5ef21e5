"""How the shipped weights are made, in rounds, after any of which it can go on."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from vaessl.pretraining.examples import Networks, activity_examples, confidence_examples
from vaessl.pretraining.heads import fitted_head
from vaessl.pretraining.mask import MaskTraining
from vaessl.weights import ACTIVITY, CONFIDENCE, MASK

STEPS = 84_000
RECORDINGS_A_ROUND = 60
State = dict[str, Any]
"""All that is done so far, as tensors and numbers. It starts empty."""


class _Head(NamedTuple):
    examples: Callable[..., Tensor]
    answers: int
    steps_a_recording: int
    """It hears one recording for so many steps of the mask."""
    decay: float
    cue_noise: float

    def recordings(self, steps: int) -> int:
        return max(steps // self.steps_a_recording, 1)


HEADS = {
    ACTIVITY: _Head(activity_examples, 3, 25, 0.1, 0.1),
    CONFIDENCE: _Head(confidence_examples, 1, 12, 0.7, 0.15),
}


def work_of(steps: int) -> int:
    """The mask's steps, and the recordings of both heads."""
    return steps + sum(head.recordings(steps) for head in HEADS.values())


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
    while not training.is_done:
        metrics = training.go_on()
        report(state["step"], metrics)
    made: Networks = {MASK: training.weights()}
    done = steps
    for name, head in HEADS.items():
        recordings, rounds = head.recordings(steps), state.setdefault(name, [])
        firsts = range(0, recordings, RECORDINGS_A_ROUND)[len(rounds) :]
        counts = [min(RECORDINGS_A_ROUND, recordings - first) for first in firsts]
        hear = functools.partial(head.examples, dict(made), voices, seed)
        for first, count, examples in zip(firsts, counts, each(hear, firsts, counts), strict=True):
            rounds.append(examples)
            report(done + first + count, {f"{name}/examples": len(examples)})
        made[name], loss = fitted_head(rounds, head.answers, head.decay, head.cue_noise, seed)
        report(done := done + recordings, {f"{name}/loss": loss})
    return {f"{name}.{key}": w for name, network in made.items() for key, w in network.items()}
