"""The head: a small network that gives a source's chance of being within 5° of its azimuth."""

import functools
from collections.abc import Mapping

import numpy as np
import safetensors.numpy

from vaessl.methods.pretrained.mask import HEAD_PREFIX, WEIGHTS


@functools.cache
def shipped_head() -> Mapping[str, np.ndarray]:
    weights = safetensors.numpy.load_file(WEIGHTS)
    return {k.removeprefix(HEAD_PREFIX): w for k, w in weights.items() if k.startswith(HEAD_PREFIX)}


def confidence_of(cues: np.ndarray, head: Mapping[str, np.ndarray]) -> np.ndarray:
    """A cue beyond all that it was trained on counts as the nearest that was."""
    known = np.minimum(np.maximum(cues, head["low"]), head["high"])
    hidden = np.maximum(known @ head["hidden.weight"] + head["hidden.bias"], 0)
    return (1 + np.tanh((hidden @ head["out.weight"] + head["out.bias"]) / 2)) / 2
