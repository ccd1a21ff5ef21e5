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
from vaessl.engine.kernels.calling import kernels_of, singles
from vaessl.engine.record import NO_SOURCE, NOTHING, STEADY, TRANSIENT, Heard, Waiting
from vaessl.engine.spectra.stft import BINS
from vaessl.engine.steering.posterior import softmax
from vaessl.engine.steering.steering import Steering
from vaessl.engine.trackers.compiled_trackers import fastest_tracker
from vaessl.engine.tuning import ActivityTuning, Files, SeveralSourcesTuning, UnmaskedPhase

_KERNELS = "routing.c"


def tracked(
    blocks: Iterable[Heard], steering: Steering, array: Array, most: int, lookahead: int
) -> Iterator[Heard]:
    trackers = {kind: fastest_tracker(array, most, lookahead) for kind in (STEADY, TRANSIENT)}
    waiting, runs, steady_for, steady_place = Waiting(), deque[tuple[int, int]](), 0, None
    found = Queue()

    def ready() -> Iterator[Heard]:
        while runs and (runs[0][0] == NO_SOURCE or len(trackers[runs[0][0]]) >= runs[0][1]):
            kind, count = runs.popleft()
            is_silent = kind == NO_SOURCE
            found.put(
                *Tracks.of(np.zeros((count, most))) if is_silent else trackers[kind].take(count)
            )
        for heard in waiting.whole(len(found)):
            heard.found = Tracks(*found.take(len(heard)))
            yield heard

    def finished() -> Iterator[Heard]:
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


def by_source(heard: Heard, array: Array) -> Heard:
    """With its sources marked as steady or silent, and the sums that each of them explains."""
    if math.isnan(sum(heard.confidence_factor.tolist())):
        heard.found = heard.found.scaled(1 + 0 * heard.confidence_factor[:, None])
    found = heard.found
    if STEADY in heard.kind.tolist():
        found.steady[heard.kind == STEADY] += 1
    if len(sums := heard.sums):
        if len(heard.steps):
            sums = _by_source(sums, heard.steps, found.azimuth_deg - array.arc_deg[0])
        # The unmasked phasors are of all sources at once, so only a lone one may have them.
        if 1 in heard.unmasked_weight.tolist():
            is_lone = np.isfinite(found.azimuth_deg).sum(axis=1) == 1
            sums += _unmasked_sums(heard.unmasked, is_lone & (heard.unmasked_weight == 1))[:, None]
        most = found.source.shape[1]
        heard.sums = sums if sums.shape[1] == most else sums.repeat(most, axis=1)
    heard.steps = heard.unmasked = NOTHING
    return heard


def _by_source(sums: np.ndarray, steps: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each time step is shared out among the sources. What fits none of them goes to none."""
    if kernels := kernels_of(_KERNELS):
        out = np.empty((*places.shape, sums.shape[2]), np.float32)
        given = np.ascontiguousarray(places), singles(steps), singles(sums)
        kernels.by_source(*places.shape, *steps.shape[1:], sums.shape[2], *given, out)
        return out
    columns = np.minimum(angles.whole_degrees(np.nan_to_num(places)), steps.shape[2] - 1)
    nats = np.take_along_axis(steps, columns[:, None], axis=2)
    nats = np.where(np.isnan(places)[:, None], np.float32(-np.inf), nats)
    both = np.concatenate([nats, steps.mean(axis=2, keepdims=True)], axis=2)
    return (softmax(both)[..., :-1] * SeveralSourcesTuning.TEMPERING).mT @ sums


def _unmasked_sums(phasors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each window's mean phasors, weighted to stand beside a mask's sums."""
    pairs = phasors.shape[1] // BINS
    if kernels := kernels_of(_KERNELS):
        sums = np.empty_like(phasors)
        kernels.unmasked_sums(len(phasors), pairs, singles(weights), phasors, sums)
    else:
        by_bin = np.abs(phasors) ** UnmaskedPhase.EXPONENT * (UnmaskedPhase.NATS_A_BIN / pairs)
        sums = phasors * (by_bin * singles(weights)[:, None])
    return sums.view(np.float32)


def _map_of(sums: np.ndarray, steering: Steering) -> np.ndarray:
    maps = steering(sums)
    peaks = (maps.max(axis=1) - maps.mean(axis=1))[:, None]
    return maps / np.maximum(peaks / UnmaskedPhase.MOST_NATS, 1)
