"""A method run along a whole recording, and the views of its tracks that users get."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from vaessl.checks.examination import examine
from vaessl.checks.findings import Finding
from vaessl.checks.summary import RecordingSummary, summarise
from vaessl.core.conventions import MAX_SOURCES
from vaessl.core.errors import InputError, warn
from vaessl.core.resources import prefetched
from vaessl.core.tracks.sampling import by_time
from vaessl.core.tracks.table import Tracks
from vaessl.engine.pipeline import Pipeline
from vaessl.engine.spectra.front_end import FrontEnd
from vaessl.engine.spectra.stft import STRIDE, STRIDE_S, centre_s
from vaessl.engine.trackers.sources import combine, with_one_id_a_place
from vaessl.engine.tuning import Files
from vaessl.io.audio.band import WHOLE_BAND, Band
from vaessl.io.audio.reading import resample
from vaessl.io.audio.recordings import Recording
from vaessl.methods.base import AudioLocalizer, Localizer
from vaessl.methods.locating.monitor import Monitor


@dataclass(frozen=True, slots=True)
class Source:
    """One of several sources, in a window or over a whole recording."""

    id: int
    azimuth_deg: float
    confidence: float
    """NaN from an `AudioMethod` that gives none."""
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


class Verdict(NamedTuple):
    """Of the checks."""

    summary: RecordingSummary
    findings: list[Finding]


def tracks_of_file(
    localizer: Localizer, recording: Recording, sources: int, band: Band
) -> tuple[Tracks, Monitor | Verdict]:
    """A row for each window, and the checks' verdict. The audio is dropped once it is used."""
    if isinstance(localizer, AudioLocalizer):
        return tracks_of_audio(localizer, recording, sources, band)
    front_end = FrontEnd(replace(recording, band=band))
    pipeline = Pipeline(localizer, sources, Files.LOOKAHEAD_WINDOWS, band)
    monitor = Monitor(localizer, front_end, pipeline, is_live=False)
    blocks = front_end.spectra(Files.BLOCK_STRIDES, prefetched(front_end.resampled(), 1))
    found = Tracks.join(pipeline.run(monitor.passing(blocks)))
    monitor.finish()
    found = with_one_id_a_place(found) if sources > 1 else found
    return checked_and_timed(found, 0, monitor, band), monitor


def checked_and_timed(found: Tracks, first_window: int, monitor: Monitor, band: Band) -> Tracks:
    """It fills in the times of `found` itself."""
    time_s = time_of(np.arange(first_window, first_window + len(found.source))[:, None], band)
    found = monitor.applied_to(found, time_s)
    found.time_s[:], found.duration_s[:] = time_s, STRIDE_S / band.time_scale
    return found


def follow(
    localizer: Localizer, recording: Recording, sources: int = 1, band: Band = WHOLE_BAND
) -> tuple[Track, RecordingSummary]:
    """The track as users see it, and what the checks need to know."""
    found, monitor = tracks_of_file(localizer, recording, sources, band)
    whole, strongest = _whole_sources(found), found.rows(np.s_[:, 0])
    track = Track(
        file=recording.name,
        time_s=strongest.time_s,
        window_azimuth_deg=strongest.azimuth_deg,
        window_confidence=strongest.confidence,
        window_steady=strongest.steady == 1,
        window_elevation_deg=strongest.elevation_deg,
        sources=whole if sources > 1 else (),
        window_sources=sources_by_window(found) if sources > 1 else (),
        **strongest_of(whole),
    )
    return track, monitor.summary


def strongest_of(sources: tuple[Source, ...]) -> dict[str, Any]:
    """The fields that a `Track` or an `Estimate` takes from the first."""
    silence = {"azimuth_deg": None, "confidence": None, "steady": False, "elevation_deg": None}
    return {name: getattr(sources[0], name) for name in silence} if sources else silence


def time_of(window: Any, band: Band) -> Any:
    """The centre of the window with this number."""
    return centre_s(window * STRIDE) / band.time_scale


def sources_by_window(found: Tracks) -> tuple[tuple[Source, ...], ...]:
    return tuple(
        tuple([_source_of(Tracks(*row)) for row in rows if not math.isnan(row[0])])
        for rows in np.array(found).transpose(1, 2, 0).tolist()
    )


def _source_of(row: Any) -> Source:
    elevation_deg = None if math.isnan(row.elevation_deg) else row.elevation_deg
    heard = row.azimuth_deg, row.confidence, row.duration_s
    return Source(int(row.source), *heard, bool(row.steady), elevation_deg)


def _whole_sources(found: Tracks) -> tuple[Source, ...]:
    """The strongest was heard for longest, each window by its confidence. Steady ones come last."""
    ranked = []
    for number in np.unique(found.sounding().source):
        own = found.rows(found.source == number).foreground()
        azimuth_deg, confidence, elevation_deg = combine(own)
        heard_s, steady = len(own.source) * float(own.duration_s[0]), bool(own.steady[0])
        source = Source(int(number), azimuth_deg, confidence, heard_s, steady, elevation_deg)
        ranked.append((steady, -np.nan_to_num(own.confidence, nan=1).sum(), source.id, source))
    return tuple(source for *_, source in sorted(ranked))


def check_sources(localizer: Localizer, sources: int) -> None:
    if not (isinstance(sources, int | np.integer) and 1 <= sources <= MAX_SOURCES):
        raise InputError(f"sources = {sources!r}: use a whole number from 1 to {MAX_SOURCES}.")
    if sources > 1 and not (localizer.hears_audio or localizer.spatial_maps([], sources, 0)):
        warn(
            "this method finds one source at a time. For more, use pretrained or vae-ssl-circular."
        )


def refuse_band(kind: type[Localizer], band: Band) -> None:
    if kind.hears_audio and band.is_chosen:
        raise InputError(f"{kind.__name__} hears the audio itself, in no band. Leave out --band.")


def tracks_of_audio(
    localizer: AudioLocalizer, recording: Recording, sources: int, band: Band
) -> tuple[Tracks, Verdict]:
    """The band only scales time, to bring the audio to a model's speed of sound."""
    refuse_band(type(localizer), band)
    blocks, scale = list(recording.blocks), band.time_scale
    summary = summarise(replace(recording, blocks=iter(blocks), band=band), localizer.array)
    resampled = resample(blocks, recording.rate_hz / scale, to_hz=localizer.rate_hz)
    found = localizer.hear(np.concatenate(list(resampled)), sources)
    found = found._replace(time_s=found.time_s / scale, duration_s=found.duration_s / scale)
    return by_time(found, sources), Verdict(summary, examine([summary], localizer.array))
