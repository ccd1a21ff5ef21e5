"""The head: a small network that gives a source's chance of being within 5° of its azimuth."""

from collections.abc import Mapping

import numpy as np


def confidence_of(cues: np.ndarray, head: Mapping[str, np.ndarray]) -> np.ndarray:
    """A cue beyond all that it was trained on counts as the nearest that was."""
    known = np.minimum(np.maximum(cues, head["low"]), head["high"])
    hidden = np.maximum(known @ head["hidden.weight"] + head["hidden.bias"], 0)
    return (1 + np.tanh((hidden @ head["out.weight"] + head["out.bias"]) / 2)) / 2
