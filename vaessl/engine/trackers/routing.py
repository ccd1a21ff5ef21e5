"""Transient and steady sources have trackers of their own, so that a fan never holds a talker's."""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.tracks.table import Tracks
from vaessl.engine.buffers import Queue
from vaessl.engine.kernels.calling import Kernels, fastest, singles
from vaessl.engine.record import NO_SOURCE, NOTHING, STEADY, TRANSIENT, Detected, Tracked, Waiting
from vaessl.engine.spectra.stft import BINS
from vaessl.engine.steering.posterior import softmax
from vaessl.engine.steering.steering import Steering
from vaessl.engine.trackers.compiled_trackers import fastest_tracker
from vaessl.engine.tuning import ActivityTuning, Association, Files, UnmaskedPhase


def tracked(
    blocks: Iterable[Detected], steering: Steering, array: Array, most: int, lookahead: int
) -> Iterator[Detected]:
    trackers = {kind: fastest_tracker(array, most, lookahead) for kind in (STEADY, TRANSIENT)}
    waiting, runs, steady_for, steady_place = Waiting[Detected](), deque[tuple[int, int]](), 0, None
    found = Queue()

    def ready() -> Iterator[Detected]:
        while runs and (runs[0][0] == NO_SOURCE or len(trackers[runs[0][0]]) >= runs[0][1]):
            kind, count = runs.popleft()
            is_silent = kind == NO_SOURCE
            found.put(
                *Tracks.of(np.zeros((count, most))) if is_silent else trackers[kind].take(count)
            )
        for heard in waiting.whole(len(found)):
            heard.found = Tracks(*found.take(len(heard)))
            yield heard

    def finished() -> Iterator[Detected]:
        for tracker in trackers.values():
            tracker.finish()
        return ready()

    for heard in blocks:
        heard.weigh(heard.weight, heard.sounds)
        maps, stop = heard.maps, 0
        if len(own := heard.unmasked_weight.nonzero()[0]):
            sums = _unmasked_sums(heard.unmasked[own], heard.unmasked_weight[own])
            (maps := maps.copy())[own] += _map_of(sums, steering)
        for kind, same in itertools.groupby(heard.kind.tolist()):
            count = len(list(same))
            run = slice(stop, stop := stop + count)
            if kind == STEADY:
                if (steady_for := steady_for + count) >= ActivityTuning.LASTING_WINDOWS:
                    steady_place = int(maps[stop - 1].argmax())
            else:
                steady_for, steady_place = 0, steady_place if kind == TRANSIENT else None
            for own_kind, tracker in trackers.items():
                if own_kind == kind:
                    beneath = steady_place if kind == TRANSIENT else None
                    tracker.add(maps[run], heard.steps[run], beneath)
                else:
                    tracker.pause(count)
            runs.append((kind, count))
        waiting.put(heard)
        yield from ready()
        if len(waiting) > Files.MOST_WAITING_WINDOWS:
            yield from finished()
            trackers = {kind: fastest_tracker(array, most, lookahead) for kind in trackers}
    yield from finished()


def by_source(heard: Detected, array: Array) -> Tracked:
    """With its sources marked as steady or silent, and the sums that each of them explains."""
    if math.isnan(sum(heard.confidence_factor.tolist())):
        heard.found = heard.found.scaled(1 + 0 * heard.confidence_factor[:, None])
    found = heard.found
    if STEADY in heard.kind.tolist():
        found.steady[heard.kind == STEADY] += 1
    if len(sums := heard.sums):
        if len(heard.steps):
            shared_out = fastest("routing.c", _shared_out_in_c, _shared_out)
            sums = shared_out(sums, heard.steps, found.azimuth_deg - array.arc_deg[0])
        # The unmasked phasors are of all sources at once, so only a lone one may have them.
        if 1 in heard.unmasked_weight.tolist():
            is_lone = np.isfinite(found.azimuth_deg).sum(axis=1) == 1
            sums += _unmasked_sums(heard.unmasked, is_lone & (heard.unmasked_weight == 1))[:, None]
        most = found.source.shape[1]
        heard.sums = sums if sums.shape[1] == most else sums.repeat(most, axis=1)
    return Tracked.after(heard, steps=NOTHING, unmasked=NOTHING)


def _shared_out(sums: np.ndarray, steps: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each time step is shared out among the sources. What fits none of them goes to none."""
    columns = np.minimum(angles.whole_degrees(np.nan_to_num(places)), steps.shape[2] - 1)
    nats = np.take_along_axis(steps, columns[:, None], axis=2)
    nats = np.where(np.isnan(places)[:, None], np.float32(-np.inf), nats)
    both = np.concatenate([nats, steps.mean(axis=2, keepdims=True)], axis=2)
    return (softmax(both)[..., :-1] * Association.TEMPERING).mT @ sums


def _shared_out_in_c(
    kernels: Kernels, sums: np.ndarray, steps: np.ndarray, places: np.ndarray
) -> np.ndarray:
    (count, most), size = places.shape, sums.shape[2]
    kernels.by_source(
        count=count,
        most=most,
        steps=steps.shape[1],
        azimuths=steps.shape[2],
        size=size,
        places=np.ascontiguousarray(places),
        maps=singles(steps),
        sums=singles(sums),
        out=(out := np.empty((count, most, size), np.float32)),
    )
    return out


def _unmasked_sums(phasors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each window's mean phasors, weighted to stand beside a mask's sums."""
    weighted = fastest("routing.c", _weighted_in_c, _weighted)
    return weighted(phasors, singles(weights), phasors.shape[1] // BINS).view(np.float32)


def _weighted(phasors: np.ndarray, weights: np.ndarray, pairs: int) -> np.ndarray:
    by_bin = np.abs(phasors) ** UnmaskedPhase.EXPONENT * (UnmaskedPhase.NATS_A_BIN / pairs)
    return phasors * (by_bin * weights[:, None])


def _weighted_in_c(
    kernels: Kernels, phasors: np.ndarray, weights: np.ndarray, pairs: int
) -> np.ndarray:
    sums = np.empty_like(phasors)
    kernels.unmasked_sums(count=len(sums), pairs=pairs, weights=weights, mean=phasors, sums=sums)
    return sums


def _map_of(sums: np.ndarray, steering: Steering) -> np.ndarray:
    maps = steering(sums)
    peaks = (maps.max(axis=1) - maps.mean(axis=1))[:, None]
    return maps / np.maximum(peaks / UnmaskedPhase.MOST_NATS, 1)
