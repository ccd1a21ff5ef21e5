"""What every kind of case becomes: first a plan, then windows to train on and clips to score."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vaessl.checks.summary import RecordingSummary
from vaessl.core.conventions import MAX_SOURCES
from vaessl.core.tracks.table import Tracks
from vaessl.core.tracks.truth import Truth
from vaessl.engine.spectra.windows import LabelledWindows
from vaessl.experiments.datasets.audio import Audio
from vaessl.io.audio.recordings import Recording
from vaessl.simulation.scenarios.schema import Role

Span = tuple[str, int, int]
"""A stretch of a recording: the key of its content, its first frame, and its end."""


class Needs(NamedTuple):
    """What the methods at hand need of the data. No key depends on it."""

    windows: bool = True
    """Features to train on, which must fit in memory."""
    audio: bool = False
    """Every clip as audio."""


class Clip(NamedTuple):
    """A recording, or a simulated one, as it is scored."""

    name: str
    key: str
    """The same for the same audio, whatever its name."""
    truth: Truth
    audio: Audio | None = None
    seconds: float = math.nan
    room: tuple[str, float] | None = None
    """Of a simulated one: the room's size in metres, and its nominal RT60."""
    samples_key: str = ""
    """Of a recording that has been decoded: the same in any lossless format."""


class Excerpt(NamedTuple):
    """A part of a clip whose truth is known throughout. The clip holds the truth of no other."""

    clip: Clip
    start_s: float
    stop_s: float

    @property
    def name(self) -> str:
        return self.clip.name

    @property
    def tracks(self) -> Tracks:
        still, frames = self.clip.truth
        return still if frames is None else frames.rows(frames.confidence == 1)

    def samples(self, start_s: float, stop_s: float, rate_hz: float) -> np.ndarray:
        assert self.clip.audio is not None
        return self.clip.audio.samples(start_s, stop_s, rate_hz)


@dataclass(frozen=True)
class CaseData:
    role: Role
    key: str
    windows: LabelledWindows
    """Windows within one clip. A test case has none unless it is scored by them."""
    recorded: bool
    rt60_s: dict[str, float]
    """The nominal and the measured reverberation time, where known."""
    spans: tuple[Span, ...] = ()
    """In the order of the windows' frames."""
    clips: tuple[Clip, ...] = ()
    sources: int = 1
    """The most that sound at once."""
    is_live: bool = False
    """Whether its clips are heard as `listen` would hear them, and not as `locate` would."""
    by_windows: bool = False
    """Whether each window is located alone, as in the paper."""
    excerpts: tuple[Excerpt, ...] = ()
    """What a method that hears audio learns from, with all labels."""

    share: float = 1
    """Of the recordings of a published set, those that are at hand."""

    def sources_in(self, clip: Clip) -> int:
        """What a method is told. It must not depend on which other recordings there are."""
        return min(clip.truth.most_at_once, MAX_SOURCES) if self.recorded else self.sources

    @staticmethod
    def scores(role: Role, by_windows: bool) -> bool:
        """Training audio is scored only window by window, without the windows that had labels."""
        return role in ("test", "validation") or (role == "train" and by_windows)

    @property
    def is_scored(self) -> bool:
        return bool(self.clips) and self.scores(self.role, self.by_windows)

    @property
    def window_counts(self) -> dict[float, int]:
        azimuths, counts = np.unique(self.windows.azimuth_deg, return_counts=True)
        return dict(zip(azimuths.tolist(), counts.tolist(), strict=True))


@dataclass(frozen=True)
class CasePlan:
    """All that is known of a case before the slow work of building it."""

    role: Role
    key: str
    window_counts: dict[float, int] | None
    """The number of windows at each azimuth, unless only its audio can tell."""
    load: Callable[[], CaseData]
    sounds: Callable[[], Iterator[tuple[Clip, Recording]]]
    """All of its audio, to be exported."""
    summaries: Sequence[RecordingSummary] = ()
    """What the checks heard of the user's recordings or responses."""
    by_windows: bool = False
    is_matched: bool = False
    """Whether its truth has frames, in which reports are matched with sources."""
    is_live: bool = False
    signals_key: str = ""
    """Of a room: the same for all cases whose clips begin alike."""

    @staticmethod
    def of(data: CaseData, summaries: Sequence[RecordingSummary] = ()) -> "CasePlan":
        """Of recordings, which are read as soon as they are planned."""

        def sounds() -> Iterator[tuple[Clip, Recording]]:
            return ((clip, clip.audio.open()) for clip in data.clips if clip.audio)

        is_matched = any(clip.truth.frames is not None for clip in data.clips)
        return CasePlan(
            data.role,
            data.key,
            data.window_counts,
            lambda: data,
            sounds,
            summaries,
            is_matched=is_matched,
        )
