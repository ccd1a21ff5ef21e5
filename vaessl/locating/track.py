"""A method run along a stream of audio."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import torch

from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.diagnosis.levels import LevelMeter
from vaessl.diagnosis.takes import Take
from vaessl.features.frames import HOP, WINDOW_FRAMES, WINDOW_SAMPLES, Frames, in_chunks
from vaessl.features.silence import is_coherent, is_loud, window_power
from vaessl.features.windows import Windows, every_window
from vaessl.files.recordings import Recording
from vaessl.geometry import angles
from vaessl.methods.base import Estimates, Localizer

_STRIDE = WINDOW_FRAMES // 2
_AGREEMENT_DEG = 5
_LOT_FRAMES = 1024


@dataclass(frozen=True)
class Track:
    """Where one recording's sound comes from. Silence is None for the file, NaN for a window."""

    file: str
    azimuth_deg: float | None
    confidence: float | None
    time_s: np.ndarray
    """The centre of each window."""
    window_azimuth_deg: np.ndarray
    window_confidence: np.ndarray


def follow(localizer: Localizer, recording: Recording) -> tuple[Track, Take]:
    """The track, and what the checks need to know. The audio is dropped once it is used."""
    meter, take, parts = LevelMeter(recording), Take(recording.name, recording.channels), []
    lots = _window_lots(take.passing(meter.frames()))
    # Reading takes as long as locating, so it runs a step ahead on a core of its own.
    with ThreadPoolExecutor(1) as reader, _sparing_a_core():
        ahead = reader.submit(next, lots, None)
        while windows := ahead.result():
            ahead = reader.submit(next, lots, None)
            found = localizer.locate(windows)
            silence_tests = window_power(windows), is_coherent(windows)
            parts.append(np.stack([found.azimuth_deg, found.confidence, *silence_tests]))
    take.levels = meter.levels()
    azimuth_deg, confidence, power, coherent = np.concatenate(parts, axis=1)
    heard = (coherent > 0) & is_loud(power, power.max())
    whole = (
        combine(Estimates(azimuth_deg[heard], confidence[heard])) if heard.any() else (None, None)
    )
    time_s = (np.arange(len(heard)) * _STRIDE * HOP + WINDOW_SAMPLES / 2) / SAMPLE_RATE_HZ
    azimuth_deg[~heard] = confidence[~heard] = np.nan
    return Track(recording.name, whole[0], whole[1], time_s, azimuth_deg, confidence), take


def _window_lots(parts: Iterable[Frames]) -> Iterator[Windows]:
    pending = None
    for frames in in_chunks(parts, _LOT_FRAMES):
        pending = frames if pending is None else Frames.join([pending, frames])
        if windows := every_window(pending, _STRIDE):
            yield windows
            pending = pending[len(windows) * _STRIDE :]


@contextmanager
def _sparing_a_core() -> Iterator[None]:
    threads = torch.get_num_threads()
    torch.set_num_threads(max(threads - 1, 1))
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def combine(windows: Estimates) -> tuple[float, float]:
    """One azimuth and confidence for many windows.

    The azimuth is their confidence-weighted median. The confidence is their mean confidence,
    counting as zero the windows that point elsewhere.
    """
    median = angles.median(windows.azimuth_deg, windows.confidence + 1e-9)
    agrees = angles.distance(windows.azimuth_deg, median) <= _AGREEMENT_DEG
    return median, float(np.mean(windows.confidence * agrees))
