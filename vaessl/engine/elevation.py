"""Each source's elevation, once the tracker has found its azimuth.

The masked sums are steered along the elevation at that azimuth. Several sources share each time
step by how well they explain it. A source's profiles from nearby windows are then added up, which
gives the posterior of its elevation.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.engine.activity import Heard
from vaessl.engine.routing import unmasked_sums
from vaessl.features.buffers import Queue
from vaessl.geometry import angles
from vaessl.geometry.array import Array
from vaessl.methods.base import MaskedSums
from vaessl.methods.steered.posterior import softmax
from vaessl.tracks.table import Tracks
from vaessl.tuning import Elevations, SeveralSourcesTuning


class ElevationEstimator:
    def __init__(self, masked: MaskedSums, array: Array, lookahead: int) -> None:
        (self._masked, self._steering), self._array = masked, array
        self._ahead = min(lookahead, Elevations.REACH_WINDOWS)
        self._sums, self._waiting = Queue(), Queue()
        self._recent: list[np.ndarray] = []
        """For each source of each window: its azimuth, whether it is steady, and its profile."""

    def passing(self, blocks: Iterable[Heard]) -> Iterator[Heard]:
        """It hears what the tracker hears."""
        for heard in blocks:
            (sums,) = self._masked.take(len(heard.kind))
            sums[:, heard.is_held] = 0
            if heard.unmasked.any():
                sums += unmasked_sums(heard.unmasked, self._array) / len(sums)
            self._sums.put(sums)
            yield heard

    def added_to(self, blocks: Iterable[Tracks]) -> Iterator[Tracks]:
        for found in blocks:
            known = found.azimuth_deg[..., None], found.steady[..., None]
            self._recent.append(np.concatenate([*known, self._profiles(found)], axis=2))
            self._waiting.put(*found)
            yield from self._ready(keep=self._ahead)
        yield from self._ready(keep=0)

    def _profiles(self, found: Tracks) -> np.ndarray:
        """Shape (windows, sources, elevations)."""
        (sums,) = self._sums.take(len(found.source))
        nats = np.stack([self._steering.profiles(sums, deg) for deg in found.azimuth_deg.T], 2)
        if len(sums) == 1:
            return nats[0]
        shares = softmax(nats.max(axis=3))
        return np.einsum("tws,twse->wse", shares, nats) * SeveralSourcesTuning.TEMPERING

    def _ready(self, keep: int) -> Iterator[Tracks]:
        if (count := len(self._waiting) - keep) <= 0:
            return
        found, recent = Tracks(*self._waiting.take(count)), np.concatenate(self._recent)
        done = len(recent) - keep
        self._recent = [recent[max(done - Elevations.REACH_WINDOWS, 0) :]]
        windows, columns = np.nonzero(~np.isnan(found.azimuth_deg))
        elevation_deg = np.full_like(found.azimuth_deg, np.nan)
        if len(windows):
            azimuth_deg, steady = (
                found.azimuth_deg[windows, columns],
                found.steady[windows, columns],
            )
            lags = (done - count + windows)[:, None, None] - np.arange(len(recent))[:, None]
            weights = (1 - np.abs(lags) / Elevations.REACH_WINDOWS).clip(0) * (lags >= -self._ahead)
            is_same = (steady[:, None, None] == recent[..., 1]) & (
                angles.distance(azimuth_deg[:, None, None], recent[..., 0])
                < SeveralSourcesTuning.APART_DEG
            )
            totals = np.tensordot(weights * is_same, recent[..., 2:])
            elevation_deg[windows, columns] = self._steering.elevations_of(totals, azimuth_deg)
        yield found._replace(elevation_deg=elevation_deg)
