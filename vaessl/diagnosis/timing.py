"""Channels whose delays no geometry could give: they are late, they drift, or they have none."""

from collections.abc import Iterator

import numpy as np

from vaessl.diagnosis.delays import MeasuredDelays
from vaessl.diagnosis.findings import Finding
from vaessl.diagnosis.summary import RecordingSummary
from vaessl.geometry.array import Array
from vaessl.tuning import Geometry

_ONE_CLOCK = "Record all microphones through one interface"


def timing_findings(summary: RecordingSummary, array: Array) -> Iterator[Finding]:
    delays = MeasuredDelays.of([summary], array)
    if not (too_long := delays.only(delays.spans() > Geometry.LONGEST_IN_A_HOUSING)).are_repeated:
        return
    if drift := _drift_m_s(delays):
        ppm = 1e6 * drift / (array.speed_of_sound_m_s * summary.time_scale)
        problem = f"the channels share no clock: they drift apart by about {ppm:.0f} ppm"
        yield Finding("clock", problem, _ONE_CLOCK)
    elif len(too_long.names) > len(delays.names) / 2:
        yield from _late_channels(too_long, summary)


def b_format_findings(summary: RecordingSummary, array: Array) -> Iterator[Finding]:
    """A flat array hears a source above it without delays. A solid one has no such direction."""
    heard = [segment for segment in summary.segments if segment.onsets]
    if (
        array.dimensions == 3
        and sum(segment.onsets for segment in heard) >= Geometry.REPEATED_ONSETS
        and np.median([s.longest_delay_m for s in heard]) < Geometry.NO_DELAY * array.aperture_m
    ):
        problem = "the channels have no delays between them, as in Ambisonic B-format"
        yield Finding("shape", problem, "Give the capsules' own signals, which are A-format")


def _drift_m_s(delays: MeasuredDelays) -> float | None:
    """How fast the channels part, if they do so evenly."""
    if len(np.unique(delays.time_s)) < 3:
        return None
    slopes, starts = np.polyfit(delays.time_s, delays.range_differences_m, 1)
    scatter_m = np.std(delays.range_differences_m - starts - np.outer(delays.time_s, slopes))
    is_even = np.ptp(slopes) * np.ptp(delays.time_s) > delays.array.aperture_m / 2 + 10 * scatter_m
    return float(np.ptp(slopes)) if is_even else None


def _late_channels(delays: MeasuredDelays, summary: RecordingSummary) -> Iterator[Finding]:
    """Long delays that fit a direction are a wrong scale, unless they are huge and any fit."""
    array, ranges_m = delays.array, np.median(delays.range_differences_m, axis=0)
    any_would_fit = array.microphones == array.dimensions + 1
    is_huge = any_would_fit and np.median(delays.spans()) > Geometry.FAR_TOO_LONG
    if is_huge or np.median(delays.unexplained()) > Geometry.FITS:
        is_late = ranges_m < (ranges_m.max() + ranges_m.min()) / 2
        late_s = (ranges_m[~is_late].mean() - ranges_m[is_late].mean()) / array.speed_of_sound_m_s
        problem = (
            f"{summary.subject(is_late)} late, by about {1e3 * late_s / summary.time_scale:.1f} ms"
        )
        yield Finding("late", problem, f"{_ONE_CLOCK}, with the same processing on each channel")
