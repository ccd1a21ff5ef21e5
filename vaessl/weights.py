"""The one file that holds the shipped networks."""

import functools
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import safetensors.numpy

WEIGHTS = Path(__file__).parent / "methods/pretrained/weights.safetensors"
HEAD_PREFIX = "head."
"""Of the weights that are the engine's, and not the mask's."""


@functools.cache
def shipped_head() -> Mapping[str, np.ndarray]:
    weights = safetensors.numpy.load_file(WEIGHTS)
    return {k.removeprefix(HEAD_PREFIX): w for k, w in weights.items() if k.startswith(HEAD_PREFIX)}


@functools.cache
def shipped_weights() -> Mapping[str, np.ndarray]:
    weights = safetensors.numpy.load_file(WEIGHTS)
    return {name: each for name, each in weights.items() if not name.startswith(HEAD_PREFIX)}
