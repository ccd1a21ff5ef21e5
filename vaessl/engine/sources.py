"""The sources of a run of windows, and the ids by which they are known."""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from vaessl.geometry import angles
from vaessl.tuning import SeveralSourcesTuning


class WindowSources(NamedTuple):
    """Each of shape (windows, sources at most), strongest first, and NaN where there is none."""

    id: np.ndarray
    """Until `SourceIds` has given them, the number of each one's track, or 0 for none."""
    azimuth_deg: np.ndarray
    confidence: np.ndarray
    steady: np.ndarray
    """1 for the unchanging background, and 0 for a source that comes and goes."""
    elevation_deg: np.ndarray
    """Also NaN where the array or the method gives none."""

    @staticmethod
    def join(parts: Iterable["WindowSources"]) -> "WindowSources":
        return WindowSources(*map(np.concatenate, zip(*parts, strict=True)))

    @staticmethod
    def one(azimuth_deg: np.ndarray, confidence: np.ndarray) -> "WindowSources":
        zeros = np.zeros((len(azimuth_deg), 1))
        return WindowSources(
            zeros, azimuth_deg[:, None], confidence[:, None], zeros, zeros + np.nan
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
            < SeveralSourcesTuning.APART_DEG
        )
        strength = strength * ~(is_close & (strength[:, :, None] < strength[:, None])).any(axis=2)
        order = (-strength).argsort(kind="stable")[:, :most]
        shown = np.where(
            strength > 0, [ids, azimuth_deg, confidence, 0 * ids, np.nan * ids], np.nan
        )
        return WindowSources(*shown[:, np.arange(len(order))[:, None], order])

    def scaled(self, factor: np.ndarray | float) -> "WindowSources":
        """With its confidences scaled, by a row a window or all alike. NaN makes silence."""
        found = WindowSources(*np.array(self) + 0 * (self.azimuth_deg * factor))
        return found._replace(confidence=found.confidence * factor)

    def with_activity(
        self, is_steady: np.ndarray, confidence_factor: np.ndarray
    ) -> "WindowSources":
        return self._replace(steady=self.steady + is_steady[:, None]).scaled(
            confidence_factor[:, None]
        )

    def foreground(self) -> "WindowSources":
        """Without the steady sources, unless there are no others."""
        return self.scaled(np.where(self.steady == 1, np.nan, 1)) if 0 in self.steady else self


class SourceIds:
    """An id follows its track. Whoever speaks where somebody spoke before is taken for the same."""

    def __init__(self) -> None:
        self._last: dict[int, tuple[float, float]] = {}
        """Each id's latest track and azimuth."""
        self._given = 0

    def given_to(self, sources: WindowSources) -> WindowSources:
        ids = np.full_like(sources.azimuth_deg, np.nan)
        for row, tracks, azimuths in zip(
            ids, sources.id.tolist(), sources.azimuth_deg.tolist(), strict=True
        ):
            there = [each for each in zip(tracks, azimuths, strict=True) if not math.isnan(each[1])]
            known = {track: number for number, (track, _) in self._last.items() if track}
            numbers = [known.get(track, 0) for track, _ in there]
            for column, (track, azimuth_deg) in enumerate(there):
                row[column] = numbers[column] = numbers[column] or self._at(azimuth_deg, numbers)
                former, _ = self._last.pop(numbers[column], (0, 0))
                self._last[numbers[column]] = track or former, azimuth_deg
            while len(self._last) > SeveralSourcesTuning.MOST_IDS:
                del self._last[next(iter(self._last))]
        return sources._replace(id=ids)

    def _at(self, azimuth_deg: float, in_use: Collection[int]) -> int:
        free = [number for number in self._last if number not in in_use]
        apart_deg = angles.distance([self._last[number][1] for number in free], azimuth_deg)
        if apart_deg.min(initial=180) <= SeveralSourcesTuning.APART_DEG:
            return free[apart_deg.argmin()]
        self._given += 1
        return self._given
