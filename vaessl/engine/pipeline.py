"""The one road from spectra to sources, for files, streams and served models.

    STFT → mask → likelihood map → activity → tracker → elevation → confidence → sources

The mask and the map are the method's. `record.py` says what each stage gives the next. A stage
takes any number of windows at once. A file differs from a stream only in how many come at once, and
in the look-ahead.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.core.tracks.table import Tracks
from vaessl.engine.activity.activity import detected
from vaessl.engine.activity.cues import ActivityCues
from vaessl.engine.activity.gate import measured
from vaessl.engine.confidence.cues import Cues, with_cues
from vaessl.engine.confidence.heads import with_confidence
from vaessl.engine.interface import LikelihoodMaps, Maps, MapSource, SpatialSpectra
from vaessl.engine.record import Described, Mapped, Measured, Tracked, Waiting, without_maps
from vaessl.engine.spectra.coherence import INCOHERENT
from vaessl.engine.spectra.spectra import Spectra, in_band
from vaessl.engine.spectra.windows import in_windows
from vaessl.engine.trackers.elevation import with_elevations
from vaessl.engine.trackers.routing import by_source, tracked
from vaessl.engine.trackers.sources import SourceIds, plain_estimates, with_strongest_peaks
from vaessl.engine.weights import ACTIVITY, Head, shipped
from vaessl.io.audio.band import WHOLE_BAND, Band


class Pipeline:
    def __init__(
        self,
        localizer: MapSource,
        sources: int,
        lookahead: int,
        band: Band = WHOLE_BAND,
        activity: Head | None = None,
    ) -> None:
        """`sources` is the most at once. A window may wait for `lookahead` later ones.

        Only the recipe gives an `activity`, in place of the shipped head.
        """
        self.localizer, self._sources, self._lookahead = localizer, sources, lookahead
        self._band, self._activity = band, activity
        self.latest_map: np.ndarray | None = None
        self.heard_windows = self.narrow_windows = 0

    def run(self, blocks: Iterable[Spectra]) -> Iterator[Tracks]:
        """Every window, in order. With no look-ahead, each block is answered at once."""
        found = map(self._with_confidence, self.up_to_the_head(blocks))
        return map(SourceIds().given_to, found) if self._sources > 1 else found

    def up_to_the_head(self, blocks: Iterable[Spectra]) -> Iterator[Tracked]:
        """The sources of likelihood maps come `Described`."""
        localizer, most, lookahead = self.localizer, self._sources, self._lookahead
        array, waiting = localizer.array, Waiting[Measured]()
        if self._band.is_chosen:
            blocks = (in_band(block, *self._band.scaled_hz) for block in blocks)
        spectra = _spectra_of(measured(blocks, array.pairs), waiting)
        maps = localizer.spatial_maps(spectra, most, lookahead)
        mapped = self._with_maps(maps.blocks, waiting) if maps else self._plain(spectra, waiting)
        if isinstance(maps, SpatialSpectra):
            mapped = with_strongest_peaks(mapped, maps.azimuth_deg, array, most)
        has_peaks = isinstance(maps, LikelihoodMaps) and maps.shows_activity
        cues = ActivityCues(array, lookahead, has_peaks)
        active = detected(mapped, cues, self._band.is_chosen, self._activity or shipped(ACTIVITY))
        if isinstance(maps, LikelihoodMaps):
            active = tracked(active, maps.beams.steering, array, most, lookahead)
        found: Iterator[Tracked] = (by_source(each, array) for each in active)
        if maps and maps.beams and maps.beams.elevation_steering:
            found = with_elevations(found, maps.beams.elevation_steering, most, lookahead)
        if isinstance(maps, LikelihoodMaps):
            found = with_cues(found, Cues(localizer, maps, most, lookahead), most)
        return found

    def _with_maps(self, blocks: Iterable[Maps], waiting: Waiting[Measured]) -> Iterator[Mapped]:
        for maps in blocks:
            heard = Mapped.after(waiting.take(len(maps.maps)), **maps._asdict())
            if INCOHERENT in heard.coherence.tolist():
                heard.weigh(heard.coherence > 0, heard.coherence > 0)
            self.latest_map = heard.maps[-1]
            yield heard

    def _plain(self, spectra: Iterable[Spectra], waiting: Waiting[Measured]) -> Iterator[Mapped]:
        for windows in in_windows(spectra):
            heard = waiting.take(len(windows))
            yield without_maps(heard, plain_estimates(self.localizer, windows, heard.coherence))

    def _with_confidence(self, heard: Tracked) -> Tracks:
        found, factor = heard.found, heard.confidence_factor[:, None]
        for each in heard.confidence_factor.tolist():
            self.heard_windows += each > 0
            self.narrow_windows += each < 0.5
        if isinstance(heard, Described):
            return with_confidence(found, heard.cues, self.localizer, factor)
        return found._replace(confidence=found.confidence * factor + 0 * found.azimuth_deg)


def _spectra_of(
    blocks: Iterable[tuple[Spectra, Measured]], waiting: Waiting[Measured]
) -> Iterator[Spectra]:
    """For the method. The windows wait meanwhile."""
    for spectra, heard in blocks:
        waiting.put(heard)
        yield spectra
