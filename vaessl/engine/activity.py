"""Whether anybody is there. Each window holds one of three things.

A transient source, such as a talker, rises above the noise floor and gives the likelihood map a
peak. A chain of two states gathers that evidence over time, as in a voice activity detector (Sohn
et al., 1999). All other windows are background. That is a steady source if its coherence is not
that of a diffuse field (Cron and Sherman, 1962), and otherwise it is no source.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from vaessl.engine.gate import Gate
from vaessl.features.buffers import Queue, Sliding, nearby_sums
from vaessl.features.coherence import diffuse_range
from vaessl.features.stft import STRIDE
from vaessl.geometry.array import Array
from vaessl.tuning import ActivityTuning

NO_SOURCE, STEADY, TRANSIENT = range(3)
Rows = tuple[np.ndarray, ...]
"""Arrays that go together, with the windows along their last axis but one."""


class Heard(NamedTuple):
    """A block of windows."""

    kind: np.ndarray
    confidence_factor: np.ndarray
    """NaN in silence."""
    is_held: np.ndarray
    """Where a transient source is still reported, although it has just fallen silent."""
    unmasked: np.ndarray
    """Mean phasors that count beside the method's own map, less what a diffuse field explains.

    They are a steady source's, which a mask leaves out near a talker. In a chosen band they are
    also a transient's, since whatever fills that band is what the user wants.
    """
    rows: Rows


class Activity:
    def __init__(self, gate: Gate, array: Array, lookahead: int, has_band: bool) -> None:
        self._gate, self._has_band = gate, has_band
        self._diffuse = [each.ravel() for each in diffuse_range(array, tuple(array.pairs))]
        lead = min(ActivityTuning.LEAD_WINDOWS, lookahead)
        self._is_transient, self._nats = Sliding(np.maximum, 1 + lead, lead), 0.0
        self._background = nearby_sums(lookahead)
        self._rows, self._peaks, self._sounds, self._judged = (Queue() for _ in range(4))
        self.heard_windows = self.narrow_windows = self._count = 0

    def of(self, blocks: Iterable[Rows], by_peaks: bool) -> Iterator[Heard]:
        """A method's rows, once it is known what their windows hold.

        With `by_peaks`, the first array holds likelihood maps, in which a source must show.
        Otherwise any sound that rises is taken for one.
        """
        for rows in blocks:
            first = rows[0]
            peaks = first.max(axis=1) - first.mean(axis=1) if by_peaks else np.nan
            self._rows.put(*rows)
            self._peaks.put(np.full(len(first), peaks)[:, None])
            yield from self._ready(has_ended=False)
        yield from self._ready(has_ended=True)

    def _ready(self, has_ended: bool) -> Iterator[Heard]:
        if count := min(len(self._peaks), len(self._gate)):
            self._detect_transients(count)
        if has_ended:
            self._is_transient.finish()
        if count := len(self._is_transient):
            self._learn_background(count)
        if has_ended:
            self._background.finish()
        if count := len(self._background):
            yield self._heard(count)

    def _detect_transients(self, count: int) -> None:
        sounds, (peaks,) = self._gate.sounds(count), self._peaks.take(count)
        # A recording may begin in mid-word. Its first maps then lack an onset, and have no peak.
        is_early = np.arange(self._count, self._count + count) < ActivityTuning.LEAD_WINDOWS
        self._count += count
        by_peak = np.where(is_early, np.nan, peaks[:, 0] - ActivityTuning.PEAK_NATS)
        evidence = np.fmin(sounds.rise_db - ActivityTuning.RISE_DB, by_peak)
        swells = sounds.fills_it & ~(peaks[:, 0] > ActivityTuning.CLEAR_PEAK_NATS)
        if swells.any():  # Diffuse noise may swell, as passing traffic does.
            swells &= self._beyond_diffuse(sounds.mean_phasors, np.ones(count))[1]
        evidence[np.isnan(sounds.confidence_factor) | swells] = -np.inf
        is_transient = []
        for nats in evidence.tolist():
            self._nats += max(nats, -ActivityTuning.MOST_NATS_AGAINST)
            is_transient.append([self._nats > 0])
            self._nats = min(max(self._nats, -ActivityTuning.START_NATS), ActivityTuning.STOP_NATS)
        self._is_transient.add(np.array(is_transient))
        columns = sounds.confidence_factor[:, None], peaks, sounds.rise_db[:, None]
        self._sounds.put(sounds.mean_phasors, *columns)

    def _learn_background(self, count: int) -> None:
        (is_transient,) = self._is_transient.take(count)
        mean_phasors, factor, *others = self._sounds.take(count)
        # The last two columns count the background's windows and the transients' windows.
        own = np.concatenate([mean_phasors, factor > 0], axis=1) * ~is_transient
        self._background.add(np.concatenate([own, is_transient], axis=1))
        self._judged.put(mean_phasors, is_transient, factor, *others)

    def _heard(self, count: int) -> Heard:
        mean_phasors, *columns = self._judged.take(count)
        is_transient, factor, peaks, rise_db = (column[:, 0] for column in columns)
        (sums,) = self._background.take(count)
        windows = np.maximum(sums[:, -2].real, 1)
        rest, is_diffuse = self._beyond_diffuse(sums[:, :-2] / windows[:, None], windows)
        # A narrowband sound cannot be told from diffuse noise, so a tone or a clear peak counts.
        is_narrow = factor < 0.5
        is_steady = (~is_diffuse | is_narrow | (peaks > ActivityTuning.CLEAR_PEAK_NATS)) & (
            factor > 0
        )
        # A short pause holds only the talker's echoes, so it is no evidence of a steady source.
        is_steady &= (windows >= ActivityTuning.LEAST_STEADY_WINDOWS) | (sums[:, -1] == 0)
        kind = np.where(is_transient, TRANSIENT, STEADY * is_steady)
        factor = np.where(kind == NO_SOURCE, np.nan, factor)
        self.heard_windows += int(np.count_nonzero(factor > 0))
        self.narrow_windows += int(np.count_nonzero(is_narrow))
        is_held = is_transient & (rise_db < ActivityTuning.RISE_DB)
        rest[is_transient] = 0
        if self._has_band:
            rises = is_transient & ~is_held
            rest[rises] = self._beyond_diffuse(mean_phasors, windows)[0][rises]
        return Heard(kind, factor, is_held, rest, self._rows.take(count))

    def _beyond_diffuse(
        self, mean_phasors: np.ndarray, windows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The part of the mean phasors that is not diffuse, and whether it is mere chance."""
        low, high = self._diffuse
        rest = mean_phasors - np.minimum(np.maximum(mean_phasors.real, low), high)
        excess = np.vecdot(rest, rest).real / np.maximum(np.count_nonzero(rest, axis=1), 1)
        return rest, excess <= ActivityTuning.UNEVEN_FIELD + 1 / (STRIDE * (windows + 1))
