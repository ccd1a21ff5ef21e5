"""The shipped networks: the mask, and the heads, which give log-odds from their cues."""

import functools
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import safetensors.numpy

WEIGHTS = Path(__file__).with_suffix(".safetensors")
MASK, ACTIVITY, HOUSING, CONFIDENCE = "mask", "activity", "housing", "confidence"
Head = Mapping[str, np.ndarray]


@functools.cache
def shipped(network: str) -> Mapping[str, np.ndarray]:
    weights, prefix = safetensors.numpy.load_file(WEIGHTS), f"{network}."
    return {k.removeprefix(prefix): w for k, w in weights.items() if k.startswith(prefix)}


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
