"""One recording in the feature store, and which of its windows hold a sound."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from vaessl.diagnosis.front_end import FrontEnd
from vaessl.diagnosis.summary import summarise
from vaessl.errors import warn
from vaessl.features.coherence import coherence_of, is_loud
from vaessl.features.digests import file_digest
from vaessl.features.frames import Frames
from vaessl.features.spectra import Spectra
from vaessl.features.stft import STRIDE, WINDOW_FRAMES
from vaessl.features.store import CHUNK_FRAMES, Entry
from vaessl.features.windows import Windows
from vaessl.files.audio.reading import open_audio
from vaessl.files.audio.recordings import Selection, channel_numbers, files_of, open_recording
from vaessl.tuning import GateTuning


def entry_of(file: Path, selection: Selection, is_needed: bool = True) -> Entry:
    """Unless it `is_needed`, it is only named, and is built when it is first read."""

    def build(facts: dict[str, Any]) -> Iterator[Frames]:
        front_end = FrontEnd(open_recording(file, selection))
        powers = []
        for frames in map(Frames.of, front_end.stft(CHUNK_FRAMES)):
            powers.append(frames.power())
            yield frames
        power = np.convolve(np.concatenate(powers), np.ones(WINDOW_FRAMES), "valid") / WINDOW_FRAMES
        facts |= {"name": file.name, "loudest": power.max(), "levels": asdict(front_end.levels())}

    members = files_of(file, selection)
    first, *others = map(file_digest, members)
    audio, channels = [first, *others] if others else first, None if selection == 2 else selection
    determinants: dict[str, Any] = {"audio": audio, "channels": channels}
    count = len(channel_numbers(selection))
    for member in members:
        with open_audio(member) as decoded:
            if decoded.repair:  # The first release stored only what the header covers.
                warn(f"{member}: {decoded.repair}")
                determinants["header"] = "repaired"
            # Earlier releases stored these shifted in time, or with the empty channel.
            if decoded.late_s:
                determinants["late_s"] = round(decoded.late_s, 3)
            if decoded.codec.added_channel and channel_numbers(selection) == (1, 2, 3, 4):
                determinants["empty_channel"] = "left out"
    entry = Entry(determinants, count, build)
    # The first release stored no levels, and left rumble in.
    if (is_needed or entry.path.exists()) and "levels" not in entry.facts:
        entry.facts["levels"] = vars(summarise(open_recording(file, selection), None).levels)
        if entry.facts["levels"]["rumbles"]:
            entry = Entry(determinants | {"rumble": "removed"}, count, build)
    return entry


def is_heard(windows: Windows, loudest_power: float) -> np.ndarray:
    """A shared sound near the file's loudest or, should a door slam, far above the floor."""
    powers, is_shared = [], []
    for block in windows.blocks():
        spectra = Spectra.of(block.frames)
        powers.append(block.sums(spectra.power()).sum(axis=1) / WINDOW_FRAMES)
        is_shared.append(coherence_of(spectra, block.starts) > 0)
    power, span = np.concatenate(powers), GateTuning.LOUDEST_OF_WINDOWS * STRIDE
    stands_out = power > GateTuning.TIMES_THE_FLOOR * np.quantile(power, 0.1)
    stands_out &= is_loud(power, maximum_filter1d(power, 2 * span))
    return np.concatenate(is_shared) & (is_loud(power, loudest_power) | stands_out)
