"""The one road from spectra to sources, for files, streams, stored features and served models.

    STFT → gate → time-frequency mask → steered likelihood map → tracker → sources
             └────────────────────────────────────────────────────────────→ silence, confidence

The mask and the map are the method's. Each stage keeps its own state, and takes any number of whole
strides. A file differs from a stream only in how many come at once, and in the look-ahead.
"""

from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice

import numpy as np

from vaessl.conventions import MAX_SOURCES
from vaessl.engine.gate import Gate
from vaessl.engine.multi_source_tracker import track_several
from vaessl.engine.peaks import strongest_peaks
from vaessl.engine.plain import plain_estimates
from vaessl.engine.sources import SourceIds, WindowSources
from vaessl.engine.tracker import track_one
from vaessl.errors import InputError, warn
from vaessl.features.buffers import Queue
from vaessl.features.frames import Frames
from vaessl.features.spectra import Spectra
from vaessl.features.stft import STRIDE
from vaessl.methods.base import LikelihoodMaps, Localizer, SpatialSpectra
from vaessl.tuning import Files


class Pipeline:
    def __init__(self, localizer: Localizer, sources: int, lookahead: int) -> None:
        """`sources` is the most at once. A window may wait for `lookahead` later ones."""
        self.localizer, self._sources, self._lookahead = localizer, sources, lookahead
        self.gate = Gate(lookahead)

    def run(self, blocks: Iterable[Spectra], prefetch: bool = False) -> Iterator[WindowSources]:
        """Every window, in order. With no look-ahead, each block is answered at once."""
        waiting, blocks = Queue(), self.gate.passing(blocks)
        for sources in self._tracked(_prefetched(blocks) if prefetch else blocks):
            waiting.put(*sources)
            yield from self._gated(waiting)
        yield from self._gated(waiting)

    def _gated(self, waiting: Queue) -> Iterator[WindowSources]:
        if count := min(len(waiting), len(self.gate)):
            yield WindowSources(*waiting.take(count)).scaled(self.gate.confidence(count))

    def _tracked(self, blocks: Iterator[Spectra]) -> Iterator[WindowSources]:
        array, most, lookahead = self.localizer.array, self._sources, self._lookahead
        match self.localizer.spatial_maps(blocks, most, lookahead):
            case LikelihoodMaps(maps) if most == 1:
                return track_one(self._flat_in_silence(maps), array, lookahead)
            case LikelihoodMaps(maps):
                return track_several(self._flat_in_silence(maps), array, most, lookahead)
            case SpatialSpectra(maps, azimuth_deg):
                return strongest_peaks(self._flat_in_silence(maps), azimuth_deg, array, most)
        estimates = plain_estimates(self.localizer, blocks, self.gate)
        return map(SourceIds().given_to, estimates) if most > 1 else estimates

    def _flat_in_silence(self, maps: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        for block in maps:
            block[self.gate.coherence(len(block)) == 0] = 0
            yield block


def _prefetched(blocks: Iterator[Spectra]) -> Iterator[Spectra]:
    """All before the mask runs some seconds ahead, on a second thread."""
    with ThreadPoolExecutor(1) as thread:
        coming: Future[list[Spectra]] = thread.submit(list, islice(blocks, Files.PREFETCHED_BLOCKS))
        while batch := coming.result():
            coming = thread.submit(list, islice(blocks, Files.PREFETCHED_BLOCKS))
            yield from batch


def sources_in(localizer: Localizer, frames: Frames, sources: int = 1) -> WindowSources:
    """Stored frames, as `locate` would hear their audio."""
    whole, size = frames[: len(frames) // STRIDE * STRIDE], Files.BLOCK_STRIDES * STRIDE
    blocks = (Spectra.of(whole[first : first + size]) for first in range(0, len(whole), size))
    return WindowSources.join(Pipeline(localizer, sources, Files.LOOKAHEAD_WINDOWS).run(blocks))


def check_sources(localizer: Localizer, sources: int) -> None:
    if not (isinstance(sources, int | np.integer) and 1 <= sources <= MAX_SOURCES):
        raise InputError(f"sources = {sources!r}: use a whole number from 1 to {MAX_SOURCES}.")
    if sources > 1 and not localizer.spatial_maps([], sources, 0):
        warn(
            "this method finds one source at a time. For more, use pretrained or vae-ssl-circular."
        )
