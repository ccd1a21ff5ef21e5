"""What every kind of case becomes: first a plan, then windows to train on and clips to score."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vaessl.diagnosis.summary import RecordingSummary
from vaessl.features.digests import file_stamp
from vaessl.features.windows import LabelledWindows
from vaessl.files.audio.decoded import BLOCK_SAMPLES
from vaessl.files.audio.recordings import Recording, Selection, open_recording
from vaessl.scenarios.schema import Role
from vaessl.tracks.truth import Truth

Span = tuple[str, int, int]
"""A stretch of a recording: the key of its content, its first frame, and its end."""


@dataclass(frozen=True)
class Audio:
    path: Path
    selection: Selection
    stamp: str
    """By which a report knows that the file is still the same."""
    carried: tuple[Recording, np.ndarray] | None = None
    """Its description and samples, for a worker that cannot read the file."""

    def open(self) -> Recording:
        if not self.carried:
            return open_recording(self.path, self.selection)
        recording, samples = self.carried
        blocks = np.split(samples, range(BLOCK_SAMPLES, len(samples), BLOCK_SAMPLES))
        return replace(recording, blocks=iter(blocks))

    @staticmethod
    def of(path: Path, selection: Selection) -> "Audio":
        return Audio(path.absolute(), selection, file_stamp(path))

    def in_memory(self) -> "Audio":
        recording = self.open()
        samples = np.concatenate(list(recording.blocks))
        return replace(self, carried=(replace(recording, blocks=iter(())), samples))


class Clip(NamedTuple):
    """A recording, or a simulated one, as it is scored."""

    name: str
    key: str
    """The same for the same audio, whatever its name."""
    truth: Truth
    audio: Audio | None = None
    """Without any, each of its windows is located alone, as in the paper."""


@dataclass(frozen=True)
class CaseData:
    role: Role
    key: str
    windows: LabelledWindows
    """Windows within one clip. A test case has none if its clips have audio."""
    recorded: bool
    rt60_s: dict[str, float]
    """The nominal and the measured reverberation time, where known."""
    spans: tuple[Span, ...] = ()
    """Of recordings, in the order of the windows' frames."""
    clips: tuple[Clip, ...] = ()
    sources: int = 1
    """The most that sound at once, which every method is told."""
    is_live: bool = False
    """Whether its clips are heard as `listen` would hear them, and not as `locate` would."""

    @property
    def has_audio(self) -> bool:
        return any(clip.audio for clip in self.clips[:1])

    @property
    def is_scored(self) -> bool:
        """Training audio is scored only window by window, without the windows that had labels."""
        is_heard_in_training = self.role == "unlabelled" or (
            self.role == "train" and self.has_audio
        )
        return bool(self.clips) and not is_heard_in_training

    def shares_audio_with(self, other: "CaseData") -> bool:
        """In the order of their starts, a span overlaps if the other case has not yet ended."""
        ends: dict[tuple[str, bool], int] = {}
        both = [(span, False) for span in self.spans] + [(span, True) for span in other.spans]
        for (key, start, end), side in sorted(both):
            if start < ends.get((key, not side), 0):
                return True
            ends[key, side] = max(end, ends.get((key, side), 0))
        return False


@dataclass(frozen=True)
class CasePlan:
    """All that is known of a case before the slow work of building it."""

    role: Role
    key: str
    window_counts: dict[float, int]
    """The number of windows at each azimuth."""
    load: Callable[[], CaseData]
    sounds: Callable[[], Iterator[tuple[Clip, Recording]]]
    """All of its audio, to be exported."""
    summaries: Sequence[RecordingSummary] = ()
    """What the checks heard of the user's recordings or responses."""
    has_audio: bool = True
    """Whether the engine hears its clips."""
    is_matched: bool = False
    """Whether its truth has frames, in which reports are matched with sources."""

    @staticmethod
    def of(data: CaseData, summaries: Sequence[RecordingSummary] = ()) -> "CasePlan":
        """Of recordings, which are read as soon as they are planned."""

        def sounds() -> Iterator[tuple[Clip, Recording]]:
            return ((clip, clip.audio.open()) for clip in data.clips if clip.audio)

        azimuths, counts = np.unique(data.windows.azimuth_deg, return_counts=True)
        by_azimuth = dict(zip(azimuths.tolist(), counts.tolist(), strict=True))
        is_matched = any(clip.truth.frames is not None for clip in data.clips)
        return CasePlan(
            data.role, data.key, by_azimuth, lambda: data, sounds, summaries, True, is_matched
        )
