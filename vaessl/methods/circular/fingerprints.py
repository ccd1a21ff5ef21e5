"""In a recording the direct sound decides. A room's fingerprint adds to it, if one fits."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.engine.buffers import Queue, Sliding, nearby_sums
from vaessl.engine.interface import Maps
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import STRIDE, WINDOW_FRAMES
from vaessl.engine.tuning import Background
from vaessl.methods.circular.settings import Fingerprints

_EVERY = Fingerprints.MATCHED_EVERY_WINDOWS
Match = Callable[[Spectra, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Of the windows at some starts: each labelled position's lead in nats, and the share of onsets."""


class FingerprintMatcher:
    def __init__(
        self, match: Match, array: Array, places: np.ndarray, lookahead: int, matches_onsets: bool
    ) -> None:
        """`places` holds the index of each labelled position in the array's arc."""
        self._match, self._places = match, places
        apart_deg = angles.distance(array.arc_deg[:, None], array.arc_deg[places])
        self._agrees = (apart_deg <= Fingerprints.AGREES_DEG) & matches_onsets
        self._matched = Queue()
        self._any_onsets = Sliding(np.maximum, Background.STRIDES, lookahead)
        self._maps, self._nearby = Queue(), nearby_sums(lookahead)

    def passing(self, blocks: Iterable[Spectra]) -> Iterator[Spectra]:
        frames, unused = Queue(), 0
        for block in blocks:
            frames.put(block.magnitude[:, unused:], block.phasors[:, unused:])
            unused = max(unused - len(block), 0)
            if len(starts := np.arange(0, len(frames) - WINDOW_FRAMES + 1, _EVERY * STRIDE)):
                count = min(len(frames), spanned := len(starts) * _EVERY * STRIDE)
                leads, onsets = self._match(Spectra(*frames.take(count)), starts)
                nats = (leads - Fingerprints.MIN_LEAD_NATS).clip(0, Fingerprints.MAX_NATS)
                self._matched.put(
                    nats.repeat(_EVERY, axis=0), onsets := onsets.repeat(_EVERY, axis=0)
                )
                self._any_onsets.add(onsets)
                unused = spanned - count
            yield block
        self._any_onsets.finish()

    def added_to(self, blocks: Iterable[Maps]) -> Iterator[Maps]:
        for block in blocks:
            self._maps.put(block.maps, block.sums[:, 0])
            self._nearby.add(block.maps)
            yield from self._ready()
        self._nearby.finish()
        yield from self._ready()

    def _ready(self) -> Iterator[Maps]:
        if count := min(len(self._nearby), len(self._any_onsets)):
            (maps, sums), (nats, onsets) = self._maps.take(count), self._matched.take(count)
            (nearby,), (any_onsets,) = self._nearby.take(count), self._any_onsets.take(count)
            if nats.any():
                # Beside a talker, a fan at a labelled position must not win.
                shares = np.where(any_onsets > 0, onsets * self._agrees[nearby.argmax(axis=1)], 1)
                np.add.at(maps.T, self._places, (nats * shares).T)
            yield Maps(maps, sums[:, None])
