"""A method run along a recording: its track, and its sources."""

import math
from dataclasses import dataclass, field, replace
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
from vaessl.files.audio.band import WHOLE_BAND, Band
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
    steady: bool = False
    """Whether it is the unchanging background, such as a fan."""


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
    steady: bool = False
    """Whether it holds only an unchanging sound. Otherwise that has no say in its azimuth."""
    window_steady: np.ndarray = field(default_factory=lambda: np.empty(0, bool))


def follow(
    localizer: Localizer, recording: Recording, sources: int = 1, band: Band = WHOLE_BAND
) -> tuple[Track, RecordingSummary]:
    """The track, and what the checks need to know. The audio is dropped once it is used."""
    meter = LevelMeter(replace(recording, band=band))
    pipeline = Pipeline(localizer, sources, Files.LOOKAHEAD_WINDOWS, band)
    monitor = Monitor(meter, pipeline, is_live=False)
    blocks = map(Spectra.of, meter.stft(Files.BLOCK_STRIDES * STRIDE, STRIDE))
    found = WindowSources.join(pipeline.run(monitor.passing(blocks), prefetch=True))
    monitor.finish()
    time_s = time_of(np.arange(len(found.id)), band)
    found = monitor.applied_to(found, time_s[:, None])
    whole = _whole_sources(found, band)
    azimuth_deg, confidence, steady = strongest_of(whole)
    windows = time_s, found.azimuth_deg[:, 0], found.confidence[:, 0]
    several = (whole, sources_by_window(found, band)) if sources > 1 else ((), ())
    is_steady = found.steady[:, 0] == 1
    track = Track(recording.name, azimuth_deg, confidence, *windows, *several, steady, is_steady)
    return track, monitor.summary


def strongest_of(sources: tuple[Source, ...]) -> tuple[float | None, float | None, bool]:
    if not sources:
        return None, None, False
    return sources[0].azimuth_deg, sources[0].confidence, sources[0].steady


def time_of(window: Any, band: Band) -> Any:
    """The centre of the window with this number."""
    return (window * STRIDE * HOP + WINDOW_SAMPLES / 2) / (SAMPLE_RATE_HZ * band.time_scale)


def sources_by_window(found: WindowSources, band: Band) -> tuple[tuple[Source, ...], ...]:
    rows = map(zip, *(part.tolist() for part in found))
    return tuple(
        tuple(
            Source(int(number), deg, confidence, STRIDE_S / band.time_scale, bool(steady))
            for number, deg, confidence, steady in row
            if not math.isnan(deg)
        )
        for row in rows
    )


def _whole_sources(found: WindowSources, band: Band) -> tuple[Source, ...]:
    """The strongest was heard for longest, each window by its confidence. Steady ones come last."""
    ranked = []
    for number in np.unique(found.id[~np.isnan(found.azimuth_deg)]):
        own = WindowSources(*(part[found.id == number] for part in found)).foreground()
        _, azimuth_deg, confidence, steady = (part[~np.isnan(own.id)] for part in own)
        whole, is_steady = combine(WindowDoas(azimuth_deg, confidence)), bool(steady[0])
        source = Source(int(number), *whole, len(steady) * STRIDE_S / band.time_scale, is_steady)
        ranked.append((is_steady, -confidence.sum(), source.id, source))
    return tuple(source for *_, source in sorted(ranked))


def combine(windows: WindowDoas) -> tuple[float, float]:
    """One azimuth and confidence for many windows.

    The azimuth is their confidence-weighted median or, where that lies between sources, the median
    of the sector with the most weight. The confidence is their mean confidence, counting as zero
    the windows that point elsewhere.
    """
    found_deg, weights = windows.azimuth_deg, windows.confidence + 1e-9
    reach = Tracking.SECTOR_REACH_DEG
    by_degree = np.bincount(np.rint(found_deg).astype(int) % 360, weights, 360)
    by_sector = np.convolve(np.pad(by_degree, reach, "wrap"), np.bartlett(2 * reach + 1), "valid")
    in_sector = angles.distance(found_deg, by_sector.argmax()) <= reach
    median, of_sector = (angles.median(found_deg[own], weights[own]) for own in (..., in_sector))
    if angles.distance(median, of_sector) > Tracking.TOLERANCE_DEG:
        median = of_sector
    agrees = angles.distance(found_deg, median) <= Tracking.TOLERANCE_DEG
    return median, float(np.mean(windows.confidence * agrees))
