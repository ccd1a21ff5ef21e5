"""Whether anybody is there. Each window holds one of three things.

A transient source, such as a talker, rises above the noise floor and gives the likelihood map a
peak. A chain of two states gathers that evidence over time, as in a voice activity detector (Sohn
et al., 1999). All other windows are background. That is a steady source if its coherence is not
that of a diffuse field (Cron and Sherman, 1962), and otherwise it is no source.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.detection.record import NO_SOURCE, STEADY, TRANSIENT, Heard, in_context
from vaessl.features.buffers import Sliding, nearby_sums
from vaessl.features.coherence import diffuse_range
from vaessl.features.stft import STRIDE
from vaessl.geometry.array import Array
from vaessl.tuning import ActivityTuning


class Activity:
    def __init__(self, array: Array, lookahead: int, has_band: bool, by_peaks: bool) -> None:
        """With `by_peaks`, a source must show in the maps. Otherwise any rise is one."""
        self._lookahead, self._has_band, self._by_peaks = lookahead, has_band, by_peaks
        self._diffuse = [each.ravel() for each in diffuse_range(array, tuple(array.pairs))]
        self._nats, self._count = 0.0, 0

    def of(self, blocks: Iterable[Heard]) -> Iterator[Heard]:
        transients = self._with_transients(blocks)
        for heard, (sums,) in in_context(transients, [nearby_sums(self._lookahead)], _background):
            self._add_steady_sources(heard, sums)
            yield heard

    def _with_transients(self, blocks: Iterable[Heard]) -> Iterator[Heard]:
        lead = min(ActivityTuning.LEAD_WINDOWS, self._lookahead)
        soon = Sliding(np.maximum, 1 + lead, lead)
        for heard, (is_transient,) in in_context(blocks, [soon], self._detected):
            heard.kind = TRANSIENT * is_transient[:, 0]
            yield heard

    def _peaks(self, heard: Heard) -> np.ndarray:
        if self._by_peaks:
            return heard.maps.max(axis=1) - heard.maps.mean(axis=1)
        return np.full(len(heard), np.nan)

    def _detected(self, heard: Heard) -> list[np.ndarray]:
        peaks, count = self._peaks(heard), len(heard)
        # A recording may begin in mid-word. Its first maps then lack an onset, and have no peak.
        is_early = np.arange(self._count, self._count + count) < ActivityTuning.LEAD_WINDOWS
        self._count += count
        by_peak = np.where(is_early, np.nan, peaks - ActivityTuning.PEAK_NATS)
        evidence = np.fmin(heard.rise_db - ActivityTuning.RISE_DB, by_peak)
        swells = heard.fills_it & ~(peaks > ActivityTuning.CLEAR_PEAK_NATS)
        if swells.any():  # Diffuse noise may swell, as passing traffic does.
            swells &= self._beyond_diffuse(heard.mean_phasors, np.ones(count))[1]
        evidence[np.isnan(heard.confidence_factor) | swells] = -np.inf
        is_transient = []
        for nats in evidence.tolist():
            self._nats += max(nats, -ActivityTuning.MOST_NATS_AGAINST)
            is_transient.append([self._nats > 0])
            self._nats = min(max(self._nats, -ActivityTuning.START_NATS), ActivityTuning.STOP_NATS)
        return [np.array(is_transient)]

    def _add_steady_sources(self, heard: Heard, sums: np.ndarray) -> None:
        is_transient, factor = heard.kind == TRANSIENT, heard.confidence_factor
        windows = np.maximum(sums[:, -2].real, 1)
        rest, is_diffuse = self._beyond_diffuse(sums[:, :-2] / windows[:, None], windows)
        # A narrowband sound cannot be told from diffuse noise, so a tone or a clear peak counts.
        is_clear = self._peaks(heard) > ActivityTuning.CLEAR_PEAK_NATS
        is_steady = (~is_diffuse | (factor < 0.5) | is_clear) & (factor > 0)
        # A short pause holds only the talker's echoes, so it is no evidence of a steady source.
        is_steady &= (windows >= ActivityTuning.LEAST_STEADY_WINDOWS) | (sums[:, -1] == 0)
        heard.kind = np.where(is_transient, TRANSIENT, STEADY * is_steady)
        heard.confidence_factor = np.where(heard.kind == NO_SOURCE, np.nan, factor)
        rest[is_transient] = 0
        if self._has_band:
            rises = is_transient & ~is_held(heard)
            rest[rises] = self._beyond_diffuse(heard.mean_phasors, windows)[0][rises]
        heard.unmasked = rest

    def _beyond_diffuse(
        self, mean_phasors: np.ndarray, windows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The part of the mean phasors that is not diffuse, and whether it is mere chance."""
        low, high = self._diffuse
        rest = mean_phasors - np.minimum(np.maximum(mean_phasors.real, low), high)
        excess = np.vecdot(rest, rest).real / np.maximum(np.count_nonzero(rest, axis=1), 1)
        return rest, excess <= ActivityTuning.UNEVEN_FIELD + 1 / (STRIDE * (windows + 1))


def is_held(heard: Heard) -> np.ndarray:
    """Where a transient source is still reported, although it has just fallen silent."""
    return (heard.kind == TRANSIENT) & (heard.rise_db < ActivityTuning.RISE_DB)


def _background(heard: Heard) -> list[np.ndarray]:
    """The last two columns count the background's windows and the transients' windows."""
    is_transient = heard.kind[:, None] == TRANSIENT
    own = np.concatenate([heard.mean_phasors, heard.confidence_factor[:, None] > 0], axis=1)
    return [np.concatenate([own * ~is_transient, is_transient], axis=1)]
