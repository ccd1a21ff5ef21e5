"""The one road from spectra to sources, for files, streams and served models.

    STFT → time-frequency mask → steered likelihood map → activity → tracker → elevation → sources
      └──→ gate ─────────────────────────────────────────────┘

The mask and the map are the method's. Each stage keeps its own state, and takes any number of whole
strides. A file differs from a stream only in how many come at once, and in the look-ahead.
"""

from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice

import numpy as np

from vaessl.conventions import MAX_SOURCES
from vaessl.engine.activity import STEADY, Activity, Heard, Rows
from vaessl.engine.elevation import ElevationEstimator
from vaessl.engine.gate import Gate
from vaessl.engine.peaks import strongest_peaks
from vaessl.engine.plain import plain_estimates
from vaessl.engine.routing import tracked
from vaessl.engine.sources import SourceIds, with_activity
from vaessl.errors import InputError, warn
from vaessl.features.spectra import Spectra, in_band
from vaessl.files.audio.band import WHOLE_BAND, Band
from vaessl.methods.base import LikelihoodMaps, Localizer, SpatialSpectra
from vaessl.tracks.table import Tracks
from vaessl.tuning import Files

_Maps = LikelihoodMaps | SpatialSpectra | None


class Pipeline:
    def __init__(
        self, localizer: Localizer, sources: int, lookahead: int, band: Band = WHOLE_BAND
    ) -> None:
        """`sources` is the most at once. A window may wait for `lookahead` later ones."""
        self.localizer, self._sources, self._lookahead = localizer, sources, lookahead
        self._band, self._gate = band, Gate(localizer.array.pairs, lookahead)
        self.activity = Activity(self._gate, localizer.array, lookahead, band.is_chosen)
        self.latest_map: np.ndarray | None = None

    def run(self, blocks: Iterable[Spectra], prefetch: bool = False) -> Iterator[Tracks]:
        """Every window, in order. With no look-ahead, each block is answered at once."""
        if self._band.is_chosen:
            blocks = (in_band(block, *self._band.scaled_hz) for block in blocks)
        blocks = self._gate.passing(blocks)
        found = self._found(_prefetched(blocks) if prefetch else blocks)
        return map(SourceIds().given_to, found) if self._sources > 1 else found

    def _found(self, blocks: Iterator[Spectra]) -> Iterator[Tracks]:
        maps = self.localizer.spatial_maps(blocks, self._sources, self._lookahead)
        heard = self._heard(maps, blocks)
        if not (maps and maps.masked):
            return self._sources_of(maps, heard)
        elevations = ElevationEstimator(maps.masked, self.localizer.array, self._lookahead)
        return elevations.added_to(self._sources_of(maps, elevations.passing(heard)))

    def _heard(self, maps: _Maps, blocks: Iterator[Spectra]) -> Iterator[Heard]:
        """Their rows are likelihood maps or, where there are none to track, the sources."""
        match maps:
            case LikelihoodMaps(rows, _, shows_activity):
                return self.activity.of(self._flat_in_silence(rows), by_peaks=shows_activity)
            case SpatialSpectra(spectra, azimuth_deg):
                flat = (each for (each,) in self._flat_in_silence(zip(spectra)))
                found = strongest_peaks(flat, azimuth_deg, self.localizer.array, self._sources)
            case _:
                found = plain_estimates(self.localizer, blocks, self._gate)
        return self.activity.of(found, by_peaks=False)

    def _sources_of(self, maps: _Maps, blocks: Iterator[Heard]) -> Iterator[Tracks]:
        if isinstance(maps, LikelihoodMaps):
            array, factor = self.localizer.array, self.localizer.confidence_factor
            sources = tracked(blocks, maps.steering, array, self._sources, self._lookahead)
            return (each.scaled(factor(each.azimuth_deg)) for each in sources)
        return (
            with_activity(Tracks(*heard.rows), heard.kind == STEADY, heard.confidence_factor)
            for heard in blocks
        )

    def _flat_in_silence(self, blocks: Iterable[Rows]) -> Iterator[Rows]:
        for rows in blocks:
            is_silent = self._gate.coherence(len(rows[0])) == 0
            for maps in rows:
                maps[..., is_silent, :] = 0
            self.latest_map = rows[0][-1]
            yield rows


def _prefetched(blocks: Iterator[Spectra]) -> Iterator[Spectra]:
    """All before the mask runs some seconds ahead, on a second thread."""
    with ThreadPoolExecutor(1) as thread:
        coming: Future[list[Spectra]] = thread.submit(list, islice(blocks, Files.PREFETCHED_BLOCKS))
        while batch := coming.result():
            coming = thread.submit(list, islice(blocks, Files.PREFETCHED_BLOCKS))
            yield from batch


def check_sources(localizer: Localizer, sources: int) -> None:
    if not (isinstance(sources, int | np.integer) and 1 <= sources <= MAX_SOURCES):
        raise InputError(f"sources = {sources!r}: use a whole number from 1 to {MAX_SOURCES}.")
    if sources > 1 and not (localizer.hears_audio or localizer.spatial_maps([], sources, 0)):
        warn(
            "this method finds one source at a time. For more, use pretrained or vae-ssl-circular."
        )
