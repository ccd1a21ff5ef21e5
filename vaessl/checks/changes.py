"""Faults that begin in the middle of a recording, such as a cable that is pulled."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from vaessl.checks.channels import channel_findings
from vaessl.checks.delays import MeasuredDelays
from vaessl.checks.segments import Segment
from vaessl.checks.summary import RecordingSummary
from vaessl.checks.tuning import Delays, Geometry, MonitorTuning
from vaessl.core.array import Array

# A stream is examined every few seconds, with mostly the same segments.
_VOTES = WeakKeyDictionary[Segment, int]()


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
