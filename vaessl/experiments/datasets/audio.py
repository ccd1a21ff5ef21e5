"""A clip's audio, which must stay what it was when its key was made."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from vaessl.core.digests import file_stamp
from vaessl.core.errors import InputError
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

# A copy may have another rate or format. Below half this rate, it is still nearly the same.
_COMPARED_HZ, _COMPARED_S, _LEAST_CORRELATION = 4000, 5, 0.995
_Version = tuple[Path, int, int, int]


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
