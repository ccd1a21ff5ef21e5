"""The sources of a run of windows, and the ids by which they are known."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from vaessl.geometry import angles

APART_DEG = 12
"""Sources that are closer than this are taken for one."""
_REMEMBERED = 64


class WindowSources(NamedTuple):
    """Each of shape (windows, sources at most), strongest first, and NaN where there is none."""

    id: np.ndarray
    azimuth_deg: np.ndarray
    confidence: np.ndarray

    @staticmethod
    def join(parts: Sequence["WindowSources"]) -> "WindowSources":
        return WindowSources(*map(np.concatenate, zip(*parts, strict=True)))

    @staticmethod
    def one(azimuth_deg: np.ndarray, confidence: np.ndarray) -> "WindowSources":
        return WindowSources(
            np.ones((len(azimuth_deg), 1)), azimuth_deg[:, None], confidence[:, None]
        )

    @staticmethod
    def strongest(
        strength: np.ndarray,
        ids: np.ndarray,
        azimuth_deg: np.ndarray,
        confidence: np.ndarray,
        most: int,
    ) -> "WindowSources":
        """Of the candidates with any strength, and no stronger one close by."""
        is_close = angles.distance(azimuth_deg[:, :, None], azimuth_deg[:, None]) < APART_DEG
        strength = strength * ~(is_close & (strength[:, :, None] < strength[:, None])).any(axis=2)
        order = np.argsort(-strength, axis=1, kind="stable")[:, :most]
        shown = (np.where(strength > 0, part, np.nan) for part in (ids, azimuth_deg, confidence))
        return WindowSources(*(np.take_along_axis(part, order, axis=1) for part in shown))

    def trusted(self, trust: np.ndarray | float) -> "WindowSources":
        """With each window's confidences scaled. NaN makes a window silent."""
        trust = np.reshape(trust, (-1, 1))
        return WindowSources(
            self.id + 0 * trust, self.azimuth_deg + 0 * trust, self.confidence * trust
        )


class SourceIds:
    """Ids by direction: whoever speaks where somebody spoke before is taken for the same."""

    def __init__(self) -> None:
        self._last_deg: dict[int, float] = {}
        self._given = 0

    def of(self, azimuth_deg: float, in_use: Collection[int]) -> int:
        free = [name for name in self._last_deg if name not in in_use]
        apart_deg = angles.distance([self._last_deg[name] for name in free], azimuth_deg)
        if apart_deg.min(initial=180) <= APART_DEG:
            name = free[apart_deg.argmin()]
        else:
            name = self._given = self._given + 1
        self.remember(name, azimuth_deg)
        return name

    def remember(self, name: int, azimuth_deg: float) -> None:
        self._last_deg.pop(name, None)
        self._last_deg[name] = azimuth_deg
        if len(self._last_deg) > _REMEMBERED:
            del self._last_deg[next(iter(self._last_deg))]

    def given_to(self, found: WindowSources) -> WindowSources:
        ids = np.full_like(found.azimuth_deg, np.nan)
        for window, column in np.argwhere(~np.isnan(found.azimuth_deg)):
            ids[window, column] = self.of(found.azimuth_deg[window, column], ids[window, :column])
        return found._replace(id=ids)
