"""The sources of a run of windows, and the ids by which they are known."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from vaessl.geometry import angles
from vaessl.tuning import SeveralSources


class WindowSources(NamedTuple):
    """Each of shape (windows, sources at most), strongest first, and NaN where there is none."""

    id: np.ndarray
    azimuth_deg: np.ndarray
    confidence: np.ndarray

    @staticmethod
    def join(parts: Iterable["WindowSources"]) -> "WindowSources":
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
        is_close = (
            angles.distance(azimuth_deg[:, :, None], azimuth_deg[:, None])
            < SeveralSources.APART_DEG
        )
        strength = strength * ~(is_close & (strength[:, :, None] < strength[:, None])).any(axis=2)
        order = (-strength).argsort(kind="stable")[:, :most]
        shown = np.where(strength > 0, [ids, azimuth_deg, confidence], np.nan)
        return WindowSources(*shown[:, np.arange(len(order))[:, None], order])

    def scaled(self, factor: np.ndarray | float) -> "WindowSources":
        """With its confidences scaled, by a row a window or all alike. NaN makes silence."""
        silence = 0 * factor
        return WindowSources(
            self.id + silence, self.azimuth_deg + silence, self.confidence * factor
        )


class SourceIds:
    """Ids by direction: whoever speaks where somebody spoke before is taken for the same."""

    def __init__(self) -> None:
        self._last_deg: dict[int, float] = {}
        self._given = 0

    def of(self, azimuth_deg: float, in_use: Collection[int]) -> int:
        free = [number for number in self._last_deg if number not in in_use]
        apart_deg = angles.distance([self._last_deg[number] for number in free], azimuth_deg)
        if apart_deg.min(initial=180) <= SeveralSources.APART_DEG:
            number = free[apart_deg.argmin()]
        else:
            number = self._given = self._given + 1
        self.remember(number, azimuth_deg)
        return number

    def remember(self, number: int, azimuth_deg: float) -> None:
        self._last_deg.pop(number, None)
        self._last_deg[number] = azimuth_deg
        if len(self._last_deg) > SeveralSources.MOST_IDS:
            del self._last_deg[next(iter(self._last_deg))]

    def given_to(self, sources: WindowSources) -> WindowSources:
        ids = np.full_like(sources.azimuth_deg, np.nan)
        for window, column in np.argwhere(~np.isnan(sources.azimuth_deg)):
            ids[window, column] = self.of(sources.azimuth_deg[window, column], ids[window, :column])
        return sources._replace(id=ids)
