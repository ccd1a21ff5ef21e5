"""`OneSource` and `SeveralSources` through their C files."""

import functools

import numpy as np

from vaessl.core.array import Array
from vaessl.core.tracks.table import Tracks
from vaessl.engine.buffers import Queue
from vaessl.engine.kernels.calling import Kernels, kernels_of, memory, packed, singles
from vaessl.engine.steering.masking import weights_of_time_steps
from vaessl.engine.trackers.multi_source_tracker import SeveralSources, births_of
from vaessl.engine.trackers.tracker import LOOKAHEADS_A_PASS, OneSource, motion_of_one, transitions
from vaessl.engine.tuning import Motion, SeveralSourcesTuning

_COLUMNS = len(Tracks._fields)


def fastest_tracker(
    array: Array, most: int, lookahead: int
) -> "OneSource | SeveralSources | _CompiledTracker":
    # All motions have one top speed and drift.
    reach = transitions(array, motion := motion_of_one(lookahead)).reach
    sizes = {"TOP_SPEED": motion.top_speed_deg, "LOOKAHEADS_A_PASS": LOOKAHEADS_A_PASS}
    if kernels := kernels_of("multi_source_tracker.c", REACH=reach, **sizes):
        return _CompiledTracker(kernels, array, most, lookahead)
    return OneSource(array, lookahead) if most == 1 else SeveralSources(array, most, lookahead)


class _CompiledTracker:
    def __init__(self, kernels: Kernels, array: Array, most: int, lookahead: int) -> None:
        self._kernels, self._most, self._lookahead = kernels, most, lookahead
        state = memory(kernels.one_bytes(lookahead), 0)
        self._one = state, _chain(array, motion_of_one(lookahead)), lookahead
        kernels.start_one(*self._one)
        if most > 1:
            kernels.start_several(state := memory(kernels.several_bytes(lookahead), 0), lookahead)
            self._several = state, _chain(array, SeveralSourcesTuning.MOTION)
            self._rules = packed(births_of(lookahead), weights_of_time_steps(lookahead))
        self._alone, self._found, self._paused_for = Queue(), Queue(), 0

    def __len__(self) -> int:
        return len(self._alone) if self._most == 1 else min(len(self._alone), len(self._found))

    def take(self, count: int) -> Tracks:
        (alone,), columns = self._alone.take(count), np.empty((_COLUMNS, count, self._most))
        (several,) = self._found.take(count) if self._most > 1 else (alone,)
        self._kernels.as_tracks(_COLUMNS, count, self._most, alone, several, columns)
        return Tracks(*columns)

    def add(self, maps: np.ndarray, steps: np.ndarray, steady_place: int | None) -> None:
        sizes, (alone, found) = (len(maps), self._paused_for), self._room_for(len(maps))
        self._alone.put(alone[: self._kernels.add_to_one(*self._one, *sizes, singles(maps), alone)])
        if self._most > 1:
            others = -1 if steady_place is None else steady_place, self._most, singles(steps), found
            count = self._kernels.add_to_several(*self._several, self._rules, *sizes, *others)
            self._found.put(found[:count])
        self._paused_for = 0

    def pause(self, windows: int) -> None:
        self._paused_for = min(self._paused_for + windows, 2**30)

    def finish(self) -> None:
        alone, found = self._room_for(0)
        self._alone.put(alone[: self._kernels.locate_one(*self._one, 0, alone)])
        if self._most > 1:
            count = self._kernels.locate_several(*self._several, 0, self._most, found)
            self._found.put(found[:count])

    def _room_for(self, windows: int) -> tuple[np.ndarray, np.ndarray]:
        rows = windows + LOOKAHEADS_A_PASS * self._lookahead
        return np.empty((rows, 2), np.float32), np.empty((rows, 3 * self._most), np.float32)


@functools.lru_cache(maxsize=4)
def _chain(array: Array, motion: Motion) -> np.ndarray:
    own, count = transitions(array, motion), len(array.arc_deg)
    arc = count, array.front_deg is None, array.arc_deg[0], motion.jumps / count
    return packed(arc, own.changes, own.shares, own.drift)
