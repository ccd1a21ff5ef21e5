"""What every kind of case becomes: first a plan, then windows to train on and clips to score."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vaessl.checks.summary import RecordingSummary
from vaessl.core.conventions import MAX_SOURCES
from vaessl.core.digests import file_stamp
from vaessl.core.errors import InputError
from vaessl.core.tracks.table import Tracks
from vaessl.core.tracks.truth import Truth
from vaessl.engine.spectra.windows import LabelledWindows
from vaessl.io.audio.decoded import BLOCK_SAMPLES
from vaessl.io.audio.reading import resample
from vaessl.io.audio.recordings import (
    Recording,
    Selection,
    channel_numbers,
    files_of,
    open_recording,
    samples_of,
)
from vaessl.simulation.scenarios.schema import Role

# A copy may have another rate or format. Below half this rate, it is still nearly the same.
_COMPARED_HZ, _COMPARED_S, _LEAST_CORRELATION = 4000, 5, 0.995
_Version = tuple[Path, int, int, int]
Span = tuple[str, int, int]
"""A stretch of a recording: the key of its content, its first frame, and its end."""


@dataclass(frozen=True)
class Audio:
    path: Path
    selection: Selection
    stamp: str
    """By which a report knows that the file is still the same."""
    versions: tuple[_Version, ...]
    """By which a running command knows that."""
    carried: tuple[Recording, np.ndarray] | None = None
    """Its description and samples, for a worker that cannot read the file."""

    @staticmethod
    def of(path: Path, selection: Selection) -> "Audio":
        """Call it before the file's digest is taken."""
        files = [path := path.absolute()]
        with suppress(InputError):  # It is reported when the recording is read.
            files = files_of(path, selection)
        return Audio(path, selection, file_stamp(path), tuple(map(_version, files)))

    def open(self) -> Recording:
        if not self.carried:
            self._refuse_changes()
            recording = open_recording(self.path, self.selection)
            return replace(recording, blocks=self._unchanged(recording.blocks))
        recording, samples = self.carried
        blocks = np.split(samples, range(BLOCK_SAMPLES, len(samples), BLOCK_SAMPLES))
        return replace(recording, blocks=iter(blocks))

    def samples(self, start_s: float, stop_s: float, rate_hz: float) -> np.ndarray:
        recording = self.open()
        first, stop = (round(time_s * recording.rate_hz) for time_s in (start_s, stop_s))
        if self.carried:
            own = self.carried[1][first:stop]
        else:
            own = samples_of(recording, files_of(self.path, self.selection), first, stop)
        return np.concatenate(list(resample([own], recording.rate_hz, to_hz=rate_hz)))

    def in_memory(self) -> "Audio":
        recording = self.open()
        samples = np.concatenate(list(recording.blocks))
        return replace(self, carried=(replace(recording, blocks=iter(())), samples))

    def is_in(self, file: Path) -> bool:
        """Whether the file is this audio or a copy, which may hold the chosen channels alone."""
        if file.samefile(self.path):
            return True
        for selection in (self.selection, len(channel_numbers(self.selection))):
            with suppress(InputError):
                both = self, Audio.of(file, selection)
                ours, theirs = (each.samples(0, _COMPARED_S, _COMPARED_HZ) for each in both)
                ours, theirs = ours[: len(theirs)], theirs[: len(ours)]
                most = np.linalg.norm(ours) * np.linalg.norm(theirs)
                return bool(np.vdot(ours, theirs) >= _LEAST_CORRELATION * most)
        return False

    def _unchanged(self, blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        yield from blocks
        self._refuse_changes()

    def _refuse_changes(self) -> None:
        for version in self.versions:
            if not (file := version[0]).exists() or _version(file) != version:
                raise InputError(f"{file}: has changed since this command began. Run it again.")


def _version(file: Path) -> _Version:
    status = file.stat()
    return file, status.st_ino, status.st_size, status.st_mtime_ns


class Needs(NamedTuple):
    """What the methods at hand need of the data. No key depends on it."""

    windows: bool = True
    """Features to train on, which must fit in memory."""
    audio: bool = False
    """Every clip as audio."""
    test_windows: bool = False
    """Features of the test cases too, however those are scored."""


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

    fold_of: tuple[int, ...] = ()
    """Of the case `folds`: the fold that has not heard each clip."""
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
