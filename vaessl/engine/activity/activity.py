"""Whether anybody is there: a window holds a transient source, a steady one, or none.

A learned head gives the odds of each, and of the likelihood map's peak being a source's. A chain of
two states gathers a transient's odds over time, as in a voice activity detector (Sohn et al.,
1999), which joins syllables and words.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.core.array import Array
from vaessl.engine.activity.compiled_activity import CompiledActivity
from vaessl.engine.activity.cues import ActivityCues
from vaessl.engine.activity.gate import measured
from vaessl.engine.buffers import Sliding
from vaessl.engine.head import Head, log_odds, probability, sizes_of
from vaessl.engine.kernels.calling import kernels_of
from vaessl.engine.record import BANDS, NO_SOURCE, NOTHING, STEADY, TRANSIENT, Heard, in_context
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import STRIDE
from vaessl.engine.tuning import ActivityTuning, Files, UnmaskedPhase
from vaessl.engine.weights import ACTIVITY, shipped


def fastest_activity(
    cues: ActivityCues, has_band: bool, head: Head
) -> "Activity | CompiledActivity":
    if kernels := kernels_of("activity.c", BANDS=BANDS, **sizes_of(head)):
        return CompiledActivity(kernels, cues, has_band, head)
    return Activity(cues, has_band, head)


class Activity:
    def __init__(self, cues: ActivityCues, has_band: bool, head: Head) -> None:
        self._cues, self._has_band, self._head = cues, has_band, head
        self._lead, self._nats = min(ActivityTuning.LEAD_WINDOWS, cues.lookahead), 0.0

    def of(self, blocks: Iterable[Heard]) -> Iterator[Heard]:
        soon = Sliding(np.maximum, 1 + self._lead, self._lead)
        for heard, (is_soon,) in in_context(self._cues.added_to(blocks), [soon], self._detected):
            is_transient, has_steady = is_soon[:, 0], heard.kind == STEADY
            heard.kind = np.where(is_transient, TRANSIENT, heard.kind)
            is_steady = heard.kind == STEADY
            heard.sounds = np.where(is_transient, heard.sounds, is_steady)
            heard.weight = np.where(is_transient, heard.weight, is_steady)
            heard.confidence_factor[heard.kind == NO_SOURCE] = np.nan
            heard.unmasked_weight = np.where(is_steady, 1, heard.unmasked_weight)
            heard.unmasked_weight *= has_steady & heard.sounds
            if self._has_band:
                rises = is_transient & heard.sounds
                heard.unmasked[rises] = self._cues.beyond_diffuse(heard.mean_phasors[rises])
                heard.unmasked_weight[rises] = 1
            yield heard

    def _detected(self, heard: Heard) -> list[np.ndarray]:
        odds = log_odds(heard.activity_cues, self._head).T
        transient, steady, peak = np.where(heard.coherence, odds, -np.inf).astype(np.float32)
        transient += ActivityTuning.NATS_FOR_A_MISS
        heard.kind, heard.sounds = STEADY * (steady > 0), transient > 0
        heard.weight = probability(peak) ** ActivityTuning.WEIGHT_EXPONENT
        heard.unmasked_weight = probability(-peak) ** UnmaskedPhase.DOUBT_EXPONENT
        heard.activity_cues, is_transient = NOTHING, []
        for nats in transient.tolist():
            self._nats += max(nats, -ActivityTuning.MOST_NATS_AGAINST)
            is_transient.append([self._nats > 0])
            self._nats = min(max(self._nats, -ActivityTuning.START_NATS), ActivityTuning.STOP_NATS)
        return [np.array(is_transient)]


def kinds_in(blocks: Iterable[Spectra], array: Array | None, microphones: int) -> np.ndarray:
    """What sounds in each window of a recording, as the engine decides it for a method with no map.

    A part of a stride is left out. With no array, all that the channels share counts as direct.
    """
    array = array or Array.of(np.outer(np.linspace(0, 1, microphones), [0, 1, 0]))
    cues = ActivityCues(array, Files.LOOKAHEAD_WINDOWS, has_peaks=False)
    activity = fastest_activity(cues, False, shipped(ACTIVITY))
    size = 4 * STRIDE  # More at once would be the peak of a stream's memory.
    whole = (
        each[first : min(first + size, len(each) // STRIDE * STRIDE)]
        for each in blocks
        for first in range(0, len(each) - STRIDE + 1, size)
    )
    windows = (heard for _, heard in measured(whole, array.pairs) if len(heard))
    kinds = [heard.kind * heard.sounds for heard in activity.of(windows)]
    return np.concatenate([np.empty(0, int), *kinds])
