"""Neighbouring windows mostly hear the same source, so they can lend each other evidence."""

import torch
from torch import Tensor


def smooth_over_time(logits: Tensor, stay: float) -> Tensor:
    """Posteriors of a Markov chain that keeps its state with probability `stay`, or draws anew.

    `logits` has shape (stretches, windows in time order, states).
    """
    own = logits.softmax(dim=2) + 1e-12
    posterior, states = own.clone(), own.shape[2]
    for order in (range(own.shape[1]), reversed(range(own.shape[1]))):
        message = torch.ones_like(own[:, 0])
        for time in order:
            posterior[:, time] *= message
            filtered = message * own[:, time]
            message = stay * filtered / filtered.sum(dim=1, keepdim=True) + (1 - stay) / states
    return posterior / posterior.sum(dim=2, keepdim=True)
