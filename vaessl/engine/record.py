"""What each stage of the engine gives the next, and how a stage waits for later windows.

    Measured → Mapped → Cued → Detected → Tracked → Described

Each is a block of windows, with a row for each in every field. It holds all that the one before it
does, though a stage may empty a large field that no later one needs.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np

from vaessl.core import angles
from vaessl.core.tracks.table import NO_TRACKS, Tracks
from vaessl.engine.buffers import Queue, Sliding
from vaessl.engine.tuning import Association, Tracking

NO_SOURCE, STEADY, TRANSIENT = range(3)
NOTHING = np.empty(0)
BANDS = 32
"""Of 250 Hz each."""


@dataclass(kw_only=True)
class Measured:
    """From the gate: what each window holds by itself."""

    coherence: np.ndarray
    """As `coherence_of` gives it."""
    power: np.ndarray
    """Of each bin."""
    halves: np.ndarray
    """Each band's power in the window's softer half, and then in its louder."""
    is_cut: np.ndarray
    """Whether it touches digital silence."""
    mean_phasors: np.ndarray
    """Of each pair, one after another."""
    onset_power: np.ndarray
    """Shape (windows, microphones, bands): the power of its onsets."""
    onset_sums: np.ndarray
    """Of their cross-phasors. Onsets hold few echoes, and are a second opinion beside the mask."""

    def __len__(self) -> int:
        return len(self.coherence)

    @classmethod
    def after(cls, earlier: "Measured", **fields: Any) -> Self:
        """The earlier stage's block, with this one's fields."""
        return cls(**vars(earlier) | fields)

    def rows(self, index: slice) -> Self:
        fields = vars(self).items()
        return type(self)(**{k: v.rows(index) if k == "found" else v[index] for k, v in fields})


@dataclass(kw_only=True)
class Mapped(Measured):
    """From the method: its `Maps`, or else what it has found."""

    maps: np.ndarray
    sums: np.ndarray
    steps: np.ndarray
    found: Tracks = NO_TRACKS

    def weigh(self, of_maps: np.ndarray, counts: np.ndarray) -> None:
        """Each window's map. Its sums and its time steps' maps count wholly, or not at all."""
        self.maps = self.maps * of_maps[:, None]
        if not all(counts.tolist()):
            for evidence in filter(len, (self.steps, self.sums)):
                evidence[~counts] = 0


@dataclass(kw_only=True)
class Cued(Mapped):
    """From the activity's cues: its levels against the windows around it."""

    activity_cues: np.ndarray
    confidence_factor: np.ndarray
    """Lower for a narrow band. NaN where there is no source."""
    rise_db: np.ndarray
    """Above the noise floor, in the band that rises most but one."""
    below_loudest_db: np.ndarray
    """Against the loudest window of the surrounding 8 s."""
    unmasked: np.ndarray
    """Mean phasors that count beside the method's own map, less what a diffuse field explains.

    They are a steady source's, which a mask leaves out near a talker. In a chosen band they are
    also a transient's, since whatever fills that band is what the user wants.
    """


@dataclass(kw_only=True)
class Detected(Cued):
    """From the activity: whether anybody is there."""

    kind: np.ndarray
    sounds: np.ndarray
    """Whether its source sounds in it, which between two syllables it does not."""
    weight: np.ndarray
    """Of its map, by how likely the peak is to be a source's, and not that of babble."""
    unmasked_weight: np.ndarray
    """Of their map. A steady source that swells passes for a transient whose peak is in doubt."""


@dataclass(kw_only=True)
class Tracked(Detected):
    """From the trackers: `found` has each window's sources, and `sums` a row for each of them."""


@dataclass(kw_only=True)
class Described(Tracked):
    cues: np.ndarray
    """What the heads know of each source, of shape (windows, sources, cues)."""


Block = TypeVar("Block", bound=Measured)


def without_maps(heard: Measured, found: Tracks = NO_TRACKS) -> Mapped:
    return Mapped.after(heard, maps=NOTHING, sums=NOTHING, steps=NOTHING, found=found)


def joined(parts: Sequence[Block]) -> Block:
    if len(parts) == 1:
        return parts[0]
    fields = ((name, [vars(part)[name] for part in parts]) for name in vars(parts[0]))
    whole: Any = {k: Tracks.join(v) if k == "found" else np.concatenate(v) for k, v in fields}
    return type(parts[0])(**whole)


class Waiting(Generic[Block]):
    """The windows that a stage has taken, and not yet passed on."""

    def __init__(self) -> None:
        self._blocks, self._count = deque[Block](), 0

    def __len__(self) -> int:
        return self._count

    def put(self, heard: Block) -> None:
        if len(heard):
            self._blocks.append(heard)
            self._count += len(heard)

    def take(self, count: int) -> Block:
        """`count` is from 1 to the length."""
        taken, self._count = [], self._count - count
        while count:
            if len(heard := self._blocks.popleft()) > count:
                self._blocks.appendleft(heard.rows(np.s_[count:]))
                heard = heard.rows(np.s_[:count])
            taken.append(heard)
            count -= len(heard)
        return joined(taken)

    def whole(self, count: int) -> Iterator[Block]:
        """The blocks that lie within the first `count` windows. None is split, which would copy."""
        while self._blocks and (size := len(self._blocks[0])) <= count:
            self._count, count = self._count - size, count - size
            yield self._blocks.popleft()


def delayed(
    blocks: Iterable[Block], add: Callable[[Block], Sequence[np.ndarray]]
) -> Iterator[tuple[Block, tuple[np.ndarray, ...]]]:
    """Each block with its rows, which `add` may give late. An empty block asks for the last."""
    waiting, rows, heard = Waiting[Block](), Queue(), None

    def ready(block: Block) -> Iterator[tuple[Block, tuple[np.ndarray, ...]]]:
        rows.put(*add(block))
        for done in waiting.whole(len(rows)):
            yield done, rows.take(len(done))

    for heard in blocks:
        waiting.put(heard)
        yield from ready(heard)
    if heard is not None:
        yield from ready(heard.rows(np.s_[:0]))


def in_context(
    blocks: Iterable[Block],
    spans: Sequence[Sliding],
    rows_of: Callable[[Block], Sequence[np.ndarray]],
) -> Iterator[tuple[Block, list[np.ndarray]]]:
    """The windows, with what each span makes of the rows around them."""
    waiting = Waiting[Block]()

    def ready() -> Iterator[tuple[Block, list[np.ndarray]]]:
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
    blocks: Iterable[Tracked], rows_of: Callable[[Tracked, np.ndarray], np.ndarray], lookahead: int
) -> Iterator[tuple[Tracked, np.ndarray, np.ndarray, np.ndarray]]:
    """The windows, where they have a source, a row for each such, and its sum with those nearby.

    A row counts if it is of the same source, and less and less the further away it is in time.
    `rows_of` takes a block, and where it has a source.
    """
    waiting, reach = Waiting[Tracked](), Tracking.REACH_WINDOWS
    ahead, done = min(lookahead, reach), 0
    places, rows = np.empty((3, 0)), NOTHING  # Each row's window, azimuth and steadiness.

    def ready(keep: int) -> Iterator[tuple[Tracked, np.ndarray, np.ndarray, np.ndarray]]:
        nonlocal done, places, rows
        if (count := len(waiting) - keep) > 0:
            heard, (window, azimuth_deg, steady) = waiting.take(count), places
            own = slice(*window.searchsorted([done, done := done + count]))
            lags = window[own, None] - window
            weights = np.maximum(1 - np.abs(lags) / reach, 0) * (lags >= -ahead)
            weights *= steady[own, None] == steady
            apart_deg = angles.distance(azimuth_deg[own, None], azimuth_deg)
            weights *= apart_deg < Association.APART_DEG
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
