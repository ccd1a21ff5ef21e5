"""Complex sums as real rows, so that one real product steers them."""

import numpy as np


def as_rows(sums: np.ndarray) -> np.ndarray:
    """From complex (pairs, steps, bins) to a real row a step, each part beside its partner."""
    return np.ascontiguousarray(sums.swapaxes(0, 1)).reshape(sums.shape[1], -1).view(np.float32)


def unit_rows(phase: np.ndarray) -> np.ndarray:
    """exp(i·phase), from (directions, pairs, bins) to the rows that go with `as_rows`."""
    rows = np.empty((*phase.shape, 2), np.float32)
    rows[..., 0], rows[..., 1] = np.cos(phase), np.sin(phase)
    return rows.reshape(len(phase), -1)
