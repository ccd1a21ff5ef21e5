"""From windows to sources, in two stages that files and live audio share.

`hear` looks at one lot by itself, so lots may go side by side. `sources_of` then follows them.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch

from vaessl.conventions import MAX_SOURCES
from vaessl.engine.multi_source_tracker import several_sources
from vaessl.engine.peaks import strongest_peaks
from vaessl.engine.sources import SourceIds, WindowSources
from vaessl.engine.tracker import smoothed
from vaessl.errors import InputError, warn
from vaessl.features.coherence import bin_power, is_coherent, loud_points_of
from vaessl.features.frames import STRIDE, WINDOW_FRAMES
from vaessl.features.windows import Windows
from vaessl.geometry.array import Array
from vaessl.methods.base import MOMENT_FRAMES, Localizer
from vaessl.methods.steered.posterior import azimuths_of, mass_near

# Confidence rests on this many windows, about a second, since more would only repeat the echoes.
_NEARBY_WINDOWS = 9
# A tone fills 5 bins. Confidence is whole from the second number on.
_NARROW_BINS, _WIDE_BINS = 6, 14
_LEAST_BREADTH = 0.1


class Facts(NamedTuple):
    """Of each window, whatever the method."""

    power: np.ndarray
    coherent: np.ndarray
    breadth: np.ndarray
    """How much of a band it fills."""


def check_sources(localizer: Localizer, sources: int) -> None:
    if not (isinstance(sources, int | np.integer) and 1 <= sources <= MAX_SOURCES):
        raise InputError(f"sources = {sources!r}: use a whole number from 1 to {MAX_SOURCES}.")
    if sources > 1 and not (localizer.separates or localizer.has_peaks):
        warn(
            "this method finds one source at a time. For more, use pretrained or vae-ssl-circular."
        )


@torch.no_grad()
def hear(localizer: Localizer, windows: Windows, sources: int) -> tuple[Facts, Any]:
    """The windows are `STRIDE` apart. What comes with the facts is for `sources_of`."""
    facts = _facts(windows)
    if sources > 1 and localizer.separates:
        scores = localizer.moments(windows)
        likelihoods = (scores.softmax(dim=1) * scores.shape[1]).cpu()
        by_window = likelihoods.unfold(0, WINDOW_FRAMES // MOMENT_FRAMES, STRIDE // MOMENT_FRAMES)
        return facts, np.where(facts.coherent[:, None, None], by_window.mT.numpy(), 1)
    if sources > 1 and localizer.has_peaks:
        azimuth_deg, scores = localizer.spectrum(windows, sources)
        return facts, (azimuth_deg, scores.cpu().numpy() * facts.coherent[:, None])
    if localizer.remembers:
        return facts, localizer.evidence(windows).cpu().numpy() * facts.coherent[:, None]
    return facts, _each_alone(localizer, windows, facts.coherent)


def sources_of(
    localizer: Localizer, lots: Iterable[Any], sources: int, lag: int
) -> Iterator[WindowSources]:
    """A window may wait for `lag` later ones. With 0, a lot is answered at once."""
    if sources > 1 and localizer.separates:
        return several_sources(lots, localizer.array, sources, lag)
    if sources > 1 and localizer.has_peaks:
        return strongest_peaks(lots, localizer.array, sources)
    found = _with_memory(lots, localizer.array, lag) if localizer.remembers else iter(lots)
    return map(SourceIds().given_to, found) if sources > 1 else found


def _each_alone(localizer: Localizer, windows: Windows, coherent: np.ndarray) -> WindowSources:
    found = localizer.locate(windows)
    # Where a clap fills a few frames, a method that weighs all points alike would hear only hiss.
    if len(brief := np.flatnonzero(coherent & ~is_coherent(windows, by_energy_too=False))):
        again = localizer.locate(loud_points_of(Windows(windows.frames, windows.starts[brief])))
        found.azimuth_deg[brief], found.confidence[brief] = again.azimuth_deg, again.confidence
    return WindowSources.one(np.where(coherent, found.azimuth_deg, np.nan), found.confidence)


def _with_memory(lots: Iterable[np.ndarray], array: Array, lag: int) -> Iterator[WindowSources]:
    nearby = []

    def evidence() -> Iterator[np.ndarray]:
        past = np.empty((0, len(array.arc_deg)), np.float32)
        for scores in lots:
            past = np.concatenate([past, scores])[-_NEARBY_WINDOWS:]
            summed = _summed_nearby(scores) if lag else past.sum(axis=0, keepdims=True)
            nearby.append(np.exp(summed - summed.max(axis=1, keepdims=True)))
            yield scores

    for posterior in smoothed(evidence(), array, lag):
        local, later = np.split(np.concatenate(nearby), [len(posterior)])
        nearby[:] = [later]
        azimuth_deg = azimuths_of(posterior, array)
        masses = [mass_near(each, azimuth_deg, array) for each in (posterior, local)]
        yield WindowSources.one(azimuth_deg, np.minimum(*masses))


def _summed_nearby(by_window: np.ndarray) -> np.ndarray:
    if len(by_window) == 1:
        return by_window
    padded = np.pad(by_window, [(_NEARBY_WINDOWS // 2,) * 2, (0, 0)])
    return np.sum([padded[lag : lag + len(by_window)] for lag in range(_NEARBY_WINDOWS)], axis=0)


def _facts(windows: Windows) -> Facts:
    first = windows.starts[0]
    windows = Windows(windows.frames[first:], windows.starts - first)
    spectra = windows.sums(bin_power(windows.frames))
    level_db = 10 * np.log10(_summed_nearby(spectra) + 1e-30)
    peak, typical = level_db.max(axis=1), np.median(level_db, axis=1)
    filled = (level_db > np.maximum(peak - 38, typical + 6)[:, None]).sum(axis=1)
    breadth = np.interp(filled, [_NARROW_BINS, _WIDE_BINS], [_LEAST_BREADTH, 1])
    breadth[peak < typical + 15] = 1  # Nothing stands out, so the whole band is filled.
    return Facts(spectra.sum(axis=1), is_coherent(windows), breadth)
