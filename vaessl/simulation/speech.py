"""A folder of speech as a source signal, with speakers kept apart between roles."""

import functools
import random
import re
from pathlib import Path

import numpy as np

from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.errors import InputError, noted_in, raise_faults
from vaessl.io.audio.reading import find_audio, read_mono
from vaessl.simulation.scenarios.schema import Role

MIN_LEVEL_OF_CORPUS_RMS = 0.6
_STEP = SAMPLE_RATE_HZ // 100


class SpeechCorpus:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.files = find_audio(folder)
        self._offsets = functools.lru_cache(maxsize=4)(self._loud_enough)  # Each room asks.
        speakers = sorted({self.speaker(file) for file in self.files})
        if len(speakers) < 3:
            raise InputError(
                f"{folder}: {len(speakers)} speaker(s), but training, validation and test need "
                "one each. Give each speaker a subfolder, or start names with them: 19-a.flac."
            )
        random.Random(0).shuffle(speakers)
        test, validation = max(len(speakers) // 4, 1), max(len(speakers) * 3 // 20, 1)
        self.speakers: dict[Role, list[str]] = {
            "test": speakers[:test],
            "validation": speakers[test : test + validation],
            "train": speakers[test + validation :],
            "unlabelled": speakers[test + validation :],
        }

    def speaker(self, file: Path) -> str:
        """The first subfolder, or else the name up to its first - or _."""
        first, *deeper = file.relative_to(self.folder).parts
        return first if deeper else re.split(r"[-_]", file.stem)[0]

    @functools.cached_property
    def _step_powers(self) -> dict[Path, np.ndarray]:
        powers = {}
        faults: list[str] = []
        for file in self.files:
            with noted_in(faults):
                signal = read_mono(file)
                steps = signal[: len(signal) // _STEP * _STEP].reshape(-1, _STEP)
                powers[file] = np.mean(steps**2, axis=1)
        raise_faults(faults)
        return powers

    def _loud_enough(self, role: Role, steps: int) -> dict[Path, np.ndarray]:
        """The samples at which such a stretch may start."""
        corpus_power = np.concatenate(list(self._step_powers.values())).mean(dtype=float)
        needed = max(MIN_LEVEL_OF_CORPUS_RMS**2 * corpus_power * steps, 1e-20)
        offsets = {}
        for file, power in self._step_powers.items():
            if self.speaker(file) in self.speakers[role] and len(power) >= steps:
                total = np.concatenate([[0], np.cumsum(power, dtype=float)])
                offsets[file] = np.flatnonzero(total[steps:] - total[:-steps] >= needed) * _STEP
        return offsets

    def draw(self, role: Role, count: int, samples: int, rng: np.random.Generator) -> np.ndarray:
        """`count` clips, drawn evenly from the loud enough stretches of the role's speakers."""
        offsets = self._offsets(role, -(-samples // _STEP))
        weights = np.array([len(found) for found in offsets.values()])
        if not weights.sum():
            raise InputError(
                f"{self.folder}: the {role} speakers have no {samples / SAMPLE_RATE_HZ:g} s "
                "stretch that is loud enough. Add speech, or shorten clip_s."
            )
        chosen = rng.choice(len(weights), count, p=weights / weights.sum())
        clips = np.empty((count, samples), np.float32)
        for index, file in enumerate(offsets):
            if len(rows := np.flatnonzero(chosen == index)):
                starts = rng.choice(offsets[file], len(rows))
                clips[rows] = read_mono(file)[starts[:, None] + np.arange(samples)]
        return clips
