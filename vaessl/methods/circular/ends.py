"""The ends of a line that was learned to be shorter than it was stated."""

import copy
from typing import Self

import numpy as np

from vaessl.core import angles
from vaessl.engine.steering.steering import Steering, stated_steering
from vaessl.methods.circular.calibration.response import ArrayResponse, along_the_arc


def with_stated_ends(learned: Steering, response: ArrayResponse) -> Steering:
    """A delay that only the stated line can give counts for the nearest end.

    It would otherwise fit no direction, and a harmonic sound would go to an alias at the other end.
    """
    array = response.array
    if array.front_deg is None:
        return learned
    along_m = array.centred_m @ angles.direction(array.front_deg + 90)
    sines = response.path_lengths_m(along_the_arc(array)) @ along_m / (along_m @ along_m)
    stated = np.sin(np.radians(array.arc_deg - array.arc_deg.mean()))
    beyond = {0: stated < sines.min(), -1: stated > sines.max()}
    beyond = {end: columns for end, columns in beyond.items() if columns.any()}
    return _WithEnds(learned, stated_steering(array), beyond) if beyond else learned


class _WithEnds(Steering):
    def __init__(self, learned: Steering, stated: Steering, beyond: dict[int, np.ndarray]) -> None:
        self._learned, self._stated, self._beyond = learned, stated, beyond

    def for_time_steps(self) -> Self:
        milder = copy.copy(self)
        milder._learned = self._learned.for_time_steps()
        return milder

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        maps, stated = self._learned(rows), self._stated(rows)
        for end, columns in self._beyond.items():
            maps[:, end] = np.maximum(maps[:, end], stated[:, columns].max(axis=1))
        return maps
