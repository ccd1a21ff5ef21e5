"""What a user's `fit` reports: learning curves, and the state that it can go on from."""

import io
import math
import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np

from vaessl.core.errors import InputError
from vaessl.methods.base import Progress, Report


class Reporter:
    """Stands in for the method's `report`."""

    def __init__(self, title: str, progress: Progress, checkpoint: bytes | None) -> None:
        self._title, self._progress, self._is_tried = title, progress, bool(checkpoint)
        saved: tuple[int, Any] = _loaded(checkpoint) if checkpoint else (-1, None)
        self._step, self.resumed = saved

    def __call__(self, step: int, steps: int, state: object = None, **metrics: float) -> None:
        if not (_is_whole(step) and _is_whole(steps) and 0 <= step <= steps and steps):
            raise InputError(
                f"{self._title}: `report` got step {step!r} of {steps!r}. Give the steps done, "
                "and then the steps in all."
            )
        if step <= self._step:
            raise InputError(
                f"{self._title}: `report` got step {step} after step {self._step}. Count upwards, "
                "and go on from `self.resumed` if that is not None."
            )
        self._step, curves = int(step), self._curves(metrics, step)

        def checkpoint() -> bytes:
            return _saved((self._step, state))

        if state is not None and not self._is_tried:  # Now, and not after a kill hours later.
            try:
                self._is_tried = bool(_loaded(checkpoint()))
            except (pickle.PickleError, TypeError, AttributeError):
                raise InputError(
                    f"{self._title}: the `state` of `report` may hold only dicts, lists, numbers, "
                    "strings, arrays and tensors. Give a network as its state_dict()."
                ) from None
        self._progress(Report(int(step), int(steps), curves, None if state is None else checkpoint))

    def _curves(self, metrics: Mapping[str, Any], step: int) -> dict[str, float]:
        curves = {}
        for name, value in metrics.items():
            try:
                number = float(value.item() if hasattr(value, "item") else value)
            except (TypeError, ValueError, RuntimeError):
                raise InputError(f"{self._title}: `report`: {name} must be one number.") from None
            if not math.isfinite(number):
                raise FloatingPointError(f"{self._title}: {name} is {number} at step {step}.")
            curves[f"curve/{name}"] = number
        return curves


def _is_whole(value: object) -> bool:
    return isinstance(value, int | np.integer)


def _saved(state: object) -> bytes:
    import torch

    torch.save(state, file := io.BytesIO())
    return file.getvalue()


def _loaded(checkpoint: bytes) -> Any:
    """It runs no code from the file, which may lie in a shared cache."""
    import torch

    makers: list[Any] = [each.__reduce__()[0] for each in (np.zeros(1), np.float64(0))]
    kinds = [type(np.dtype(code)) for code in np.typecodes["All"] if code != "O"]
    with torch.serialization.safe_globals([*makers, *kinds, np.ndarray, np.dtype]):
        return torch.load(io.BytesIO(checkpoint), map_location="cpu", weights_only=True)
