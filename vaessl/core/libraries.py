"""The model's arithmetic is written once: torch trains it, and NumPy runs it."""

import sys
from typing import Any

import numpy as np

AnyArray = Any
"""A NumPy array or a torch tensor."""


def library_of(values: AnyArray) -> Any:
    return np if isinstance(values, np.ndarray) else sys.modules["torch"]


def without_gradient(values: AnyArray) -> AnyArray:
    return values if isinstance(values, np.ndarray) else values.detach()
