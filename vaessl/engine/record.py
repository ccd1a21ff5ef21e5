"""The one record that passes down the engine's stages, and how a stage waits for later windows."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from vaessl.core import angles
from vaessl.core.tracks.table import NO_TRACKS, Tracks
from vaessl.engine.buffers import Queue, Sliding
from vaessl.engine.tuning import SeveralSourcesTuning, Tracking

NO_SOURCE, STEADY, TRANSIENT = range(3)
NOTHING = np.empty(0)
BANDS = 32
"""Of 250 Hz each."""


class Heard:
    """A block of windows. Each field has a row for each, once its stage has filled it in."""

    # Of each window by itself.
    coherence: np.ndarray = NOTHING
    """As `coherence_of` gives it."""
    power: np.ndarray = NOTHING
    """Of each bin."""
    halves: np.ndarray = NOTHING
    """Each band's power in the window's softer half, and then in its louder."""
    is_cut: np.ndarray = NOTHING
    """Whether it touches digital silence."""
    mean_phasors: np.ndarray = NOTHING
    """Of each pair, one after another."""
    onset_power: np.ndarray = NOTHING
    """Shape (windows, microphones, bands): the power of its onsets."""
    onset_sums: np.ndarray = NOTHING
    """Of their cross-phasors. Onsets hold few echoes, and are a second opinion beside the mask."""

    # From the method, as in `Maps`. After the tracker, `sums` has a row for each source.
    maps: np.ndarray = NOTHING
    sums: np.ndarray = NOTHING
    steps: np.ndarray = NOTHING

    # From the activity's cues.
    activity_cues: np.ndarray = NOTHING
    confidence_factor: np.ndarray = NOTHING
    """Lower for a narrow band. NaN where there is no source."""
    rise_db: np.ndarray = NOTHING
    """Above the noise floor, in the band that rises most but one."""
    below_loudest_db: np.ndarray = NOTHING
    """Against the loudest window of the surrounding 8 s."""

    # From the activity.
    kind: np.ndarray = NOTHING
    sounds: np.ndarray = NOTHING
    """Whether its source sounds in it, which between two syllables it does not."""
    weight: np.ndarray = NOTHING
    """Of its map, by how likely the peak is to be a source's, and not that of babble."""
    unmasked: np.ndarray = NOTHING
    """Mean phasors that count beside the method's own map, less what a diffuse field explains.

    They are a steady source's, which a mask leaves out near a talker. In a chosen band they are
    also a transient's, since whatever fills that band is what the user wants.
    """
    unmasked_weight: np.ndarray = NOTHING
    """Of their map. A steady source that swells passes for a transient whose peak is in doubt."""

    found: Tracks = NO_TRACKS
    cues: np.ndarray = NOTHING
    """What the head knows of each source, of shape (windows, sources, cues)."""

    def __init__(self, **fields: Any) -> None:
        vars(self).update(fields)

    def __len__(self) -> int:
        return len(self.coherence)

    def weigh(self, of_maps: np.ndarray, counts: np.ndarray) -> None:
        """Each window's map. Its sums and its time steps' maps count wholly, or not at all."""
        self.maps = self.maps * of_maps[:, None]
        if not all(counts.tolist()):
            for evidence in filter(len, (self.steps, self.sums)):
                evidence[~counts] = 0

    def rows(self, index: slice) -> "Heard":
        fields = vars(self).items()
        return Heard(**{k: v.rows(index) if k == "found" else v[index] for k, v in fields})

    @staticmethod
    def join(parts: Sequence["Heard"]) -> "Heard":
        if len(parts) == 1:
            return parts[0]
        fields = ((name, [vars(part)[name] for part in parts]) for name in vars(parts[0]))
        joined = {k: Tracks.join(v) if k == "found" else np.concatenate(v) for k, v in fields}
        return Heard(**joined)


class Waiting:
    """The windows that a stage has taken, and not yet passed on."""

    def __init__(self) -> None:
        self._blocks, self._count = deque[Heard](), 0

    def __len__(self) -> int:
        return self._count

    def put(self, heard: Heard) -> None:
        if len(heard):
            self._blocks.append(heard)
            self._count += len(heard)

    def take(self, count: int) -> Heard:
        """`count` is from 1 to the length."""
        taken, self._count = [], self._count - count
        while count:
            if len(heard := self._blocks.popleft()) > count:
                self._blocks.appendleft(heard.rows(np.s_[count:]))
                heard = heard.rows(np.s_[:count])
            taken.append(heard)
            count -= len(heard)
        return Heard.join(taken)

    def whole(self, count: int) -> Iterator[Heard]:
        """The blocks that lie within the first `count` windows. None is split, which would copy."""
        while self._blocks and (size := len(self._blocks[0])) <= count:
            self._count, count = self._count - size, count - size
            yield self._blocks.popleft()


def delayed(
    blocks: Iterable[Heard], add: Callable[[Heard], Sequence[np.ndarray]]
) -> Iterator[tuple[Heard, tuple[np.ndarray, ...]]]:
    """Each block with its rows, which `add` may give late. An empty block asks for the last."""
    waiting, rows = Waiting(), Queue()
    for heard in itertools.chain(blocks, [Heard()]):
        waiting.put(heard)
        rows.put(*add(heard))
        for done in waiting.whole(len(rows)):
            yield done, rows.take(len(done))


def in_context(
    blocks: Iterable[Heard],
    spans: Sequence[Sliding],
    rows_of: Callable[[Heard], Sequence[np.ndarray]],
) -> Iterator[tuple[Heard, list[np.ndarray]]]:
    """The windows, with what each span makes of the rows around them."""
    waiting = Waiting()

    def ready() -> Iterator[tuple[Heard, list[np.ndarray]]]:
        if count := min(map(len, spans)):
            yield waiting.take(count), [span.take(count)[0] for span in spans]

    for heard in blocks:
        waiting.put(heard)
        for span, rows in zip(spans, rows_of(heard), strict=True):
            span.add(rows)
        yield from ready()
    for span in spans:
        span.finish()
    yield from ready()


def with_nearby(
    blocks: Iterable[Heard], rows_of: Callable[[Heard, np.ndarray], np.ndarray], lookahead: int
) -> Iterator[tuple[Heard, np.ndarray, np.ndarray, np.ndarray]]:
    """The windows, where they have a source, a row for each such, and its sum with those nearby.

    A row counts if it is of the same source, and less and less the further away it is in time.
    `rows_of` takes a block, and where it has a source.
    """
    waiting, reach = Waiting(), Tracking.REACH_WINDOWS
    ahead, done = min(lookahead, reach), 0
    places, rows = np.empty((3, 0)), NOTHING  # Each row's window, azimuth and steadiness.

    def ready(keep: int) -> Iterator[tuple[Heard, np.ndarray, np.ndarray, np.ndarray]]:
        nonlocal done, places, rows
        if (count := len(waiting) - keep) > 0:
            heard, (window, azimuth_deg, steady) = waiting.take(count), places
            own = slice(*window.searchsorted([done, done := done + count]))
            lags = window[own, None] - window
            weights = np.maximum(1 - np.abs(lags) / reach, 0) * (lags >= -ahead)
            weights *= steady[own, None] == steady
            apart_deg = angles.distance(azimuth_deg[own, None], azimuth_deg)
            weights *= apart_deg < SeveralSourcesTuning.APART_DEG
            yield heard, ~np.isnan(heard.found.azimuth_deg), rows[own], weights.astype("f4") @ rows
            first = window.searchsorted(done - reach)
            places, rows = places[:, first:], rows[first:]

    for heard in blocks:
        if (is_there := ~np.isnan(heard.found.azimuth_deg)).any():
            window = done + len(waiting) + np.nonzero(is_there)[0]
            new = window, heard.found.azimuth_deg[is_there], heard.found.steady[is_there]
            places, own = np.concatenate([places, new], axis=1), rows_of(heard, is_there)
            rows = np.concatenate([rows, own]) if len(rows) else own
        waiting.put(heard)
        yield from ready(ahead)
    yield from ready(0)
