"""A method run along a recording: its track, and its sources."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.diagnosis.front_end import FrontEnd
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
    elevation_deg: float | None = None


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
    elevation_deg: float | None = None
    """Positive towards +z. A line has none, and nor has a method without a mask."""
    window_elevation_deg: np.ndarray = field(default_factory=lambda: np.empty(0))


def follow(
    localizer: Localizer, recording: Recording, sources: int = 1, band: Band = WHOLE_BAND
) -> tuple[Track, RecordingSummary]:
    """The track, and what the checks need to know. The audio is dropped once it is used."""
    front_end = FrontEnd(replace(recording, band=band))
    pipeline = Pipeline(localizer, sources, Files.LOOKAHEAD_WINDOWS, band)
    monitor = Monitor(front_end, pipeline, is_live=False)
    blocks = map(Spectra.of, front_end.stft(Files.BLOCK_STRIDES * STRIDE, STRIDE))
    found = WindowSources.join(pipeline.run(monitor.passing(blocks), prefetch=True))
    monitor.finish()
    time_s = time_of(np.arange(len(found.id)), band)
    found = monitor.applied_to(found, time_s[:, None])
    whole = _whole_sources(found, band)
    track = Track(
        file=recording.name,
        time_s=time_s,
        window_azimuth_deg=found.azimuth_deg[:, 0],
        window_confidence=found.confidence[:, 0],
        window_steady=found.steady[:, 0] == 1,
        window_elevation_deg=found.elevation_deg[:, 0],
        sources=whole if sources > 1 else (),
        window_sources=sources_by_window(found, band) if sources > 1 else (),
        **strongest_of(whole),
    )
    return track, monitor.summary


def strongest_of(sources: tuple[Source, ...]) -> dict[str, Any]:
    """The fields that a `Track` or an `Estimate` takes from the first."""
    silence = {"azimuth_deg": None, "confidence": None, "steady": False, "elevation_deg": None}
    return {name: getattr(sources[0], name) for name in silence} if sources else silence


def time_of(window: Any, band: Band) -> Any:
    """The centre of the window with this number."""
    return (window * STRIDE * HOP + WINDOW_SAMPLES / 2) / (SAMPLE_RATE_HZ * band.time_scale)


def sources_by_window(found: WindowSources, band: Band) -> tuple[tuple[Source, ...], ...]:
    rows, heard_s = map(zip, *(part.tolist() for part in found)), STRIDE_S / band.time_scale
    return tuple(
        tuple(
            Source(int(number), deg, confidence, heard_s, bool(steady), _or_none(elevation_deg))
            for number, deg, confidence, steady, elevation_deg in row
            if not math.isnan(deg)
        )
        for row in rows
    )


def _or_none(value: float) -> float | None:
    return None if math.isnan(value) else value


def _whole_sources(found: WindowSources, band: Band) -> tuple[Source, ...]:
    """The strongest was heard for longest, each window by its confidence. Steady ones come last."""
    ranked = []
    for number in np.unique(found.id[~np.isnan(found.azimuth_deg)]):
        own = WindowSources(*(part[found.id == number] for part in found)).foreground()
        own = WindowSources(*(part[~np.isnan(own.id)] for part in own))
        azimuth_deg, confidence, elevation_deg = combine(
            WindowDoas(own.azimuth_deg, own.confidence, own.elevation_deg)
        )
        heard_s, steady = len(own.id) * STRIDE_S / band.time_scale, bool(own.steady[0])
        source = Source(int(number), azimuth_deg, confidence, heard_s, steady, elevation_deg)
        ranked.append((steady, -own.confidence.sum(), source.id, source))
    return tuple(source for *_, source in sorted(ranked))


def combine(windows: WindowDoas) -> tuple[float, float, float | None]:
    """One azimuth, confidence and elevation for many windows.

    The azimuth is their confidence-weighted median or, where that lies between sources, the median
    of the sector with the most weight. The confidence is their mean confidence, counting as zero
    the windows that point elsewhere. Those also have no say in the median elevation.
    """
    found_deg, weights = windows.azimuth_deg, windows.confidence + 1e-9
    reach = Tracking.SECTOR_REACH_DEG
    by_degree = np.bincount(angles.whole_degrees(found_deg), weights, 360)
    by_sector = np.convolve(np.pad(by_degree, reach, "wrap"), np.bartlett(2 * reach + 1), "valid")
    in_sector = angles.distance(found_deg, by_sector.argmax()) <= reach
    median, of_sector = (angles.median(found_deg[own], weights[own]) for own in (..., in_sector))
    if angles.distance(median, of_sector) > Tracking.TOLERANCE_DEG:
        median = of_sector
    agrees = angles.distance(found_deg, median) <= Tracking.TOLERANCE_DEG
    elevation_deg = None
    if windows.elevation_deg is not None and np.isfinite(windows.elevation_deg).all():
        elevation_deg = angles.median(windows.elevation_deg[agrees], weights[agrees])
    return median, float(np.mean(windows.confidence * agrees)), elevation_deg
