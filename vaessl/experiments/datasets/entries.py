"""One recording as the store knows it: its key, its length, and its features."""

import hashlib
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from vaessl.checks.summary import summarise
from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.digests import file_digest
from vaessl.core.errors import InputError, warn
from vaessl.engine.activity.activity import kinds_in
from vaessl.engine.record import NO_SOURCE
from vaessl.engine.spectra.coherence import is_shared
from vaessl.engine.spectra.frames import Frames
from vaessl.engine.spectra.front_end import FrontEnd
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import STRIDE, WINDOW_FRAMES, frame_count
from vaessl.engine.spectra.windows import every_window
from vaessl.experiments.datasets.cases import Clip
from vaessl.experiments.datasets.stretches import Stretch
from vaessl.experiments.store.cache import remembered
from vaessl.experiments.store.features import CHUNK_FRAMES, Entry
from vaessl.io.audio.reading import open_audio
from vaessl.io.audio.recordings import (
    Recording,
    Selection,
    channel_numbers,
    files_of,
    open_recording,
)
from vaessl.io.labels.reading import LabelFile

_BLOCK_FRAMES = 64 * STRIDE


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
    key_parts: dict[str, Any] = {"audio": audio, "channels": channels}
    count = len(channel_numbers(selection))
    for member in members:
        with open_audio(member) as decoded:
            if decoded.repair:  # The first release stored only what the header covers.
                warn(f"{member}: {decoded.repair}")
                key_parts["header"] = "repaired"
            # Earlier releases stored these shifted in time, or with the empty channel.
            if decoded.late_s:
                key_parts["late_s"] = round(decoded.late_s, 3)
            if decoded.codec.added_channel and channel_numbers(selection) == (1, 2, 3, 4):
                key_parts["empty_channel"] = "left out"
    entry = Entry(key_parts, count, build)
    # The first release stored no levels, and left rumble in.
    if (is_needed or entry.path.exists()) and "levels" not in entry.facts:
        entry.facts["levels"] = vars(summarise(open_recording(file, selection), None).levels)
        if entry.facts["levels"]["rumbles"]:
            entry = Entry(key_parts | {"rumble": "removed"}, count, build)
    return entry


def holds_a_source(frames: Frames, array: Array | None) -> np.ndarray:
    """For the window that starts at each frame. It goes by the engine's nearest window.

    A label says that there is a source. So where the engine finds none, any shared sound counts.
    """
    windows, firsts = every_window(frames), range(0, len(frames), _BLOCK_FRAMES)
    blocks = (Spectra.of(frames[first : first + _BLOCK_FRAMES]) for first in firsts)
    has_one = kinds_in(blocks, array, frames.microphones) != NO_SOURCE
    found = has_one.take((windows.starts + STRIDE // 2) // STRIDE, mode="clip")
    return found if found.any() else is_shared(windows)


def samples_key(recording: Recording) -> tuple[str, float]:
    """Also the recording's length in seconds."""
    checksum, count = hashlib.sha256(), 0
    for block in recording.blocks:
        checksum.update(block.tobytes())
        count += len(block)
    return checksum.hexdigest()[:20], count / recording.rate_hz


def samples_keys(clips: Iterable[Clip]) -> dict[str, str]:
    """By each recording's own key. Those that were not decoded yet are decoded now."""
    return {c.key: c.samples_key or samples_key(c.audio.open())[0] for c in clips if c.audio}


def read_lengths(table: LabelFile, selection: Selection) -> dict[Path, Stretch]:
    """Each file is read to its end, so that a damaged one joins the faults before any training."""
    threads = ThreadPoolExecutor()
    try:
        coming = {file: threads.submit(_whole_of, file, selection) for file in set(table.files)}
        return table.read_files(lambda file: coming[file].result())
    finally:
        threads.shutdown(cancel_futures=True)


def _whole_of(file: Path, selection: Selection) -> Stretch:
    recording, key = open_recording(file, selection), entry_of(file, selection, is_needed=False).key
    of_samples, length_s = remembered(key, lambda: samples_key(recording))
    if (frames := frame_count(int(length_s * SAMPLE_RATE_HZ + 0.5))) < WINDOW_FRAMES:
        raise InputError(f"{file}: too short, at {length_s:.3f} s. Give at least 0.264 s.")
    return Stretch(file, key, 0, frames, samples_key=of_samples)
