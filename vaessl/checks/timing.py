"""Channels whose delays no geometry could give: they are late, they drift, or they have none."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from vaessl.checks.delays import MeasuredDelays
from vaessl.checks.findings import Finding
from vaessl.checks.summary import RecordingSummary
from vaessl.checks.tuning import Geometry
from vaessl.core.array import Array, late_channels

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
        yield from _late_findings(too_long, summary)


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


def _late_findings(delays: MeasuredDelays, summary: RecordingSummary) -> Iterator[Finding]:
    """Long delays that fit a direction are a wrong scale, unless they are huge and any fit."""
    array, ranges_m = delays.array, np.median(delays.range_differences_m, axis=0)
    any_would_fit = array.microphones == array.dimensions + 1
    is_huge = any_would_fit and np.median(delays.spans()) > Geometry.FAR_TOO_LONG
    if is_huge or np.median(delays.unexplained()) > Geometry.FITS:
        problem = _lateness(ranges_m, summary, array)
        remedy = f"{_ONE_CLOCK}, with the same processing on each channel"
        beyond_s = (np.ptp(ranges_m) - array.aperture_m) / array.speed_of_sound_m_s
        is_learnable = bool(beyond_s < Geometry.LEARNED_LATE_S)
        yield Finding("late", problem, remedy, is_learnable=is_learnable)


def offset_finding(delays: MeasuredDelays, summary: RecordingSummary) -> Finding | None:
    """A small lateness, which sources from all round show, or a few with labels.

    One source cannot, since a square takes two late neighbours for another direction. But the
    vectors towards many sources lie on a circle, and late channels move its centre.
    """
    array, vectors = delays.array, delays.vectors()
    is_odd = np.linalg.norm(vectors, axis=1) > Geometry.TOO_LONG
    is_odd |= delays.unexplained() > Geometry.FITS
    if array.front_deg is not None or not is_odd.sum() > len(is_odd) / 5:
        return None
    flat = np.column_stack([2 * vectors[:, :2], np.ones(len(vectors))])
    centre = np.linalg.lstsq(flat, np.square(vectors).sum(axis=1))[0] * [1, 1, 0]
    rest_m = delays.range_differences_m - vectors @ array.centred_m.T
    offsets_m = array.centred_m @ centre + np.median(rest_m, axis=0)
    in_time = replace(delays, range_differences_m=delays.range_differences_m - offsets_m)
    is_borne_out = _is_all_round(in_time) or _off_the_labels(in_time) < _off_the_labels(delays) / 2
    if not is_borne_out or _off_a_circle(in_time) > _off_a_circle(delays) / 2:
        return None
    return Finding("late", _lateness(offsets_m, summary, array), _ONE_CLOCK, is_learnable=True)


def _is_all_round(delays: MeasuredDelays) -> bool:
    heard_deg = np.sort(delays.azimuths_deg())
    return np.diff(heard_deg, append=heard_deg[0] + 360).max() < Geometry.ALL_ROUND_GAP_DEG


def _off_the_labels(delays: MeasuredDelays) -> float:
    """Fewer than three directions fix no circle, and so say nothing."""
    labelled = delays.only(delays.is_labelled)
    return labelled.cost(labelled.labels_deg) if len(set(labelled.labels_deg)) > 2 else 0


def _off_a_circle(delays: MeasuredDelays) -> float:
    return float(
        np.hypot(np.linalg.norm(delays.vectors(), axis=1).std(), delays.unexplained().mean())
    )


def _lateness(ranges_m: np.ndarray, summary: RecordingSummary, array: Array) -> str:
    is_late, late_m = late_channels(-ranges_m)
    late_s = late_m / array.speed_of_sound_m_s
    late_ms = 1e3 * late_s / summary.time_scale
    return f"{summary.subject(is_late)} late, by about {late_ms:.{1 if late_ms > 0.5 else 2}f} ms"
