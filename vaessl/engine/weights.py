"""The one file that holds the shipped networks: the mask, and the engine's heads."""

import functools
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import safetensors.numpy

WEIGHTS = Path(__file__).with_suffix(".safetensors")
MASK, ACTIVITY, HOUSING, CONFIDENCE = "mask", "activity", "housing", "confidence"


@functools.cache
def shipped(network: str) -> Mapping[str, np.ndarray]:
    weights, prefix = safetensors.numpy.load_file(WEIGHTS), f"{network}."
    return {k.removeprefix(prefix): w for k, w in weights.items() if k.startswith(prefix)}
