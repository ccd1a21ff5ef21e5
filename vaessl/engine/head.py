"""A head: a small network that gives the log-odds of something, from its cues."""

from collections.abc import Mapping

import numpy as np

Head = Mapping[str, np.ndarray]


def log_odds(cues: np.ndarray, head: Head) -> np.ndarray:
    """A cue beyond all that it was trained on counts as the nearest that was."""
    known = np.minimum(np.maximum(cues, head["low"]), head["high"])
    hidden = np.maximum(known @ head["hidden.weight"] + head["hidden.bias"], 0)
    return hidden @ head["out.weight"] + head["out.bias"]


def sizes_of(head: Head) -> dict[str, int]:
    """The macros of `head.h`."""
    sizes = *head["hidden.weight"].shape, len(head["out.bias"])
    return dict(zip(("CUES", "HIDDEN", "OUTPUTS"), sizes, strict=True))


def parts_of(head: Head) -> list[np.ndarray]:
    """In the order of `head.h`."""
    first = (head[name] for name in ("low", "high", "hidden.weight", "hidden.bias"))
    return [*first, head["out.weight"].T, head["out.bias"]]


def probability(nats: np.ndarray) -> np.ndarray:
    return (1 + np.tanh(nats / 2)) / 2
