"""A method run along a recording: its track, and its sources."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.diagnosis.levels import LevelMeter
from vaessl.diagnosis.summary import RecordingSummary
from vaessl.engine.monitor import Monitor
from vaessl.engine.pipeline import Pipeline
from vaessl.engine.sources import WindowSources
from vaessl.features.spectra import Spectra
from vaessl.features.stft import HOP, STRIDE, STRIDE_S, WINDOW_SAMPLES
from vaessl.files.audio.recordings import Recording
from vaessl.geometry import angles
from vaessl.methods.base import Localizer, WindowDoas
from vaessl.tuning import Files, Tracking


@dataclass(frozen=True, slots=True)
class Source:
    """One of several sources, in a window or over a whole recording."""

    id: int
    azimuth_deg: float
    confidence: float
    heard_s: float = STRIDE_S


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
    sources: tuple[Source, ...] = ()
    window_sources: tuple[tuple[Source, ...], ...] = ()
    """Both are filled only where several sources were asked for, with the strongest first."""


def follow(
    localizer: Localizer, recording: Recording, sources: int = 1
) -> tuple[Track, RecordingSummary]:
    """The track, and what the checks need to know. The audio is dropped once it is used."""
    meter, pipeline = LevelMeter(recording), Pipeline(localizer, sources, Files.LOOKAHEAD_WINDOWS)
    monitor = Monitor(meter, pipeline, is_live=False)
    blocks = map(Spectra.of, meter.stft(Files.BLOCK_STRIDES * STRIDE, STRIDE))
    found = WindowSources.join(pipeline.run(monitor.passing(blocks), prefetch=True))
    monitor.finish()
    found = found.scaled(monitor.confidence_left)
    whole = _whole_sources(found)
    windows = time_of(np.arange(len(found.id))), found.azimuth_deg[:, 0], found.confidence[:, 0]
    track = Track(recording.name, *strongest_of(whole), *windows)
    if sources > 1:
        track = replace(track, sources=whole, window_sources=sources_by_window(found))
    return track, monitor.summary


def strongest_of(sources: tuple[Source, ...]) -> tuple[float | None, float | None]:
    return (sources[0].azimuth_deg, sources[0].confidence) if sources else (None, None)


def time_of(window: Any) -> Any:
    """The centre of the window with this number."""
    return (window * STRIDE * HOP + WINDOW_SAMPLES / 2) / SAMPLE_RATE_HZ


def sources_by_window(found: WindowSources) -> tuple[tuple[Source, ...], ...]:
    rows = map(zip, *(part.tolist() for part in found))
    return tuple(
        tuple(Source(int(number), deg, sure) for number, deg, sure in row if not math.isnan(deg))
        for row in rows
    )


def _whole_sources(found: WindowSources) -> tuple[Source, ...]:
    """The strongest is the one that was heard for longest, each window by its confidence."""
    ids, azimuth_deg, confidence = (part[~np.isnan(found.azimuth_deg)] for part in found)
    sources = [
        Source(
            int(number),
            *combine(WindowDoas(azimuth_deg[own], confidence[own])),
            float(own.sum() * STRIDE_S),
        )
        for number in np.unique(ids)
        for own in [ids == number]
    ]
    return tuple(sorted(sources, key=lambda source: -confidence[ids == source.id].sum()))


def combine(windows: WindowDoas) -> tuple[float, float]:
    """One azimuth and confidence for many windows.

    The azimuth is their confidence-weighted median. The confidence is their mean confidence,
    counting as zero the windows that point elsewhere.
    """
    median = angles.median(windows.azimuth_deg, windows.confidence + 1e-9)
    agrees = angles.distance(windows.azimuth_deg, median) <= Tracking.TOLERANCE_DEG
    return median, float(np.mean(windows.confidence * agrees))
