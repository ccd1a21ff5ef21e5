"""What every kind of case becomes: first a plan, then windows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vaessl.diagnosis.summary import RecordingSummary
from vaessl.features.windows import LabelledWindows
from vaessl.scenarios.schema import Role

GRACE_S = 0.5
"""A source may be reported for this long before and after its sound."""


class Piece(NamedTuple):
    """A stretch of a case's frames that is scored as `locate` would score it as a file."""

    first: int
    stop: int
    azimuth_deg: float
    elevation_deg: float
    """NaN where it is not known."""


class Mixture(NamedTuple):
    """A piece with moving or simultaneous sources. Its arrays are of (windows, sources)."""

    first: int
    stop: int
    azimuth_deg: np.ndarray
    """NaN where that source is not there."""
    is_heard: np.ndarray
    """Where it must be found."""
    at_once: int
    elevation_deg: np.ndarray
    """NaN where it is not known."""


@dataclass(frozen=True)
class CaseData:
    role: Role
    key: str
    windows: LabelledWindows
    """Windows within one clip. Their azimuths are NaN in a folder of unlabelled recordings."""
    recorded: bool
    rt60_s: dict[str, float]
    """The nominal and the measured reverberation time, where known."""
    spans: tuple[tuple[str, int, int], ...] = ()
    """Of recordings: the store's key, first frame and end of each stretch. None overlap."""
    pieces: tuple[Piece, ...] = ()
    """Without any, each window is scored by itself."""
    mixtures: tuple[Mixture, ...] = ()
    """In place of pieces, and then the windows' azimuths are NaN."""
    is_live: bool = False
    """Whether its pieces or mixtures are scored as `listen` would hear them."""

    def shares_audio_with(self, other: "CaseData") -> bool:
        pairs = pairwise(sorted(self.spans + other.spans))
        return any(key == next_key and start < end for (key, _, end), (next_key, start, _) in pairs)


@dataclass(frozen=True)
class CasePlan:
    """All that is known of a case before the slow work of building it."""

    role: Role
    key: str
    window_counts: dict[float, int]
    """The number of windows at each azimuth."""
    load: Callable[[], CaseData]
    summaries: Sequence[RecordingSummary] = ()
    """What the checks heard of the user's recordings or responses."""

    @staticmethod
    def of(data: CaseData, summaries: Sequence[RecordingSummary] = ()) -> "CasePlan":
        azimuths, counts = np.unique(data.windows.azimuth_deg, return_counts=True)
        by_azimuth = dict(zip(azimuths.tolist(), counts.tolist(), strict=True))
        return CasePlan(data.role, data.key, by_azimuth, lambda: data, summaries)
