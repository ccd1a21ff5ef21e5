"""An estimate for every window of a stream of frames, in flat memory."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from vaessl.features.frames import WINDOW_FRAMES, Frames, in_chunks
from vaessl.features.silence import bin_power, is_coherent, is_loud, loud_points_of
from vaessl.features.windows import Windows
from vaessl.geometry.array import Array
from vaessl.locating.smoothing import smoothed
from vaessl.methods.base import Estimates, Localizer
from vaessl.methods.posterior import azimuths_of, mass_near

STRIDE = WINDOW_FRAMES // 2
_LOT_FRAMES = 1024
# Confidence rests on this many windows, about a second, since more would only repeat the echoes.
_NEARBY_WINDOWS = 9
# A tone fills 5 bins. Confidence is whole from the second number on.
_NARROW_BINS, _WIDE_BINS = 6, 14
_LEAST_BREADTH = 0.1
_MAX_WORKERS = 4


@dataclass(frozen=True)
class Followed:
    found: Estimates
    """NaN where a window is silent."""
    is_narrow: bool
    """Whether most of the sound is a tone, or fills too few bins to locate."""


def locate_windows(localizer: Localizer, parts: Iterable[Frames]) -> Followed:
    facts = []

    @torch.no_grad()
    def examined(windows: Windows) -> tuple[np.ndarray, Any]:
        power, coherent, breadth = _facts(windows)
        if not localizer.remembers:
            return np.stack([power, coherent, breadth]), _each_alone(localizer, windows, coherent)
        evidence = localizer.evidence(windows).cpu().numpy() * coherent[:, None]
        return np.stack([power, coherent, breadth]), evidence

    def results(lots: Iterable[tuple[np.ndarray, Any]]) -> Iterator[Any]:
        for lot_facts, result in lots:
            facts.append(lot_facts)
            yield result

    with closing(_in_parallel(examined, _lots(parts))) as lots:
        by_lot = results(lots)
        found = list(_with_memory(by_lot, localizer.array) if localizer.remembers else by_lot)
    power, coherent, breadth = np.concatenate(facts, axis=1)
    heard = (coherent > 0) & is_loud(power, power.max())
    azimuth_deg = np.where(heard, np.concatenate([part.azimuth_deg for part in found]), np.nan)
    confidence = np.where(heard, np.concatenate([part.confidence for part in found]), np.nan)
    is_narrow = np.sum(heard & (breadth < 0.5)) > heard.sum() / 2
    return Followed(Estimates(azimuth_deg, confidence * breadth), bool(is_narrow))


def _each_alone(localizer: Localizer, windows: Windows, coherent: np.ndarray) -> Estimates:
    found = localizer.locate(windows)
    # Where a clap fills a few frames, a method that weighs all points alike would hear only hiss.
    if len(brief := np.flatnonzero(coherent & ~is_coherent(windows, by_energy_too=False))):
        again = localizer.locate(loud_points_of(Windows(windows.frames, windows.starts[brief])))
        found.azimuth_deg[brief], found.confidence[brief] = again.azimuth_deg, again.confidence
    return found


def _with_memory(lots: Iterable[np.ndarray], array: Array) -> Iterator[Estimates]:
    nearby = []

    def evidence() -> Iterator[np.ndarray]:
        for scores in lots:
            summed = _summed_nearby(scores)
            nearby.append(np.exp(summed - summed.max(axis=1, keepdims=True)))
            yield scores

    for posterior in smoothed(evidence(), array):
        local, later = np.split(np.concatenate(nearby), [len(posterior)])
        nearby[:] = [later]
        azimuth_deg = azimuths_of(posterior, array)
        masses = [mass_near(each, azimuth_deg, array) for each in (posterior, local)]
        yield Estimates(azimuth_deg, np.minimum(*masses))


def _summed_nearby(by_window: np.ndarray) -> np.ndarray:
    padded = np.pad(by_window, [(_NEARBY_WINDOWS // 2,) * 2, (0, 0)])
    return np.sum([padded[lag : lag + len(by_window)] for lag in range(_NEARBY_WINDOWS)], axis=0)


def _lots(parts: Iterable[Frames]) -> Iterator[Windows]:
    """Each lot's frames reach back before its windows, those of a short last lot furthest."""
    past, first = None, 0
    for chunk in in_chunks(parts, _LOT_FRAMES):
        frames = chunk
        if past is not None:
            kept = max(2 * WINDOW_FRAMES, (_LOT_FRAMES - len(chunk)) // STRIDE * STRIDE)
            frames, first = Frames.join([past[-kept:], chunk]), kept - STRIDE
        if len(starts := np.arange(first, len(frames) - WINDOW_FRAMES + 1, STRIDE)):
            yield Windows(frames, starts)
        past = chunk


def _facts(windows: Windows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each window's power, whether it is coherent, and how much of a band it fills."""
    spectra = windows.sums(bin_power(windows.frames))
    level_db = 10 * np.log10(_summed_nearby(spectra) + 1e-30)
    peak, typical = level_db.max(axis=1), np.median(level_db, axis=1)
    filled = (level_db > np.maximum(peak - 38, typical + 6)[:, None]).sum(axis=1)
    breadth = np.interp(filled, [_NARROW_BINS, _WIDE_BINS], [_LEAST_BREADTH, 1])
    breadth[peak < typical + 15] = 1  # Nothing stands out, so the whole band is filled.
    return spectra.sum(axis=1), is_coherent(windows), breadth


def _in_parallel(
    work: Callable[[Windows], Any], lots: Iterable[Windows]
) -> Generator[Any, None, None]:
    """In order, and a few lots ahead. A thread a lot scales better than torch's threads a step."""
    threads = torch.get_num_threads()
    workers, waiting = min(threads, _MAX_WORKERS), deque[Future[Any]]()
    torch.set_num_threads(1)
    try:
        with ThreadPoolExecutor(workers) as pool:
            for lot in lots:
                waiting.append(pool.submit(work, lot))
                if len(waiting) > 2 * workers:
                    yield waiting.popleft().result()
            yield from (future.result() for future in waiting)
    finally:
        torch.set_num_threads(threads)
