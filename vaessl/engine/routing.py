"""Transient and steady sources have trackers of their own, so that a fan never holds a talker's."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from vaessl.engine.activity import NO_SOURCE, STEADY, TRANSIENT, Heard
from vaessl.engine.multi_source_tracker import SeveralSources
from vaessl.engine.sources import with_activity
from vaessl.engine.tracker import OneSource
from vaessl.geometry.array import Array
from vaessl.tracks.table import Tracks
from vaessl.tuning import ActivityTuning, UnmaskedPhase


class _Run(NamedTuple):
    """Windows of one kind, which wait for their tracker."""

    kind: int
    confidence_factor: np.ndarray


def tracked(
    blocks: Iterable[Heard],
    steering: Callable[[np.ndarray], np.ndarray],
    array: Array,
    most: int,
    lookahead: int,
) -> Iterator[Tracks]:
    """The rows are each window's log-likelihood map and, for several sources, its time steps'."""
    trackers = {
        kind: OneSource(array, lookahead) if most == 1 else SeveralSources(array, most, lookahead)
        for kind in (STEADY, TRANSIENT)
    }
    waiting, steady_for, steady_place = deque[_Run](), 0, None

    def ready() -> Iterator[Tracks]:
        while waiting:
            kind, factor = waiting[0]
            if kind == NO_SOURCE:
                found = Tracks.of(np.zeros((len(factor), most)))
            elif len(trackers[kind]) >= len(factor):
                found = trackers[kind].take(len(factor))
            else:
                return
            waiting.popleft()
            yield with_activity(found, np.full(len(factor), kind == STEADY), factor)

    for heard in blocks:
        for each in heard.rows:  # The source is silent there, so the map shows only the background.
            each[..., heard.is_held, :] = 0
        stop = 0
        for kind, same in itertools.groupby(heard.kind.tolist()):
            run = slice(stop, stop := stop + len(list(same)))
            maps, *steps = (each[..., run, :] for each in heard.rows)
            if kind != NO_SOURCE and (unmasked := heard.unmasked[run]).any():
                maps = maps + _map_of(unmasked, steering, array)
            if kind == STEADY:
                if (steady_for := steady_for + len(maps)) >= ActivityTuning.LASTING_WINDOWS:
                    steady_place = int(maps[-1].argmax())
            else:
                steady_for, steady_place = 0, steady_place if kind == TRANSIENT else None
            for own_kind, tracker in trackers.items():
                if own_kind != kind:
                    tracker.pause(len(maps))
                elif isinstance(tracker, SeveralSources):
                    tracker.add(maps, steps[0], steady_place if kind == TRANSIENT else None)
                else:
                    tracker.add(maps)
            waiting.append(_Run(kind, heard.confidence_factor[run]))
        yield from ready()
    for tracker in trackers.values():
        tracker.finish()
    yield from ready()


def unmasked_sums(phasors: np.ndarray, array: Array) -> np.ndarray:
    """Mean phasors, weighted to stand beside a mask's sums."""
    weights = np.abs(phasors) ** UnmaskedPhase.EXPONENT * UnmaskedPhase.NATS_A_BIN
    return (phasors * weights / len(array.pairs)).view(np.float32)


def _map_of(
    phasors: np.ndarray, steering: Callable[[np.ndarray], np.ndarray], array: Array
) -> np.ndarray:
    maps = steering(unmasked_sums(phasors, array))
    peaks = (maps.max(axis=1) - maps.mean(axis=1))[:, None]
    return maps / np.maximum(peaks / UnmaskedPhase.MOST_NATS, 1)
