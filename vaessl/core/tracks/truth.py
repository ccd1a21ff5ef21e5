"""What is known to be true of one recording."""

from typing import NamedTuple

import numpy as np

from vaessl.core.tracks.sampling import sampled
from vaessl.core.tracks.table import NO_TRACKS, Tracks

GRACE_S = 0.5
"""A source may be reported for this long before and after its sound."""


class Truth(NamedTuple):
    still: Tracks = NO_TRACKS
    """A row for each stretch that has one still source. It may pause within the stretch."""
    frames: Tracks | None = None
    """Of shape (times, sources), where sources move or overlap, or their pauses are known.

    The confidence is 1 where a source must be found, and 0 where it only may be reported.
    """

    @property
    def most_at_once(self) -> int:
        return (
            1 if self.frames is None else int((self.frames.confidence == 1).sum(1).max(initial=1))
        )


def lone_sources(frames: Tracks) -> tuple[np.ndarray, Tracks]:
    """The frames that hold one source which must be found, and no other; and its rows."""
    is_there = ~np.isnan(frames.azimuth_deg)
    index = np.nonzero(is_there & (frames.confidence == 1) & (is_there.sum(axis=1) == 1)[:, None])
    return index[0], frames.rows(index)


def still_rows(
    azimuth_deg: object, elevation_deg: object, start_s: object, end_s: object
) -> Tracks:
    """Each argument is one value, or one for each row."""
    azimuths, starts, ends = (np.array(v, float, ndmin=1) for v in (azimuth_deg, start_s, end_s))
    times = {"time_s": (starts + ends) / 2, "duration_s": ends - starts}
    return Tracks.of(azimuths, 1.0, elevation_deg=elevation_deg, **times)


def truth_of(tracks: Tracks, length_s: float, frames_s: np.ndarray | None = None) -> Truth:
    time_s = _through_the_gaps(tracks, length_s) if frames_s is None else frames_s
    required = tracks._replace(confidence=np.ones(len(tracks.time_s)))
    return Truth(frames=sampled(required, time_s, GRACE_S))


def _through_the_gaps(tracks: Tracks, length_s: float) -> np.ndarray:
    """The table's own times, which go on at the same step."""
    own_s, step_s = np.unique(tracks.time_s), min(float(np.median(tracks.duration_s)), length_s)
    edges_s = np.concatenate([[own_s[0] % step_s - step_s], own_s, [length_s + 0.74 * step_s]])
    gaps = np.flatnonzero(np.diff(edges_s) > 1.5 * step_s)
    filled_s = [
        np.arange(edges_s[n] + step_s, edges_s[n + 1] - 0.75 * step_s, step_s) for n in gaps
    ]
    return np.sort(np.concatenate([own_s[own_s <= length_s], *filled_s]))
