"""All checks in one place, for whole recordings and for faults that begin in the middle of one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from vaessl.checks.channels import channel_findings
from vaessl.checks.delays import MeasuredDelays
from vaessl.checks.directions import direction_findings, fits_the_order_of
from vaessl.checks.findings import Finding
from vaessl.checks.segments import Segment
from vaessl.checks.summary import RecordingSummary
from vaessl.checks.timing import b_format_findings, offset_finding, timing_findings
from vaessl.checks.tuning import Delays, Geometry, MonitorTuning
from vaessl.core.array import Array
from vaessl.core.errors import warn
from vaessl.io.audio.band import highest_hz

# A stream is examined every few seconds, with mostly the same segments.
_VOTES = WeakKeyDictionary[Segment, int]()
_ROUNDED_TO_HZ = 500
# A sound in a narrower band fills too few of the engine's bins to give a sure direction.
_LEAST_WIDTH_OF_THE_TOP = 0.25


class Change(NamedTuple):
    start_s: float
    end_s: float | None
    faulty: RecordingSummary
    sound: RecordingSummary


def change_in(summary: RecordingSummary, array: Array | None) -> Change | None:
    """The stretch in which faulty segments outnumber sound ones by most, if others are sound."""
    if len(segments := summary.segments) <= MonitorTuning.FAULTY_SEGMENTS or not summary.levels:
        return None
    votes = np.array([vote(summary, segment, array) for segment in segments])
    sums = np.cumsum([0, *votes])
    if (gains := sums - np.minimum.accumulate(sums)).max() < MonitorTuning.FAULTY_SEGMENTS:
        return None
    stop, sound = int(gains.argmax()), np.flatnonzero(votes < 0)
    first = int(np.flatnonzero(gains[:stop] == 0)[-1])
    before, after = sound[sound < first], sound[sound >= stop]
    if not len(before) + len(after):
        return None
    start_s = _between(segments[before[-1]], segments[first]) if len(before) else 0
    end_s = round(segments[after[0]].end_s, 1) if len(after) else None
    parts = segments[first:stop], [segments[number] for number in (*before, *after)]
    return Change(round(start_s, 1), end_s, *map(summary.only, parts))


def _between(sound: Segment, faulty: Segment) -> float:
    """A segment that is mostly spoiled may still seem sound. Nothing is known of a long pause."""
    return max(sound.start_s, faulty.start_s - MonitorTuning.LONGEST_GUESS_S)


def vote(summary: RecordingSummary, segment: Segment, array: Array | None) -> int:
    """1 if the segment is faulty, −1 if it is sound, and 0 if it cannot tell."""
    if segment not in _VOTES:
        _VOTES[segment] = _vote_of(summary.only([segment]), array)
    return _VOTES[segment]


def _vote_of(one: RecordingSummary, array: Array | None) -> int:
    if any(
        finding.kind in MonitorTuning.SPOIL_THE_DELAYS for finding in channel_findings(one, array)
    ):
        return 1
    if not array:
        return -int(one.strongest_correlations().min() > Delays.SIGNIFICANT)
    if not len((delays := MeasuredDelays.of([one], array)).names):
        return 0
    is_odd = delays.unexplained()[0] > Geometry.CONTRADICTS
    return 1 if is_odd or delays.spans()[0] > Geometry.FAR_TOO_LONG else -1


def examine(summaries: Sequence[RecordingSummary], array: Array | None) -> list[Finding]:
    """Each fault once, with all the recordings that have it."""
    files: dict[Finding, dict[str, None]] = {}
    sound = []
    for whole in summaries:
        of_a_stretch, summary = _faults_of_a_stretch(whole, array)
        found = _own_findings(summary, array)
        for finding in (*found, *of_a_stretch, *summary.remarks):
            files.setdefault(replace(finding, files=()), {})[summary.name] = None
        if not _spoiling(found):
            sound.append(summary)
    findings = [replace(finding, files=tuple(names)) for finding, names in files.items()]
    return [*findings, *_band_findings(summaries, array), *_joint_findings(sound, array)]


def _faults_of_a_stretch(
    summary: RecordingSummary, array: Array | None
) -> tuple[list[Finding], RecordingSummary]:
    """Those that only a part of it has, and the rest of it. Drift spoils all, if slowly."""
    change = change_in(summary, array)
    if not change or (array and any(f.kind == "clock" for f in timing_findings(summary, array))):
        return [], summary
    found = _spoiling(_own_findings(change.faulty, array))
    found = found or _spoiling(_joint_findings([change.faulty], array))
    # From some directions, swapped channels sound like another direction, and so seem sound.
    if array and found and found[0].kind == "order":
        faulty, sound = (MeasuredDelays.of([part], array) for part in (change.faulty, change.sound))
        if fits_the_order_of(sound, faulty):
            return [], summary
    return [replace(f, start_s=change.start_s, end_s=change.end_s) for f in found], change.sound


def _own_findings(summary: RecordingSummary, array: Array | None) -> list[Finding]:
    # B-format's channels would also seem inverted or copied.
    found = list(b_format_findings(summary, array) if array else ())
    found = found or list(channel_findings(summary, array))
    if array and not _spoiling(found):
        found += timing_findings(summary, array)
    return found


def _joint_findings(summaries: Sequence[RecordingSummary], array: Array | None) -> list[Finding]:
    if not (array and summaries):
        return []
    delays = MeasuredDelays.of(summaries, array)
    if late := offset_finding(delays, summaries[0]):
        return [late]
    return list(direction_findings(delays, summaries[0].channels))


def _spoiling(findings: list[Finding]) -> list[Finding]:
    return [finding for finding in findings if finding.kind in MonitorTuning.SPOIL_THE_DELAYS]


def warn_of_faults(summaries: Sequence[RecordingSummary], array: Array | None) -> None:
    for finding in examine(summaries, array):
        warn(str(finding))


def warn_before_training(
    summaries: Sequence[RecordingSummary], array: Array | None, case: str = ""
) -> list[Finding]:
    for finding in (findings := examine(summaries, array)):
        warn_in_case(finding, case)
    return findings


def warn_in_case(finding: Finding, case: str) -> None:
    """One that names no file names the scenario's `case`, if there is one."""
    place = f"case '{case}': " if case and not finding.files else ""
    warn(place + finding.sentence(is_training=True))


def _band_findings(summaries: Sequence[RecordingSummary], array: Array | None) -> Iterator[Finding]:
    """One band for all the files that have the same problem."""
    by_file = {summary.name: summary.outside for summary in summaries if summary.outside}
    top_hz = highest_hz(array) * summaries[0].time_scale if array and by_file else math.inf
    for problem in dict.fromkeys(each.problem for each in by_file.values()):
        own = {file: each for file, each in by_file.items() if each.problem == problem}
        low, high = min(e.low_hz for e in own.values()), max(e.high_hz for e in own.values())
        if low < top_hz:
            margin = max(_LEAST_WIDTH_OF_THE_TOP * high - (high - low), 0) / 2
            high = min(((high + margin) // _ROUNDED_TO_HZ + 1) * _ROUNDED_TO_HZ, top_hz)
            low = min(low, (1 - _LEAST_WIDTH_OF_THE_TOP) * high) // _ROUNDED_TO_HZ * _ROUNDED_TO_HZ
            remedy = f"If that is the sound to locate, give --band {low:.0f},{math.floor(high)}"
        else:
            remedy = f"This array hears up to {top_hz:.0f} Hz, so that sound needs a smaller one"
        yield Finding("outside", problem, remedy, tuple(own))
