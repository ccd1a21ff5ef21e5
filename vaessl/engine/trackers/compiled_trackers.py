"""`OneSource` and `SeveralSources` through their C files."""

import functools

import numpy as np

from vaessl.core.array import Array
from vaessl.core.tracks.table import Tracks
from vaessl.engine.buffers import Queue
from vaessl.engine.kernels.calling import Kernels, fastest, memory, packed, singles
from vaessl.engine.record import NOTHING
from vaessl.engine.steering.masking import weights_of_time_steps
from vaessl.engine.trackers.multi_source_tracker import SeveralSources, births_of
from vaessl.engine.trackers.tracker import LOOKAHEADS_A_PASS, OneSource, motion_of_one, transitions
from vaessl.engine.tuning import Association, Motion

_COLUMNS = len(Tracks._fields)


def fastest_tracker(array: Array, most: int, lookahead: int) -> "_Tracker":
    # All motions have one top speed and drift.
    reach = transitions(array, motion := motion_of_one(lookahead)).reach
    sizes = {"TOP_SPEED": motion.top_speed_deg, "LOOKAHEADS_A_PASS": LOOKAHEADS_A_PASS}
    chosen = fastest("multi_source_tracker.c", _CompiledTracker, _in_numpy, REACH=reach, **sizes)
    return chosen(array, most, lookahead)


def _in_numpy(array: Array, most: int, lookahead: int) -> "_Tracker":
    return OneSource(array, lookahead) if most == 1 else SeveralSources(array, most, lookahead)


class _CompiledTracker:
    def __init__(self, kernels: Kernels, array: Array, most: int, lookahead: int) -> None:
        self._kernels, self._most, self._lookahead = kernels, most, lookahead
        own = memory(kernels.one_bytes(lookahead=lookahead), 0)
        self._one = {
            "own": own,
            "motion": _chain(array, motion_of_one(lookahead)),
            "lookahead": lookahead,
        }
        kernels.start_one(**self._one)
        if most > 1:
            tracks = memory(kernels.several_bytes(lookahead=lookahead), 0)
            kernels.start_several(all=tracks, lookahead=lookahead)
            motion = _chain(array, Association.MOTION)
            self._several = {"all": tracks, "motion": motion, "lookahead": lookahead, "most": most}
            self._rules = packed(births_of(lookahead), weights_of_time_steps(lookahead))
        self._alone, self._found, self._paused_for = Queue(), Queue(), 0

    def __len__(self) -> int:
        return len(self._alone) if self._most == 1 else min(len(self._alone), len(self._found))

    def take(self, count: int) -> Tracks:
        (alone,), out = self._alone.take(count), np.empty((_COLUMNS, count, self._most))
        (several,) = self._found.take(count) if self._most > 1 else (NOTHING,)
        self._kernels.as_tracks(
            columns=_COLUMNS, count=count, most=self._most, alone=alone, several=several, out=out
        )
        return Tracks(*out)

    def add(self, maps: np.ndarray, steps: np.ndarray, steady_place: int | None) -> None:
        alone, found = self._room_for(len(maps))
        sizes, paused = {"count": len(maps), "azimuths": maps.shape[1]}, self._paused_for
        count = self._kernels.add_to_one(
            **self._one, **sizes, has_paused=paused, maps=singles(maps), found=alone
        )
        self._alone.put(alone[:count])
        if self._most > 1:
            count = self._kernels.add_to_several(
                **self._several,
                **sizes,
                rule=self._rules,
                paused_for=paused,
                steady_place=-1 if steady_place is None else steady_place,
                steps=singles(steps),
                found=found,
            )
            self._found.put(found[:count])
        self._paused_for = 0

    def pause(self, windows: int) -> None:
        self._paused_for = min(self._paused_for + windows, 2**30)

    def finish(self) -> None:
        alone, found = self._room_for(0)
        self._alone.put(alone[: self._kernels.locate_one(**self._one, keep=0, found=alone)])
        if self._most > 1:
            count = self._kernels.locate_several(**self._several, keep=0, found=found)
            self._found.put(found[:count])

    def _room_for(self, windows: int) -> tuple[np.ndarray, np.ndarray]:
        rows = windows + LOOKAHEADS_A_PASS * self._lookahead
        return np.empty((rows, 2), np.float32), np.empty((rows, 3 * self._most), np.float32)


_Tracker = OneSource | SeveralSources | _CompiledTracker


@functools.lru_cache(maxsize=4)
def _chain(array: Array, motion: Motion) -> np.ndarray:
    own, count = transitions(array, motion), len(array.arc_deg)
    arc = count, array.front_deg is None, array.arc_deg[0], motion.jumps / count
    return packed(arc, own.changes, own.shares, own.drift)
