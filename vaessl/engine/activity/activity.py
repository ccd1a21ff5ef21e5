"""Whether anybody is there: a window holds a transient source, a steady one, or none.

A learned head gives the odds of each, and of the likelihood map's peak being a source's. A chain of
two states gathers a transient's odds over time, as in a voice activity detector (Sohn et al.,
1999), which joins syllables and words.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.core.array import Array
from vaessl.engine.activity.cues import ActivityCues
from vaessl.engine.activity.gate import measured
from vaessl.engine.buffers import Sliding
from vaessl.engine.kernels.calling import Kernels, fastest, memory, packed, singles
from vaessl.engine.record import (
    BANDS,
    NO_SOURCE,
    NOTHING,
    STEADY,
    TRANSIENT,
    Cued,
    Detected,
    Mapped,
    delayed,
    in_context,
    without_maps,
)
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import BINS, STRIDE
from vaessl.engine.tuning import ActivityTuning, Files, Tracking, UnmaskedPhase
from vaessl.engine.weights import ACTIVITY, Head, log_odds, parts_of, probability, shipped, sizes_of


def detected(
    blocks: Iterable[Mapped], cues: ActivityCues, has_band: bool, head: Head
) -> Iterator[Detected]:
    chosen = fastest("activity.c", _in_c, _in_numpy, BANDS=BANDS, **sizes_of(head))
    return chosen(blocks, cues, has_band, head)


def _in_numpy(
    blocks: Iterable[Mapped], cues: ActivityCues, has_band: bool, head: Head
) -> Iterator[Detected]:
    lead, total_nats = min(ActivityTuning.LEAD_WINDOWS, cues.lookahead), 0.0

    def log_odds_of(heard: Cued) -> np.ndarray:
        odds = log_odds(heard.activity_cues, head).T
        odds = np.where(heard.coherence, odds, -np.inf).astype(np.float32)
        odds[: 1 + has_band] += ActivityTuning.NATS_FOR_A_MISS
        return odds

    def has_transient(heard: Cued) -> list[np.ndarray]:
        nonlocal total_nats
        rows = []
        for nats in log_odds_of(heard)[0].tolist():
            total_nats += max(nats, -ActivityTuning.MOST_NATS_AGAINST)
            rows.append([total_nats > 0])
            total_nats = min(max(total_nats, -ActivityTuning.START_NATS), ActivityTuning.STOP_NATS)
        return [np.array(rows)]

    soon = Sliding(np.maximum, 1 + lead, lead)
    for heard, (is_soon,) in in_context(cues.added_to(blocks), [soon], has_transient):
        (transient, steady, peak), is_transient = log_odds_of(heard), is_soon[:, 0]
        kind = np.where(is_transient, TRANSIENT, STEADY * (steady > 0))
        is_steady = kind == STEADY
        sounds = np.where(is_transient, transient > 0, is_steady)
        weight = probability(peak) ** ActivityTuning.WEIGHT_EXPONENT
        doubt = probability(-peak) ** UnmaskedPhase.DOUBT_EXPONENT
        unmasked_weight = np.where(is_steady, 1, doubt) * ((steady > 0) & sounds)
        heard.confidence_factor[kind == NO_SOURCE] = np.nan
        if has_band:
            rises = is_transient & sounds
            heard.unmasked[rises] = cues.beyond_diffuse(heard.mean_phasors[rises])
            unmasked_weight[rises] = 1
        weight = np.where(is_transient, weight, is_steady)
        yield Detected.after(
            heard, kind=kind, sounds=sounds, weight=weight, unmasked_weight=unmasked_weight
        )


def _in_c(
    kernels: Kernels, blocks: Iterable[Mapped], cues: ActivityCues, has_band: bool, head: Head
) -> Iterator[Detected]:
    bins = len(cues.diffuse[0])
    sizes = {"pairs": bins // BINS, "lookahead": cues.lookahead}
    past = memory(kernels.memory_bytes(**sizes), 0)
    kernels.start(past=past, has_band=has_band, **sizes)
    diffuse = np.array(cues.diffuse, np.complex64).view(np.float32)
    known = packed(*parts_of(head), cues.constants, diffuse)
    most_waiting = cues.lookahead + Tracking.NEARBY_WINDOWS + ActivityTuning.LEAD_WINDOWS

    def add(heard: Mapped) -> tuple[np.ndarray, np.ndarray]:
        most = len(heard) or most_waiting
        fields, unmasked = np.empty((most, 7), np.float32), np.empty((most, bins), "c8")
        maps = singles(heard.maps) if cues.has_peaks else NOTHING
        done = kernels.add(
            count=len(heard),
            microphones=heard.onset_power.shape[1],
            **sizes,
            past=past,
            head=known,
            coherence=heard.coherence.astype(np.int32),
            power=heard.power,
            halves=heard.halves,
            is_cut=heard.is_cut,
            mean=heard.mean_phasors,
            azimuths=maps.shape[-1],
            maps=maps,
            onset_power=heard.onset_power,
            onset_sums=heard.onset_sums,
            fields=fields,
            unmasked=unmasked,
        )
        heard.power = heard.halves = NOTHING
        return fields[:done], unmasked[:done]

    for heard, (fields, unmasked) in delayed(blocks, add):
        kind, sounds, weight, factor, unmasked_weight, rise_db, below_loudest_db = fields.T
        yield Detected.after(
            heard,
            kind=kind.astype(int),
            sounds=sounds > 0,
            weight=weight,
            activity_cues=NOTHING,
            confidence_factor=factor,
            rise_db=rise_db,
            below_loudest_db=below_loudest_db,
            unmasked=unmasked,
            unmasked_weight=unmasked_weight,
        )


def kinds_in(blocks: Iterable[Spectra], array: Array | None, microphones: int) -> np.ndarray:
    """What sounds in each window of a recording, as the engine decides it for a method with no map.

    A part of a stride is left out. With no array, all that the channels share counts as direct.
    """
    array = array or Array.of(np.outer(np.linspace(0, 1, microphones), [0, 1, 0]))
    cues = ActivityCues(array, Files.LOOKAHEAD_WINDOWS, has_peaks=False)
    size = 4 * STRIDE  # More at once would be the peak of a stream's memory.
    whole = (
        each[first : min(first + size, len(each) // STRIDE * STRIDE)]
        for each in blocks
        for first in range(0, len(each) - STRIDE + 1, size)
    )
    windows = (without_maps(heard) for _, heard in measured(whole, array.pairs) if len(heard))
    kinds = [
        heard.kind * heard.sounds for heard in detected(windows, cues, False, shipped(ACTIVITY))
    ]
    return np.concatenate([np.empty(0, int), *kinds])
