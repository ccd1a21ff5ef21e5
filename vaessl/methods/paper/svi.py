"""A training step by Pyro's own stochastic variational inference."""

from collections.abc import Callable
from typing import Any

import pyro
import torch
from pyro import poutine
from pyro.contrib.autoname import scope
from pyro.infer import SVI, TraceEnum_ELBO
from pyro.optim import PyroOptim
from torch import Tensor

from vaessl.methods.paper.objective import M2


class _Borrowed(PyroOptim):
    """The training loop's optimiser, whose state goes into the checkpoints."""

    def __init__(self, optimiser: torch.optim.Optimizer) -> None:
        self._optimiser = optimiser

    def __call__(self, *_: Any, **__: Any) -> None:
        self._optimiser.step()


def svi_step(
    network: M2,
    windows: Tensor,
    classes: Tensor,
    alpha: float,
    generator: torch.Generator,
    optimiser: torch.optim.Optimizer,
) -> float:
    """The mean loss of a batch whose first windows have the given classes."""
    parts = {
        "labelled": (windows[: len(classes)], classes),
        "unlabelled": (windows[len(classes) :], None),
    }

    def on_both(program: Callable[..., None]) -> Callable[[], None]:
        def run() -> None:
            pyro.module("m2", network)
            for name, (own, known) in parts.items():
                if len(own):
                    scope(program, prefix=name)(own, known, alpha)

        return poutine.scale(run, 1 / len(windows))

    elbo = TraceEnum_ELBO(max_plate_nesting=1, strict_enumeration_warning=False)
    svi = SVI(on_both(network.model), on_both(network.guide), _Borrowed(optimiser), elbo)
    # Pyro draws from torch's global generators, and a resumed training must repeat its draws.
    with torch.random.fork_rng(devices=[]), pyro.get_param_store().scope():
        torch.manual_seed(generator.initial_seed())
        torch.set_rng_state(generator.get_state())
        return float(svi.step())
