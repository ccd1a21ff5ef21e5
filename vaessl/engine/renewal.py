"""In a stream the head's cues are renewed only now and then, since each call costs much.

They rest on the last 2 s, and so change slowly. The windows in between count at the next renewal.
"""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.detection.record import Heard
from vaessl.engine.cues import Cues
from vaessl.geometry import angles
from vaessl.tuning import Streams, Tracking


def with_renewed_cues(blocks: Iterable[Heard], cues: Cues) -> Iterator[Heard]:
    """A source that is new, or has moved, gets its own at once."""
    due, waiting, last = deque[Heard](), [], None
    renewed = cues.added_to(iter(due.popleft, None))
    for heard in _one_by_one(blocks):
        waiting.append(heard)
        if last and len(waiting) < Streams.CUES_RENEWED_EVERY_WINDOWS:
            now, then = heard.found, last.found
            is_same = angles.distance(now.azimuth_deg.T, then.azimuth_deg) <= Tracking.TOLERANCE_DEG
            is_same &= then.steady == now.steady.T
            if (is_same.any(axis=1) | np.isnan(now.azimuth_deg[0])).all():
                yield Heard(**vars(heard), cues=last.cues[:, is_same.argmax(axis=1)])
                continue
        due.append(Heard.join(waiting))
        waiting, last = [], next(renewed).rows(np.s_[-1:])
        yield last


def _one_by_one(blocks: Iterable[Heard]) -> Iterator[Heard]:
    for heard in blocks:
        count = len(heard)
        yield from [heard] if count == 1 else (heard.rows(np.s_[n : n + 1]) for n in range(count))
