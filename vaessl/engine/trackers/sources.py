"""The sources of a run of windows: the peaks of a method without a map, ids, and one direction."""

import math
from collections import deque
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.tracks.table import DECIMALS, Tracks
from vaessl.engine.interface import MapSource
from vaessl.engine.record import Mapped
from vaessl.engine.spectra.coherence import BRIEF_OR_NARROW
from vaessl.engine.spectra.frames import FLOOR_DB, Frames
from vaessl.engine.spectra.stft import WINDOW_FRAMES
from vaessl.engine.spectra.windows import Windows, every_window
from vaessl.engine.tuning import Association, GateTuning, Tracking

# The share of its windows that a source must spend at one place, to count as standing there.
_STILL = 0.9
_SUREST = 0.99


def one_source(azimuth_deg: np.ndarray, confidence: np.ndarray) -> Tracks:
    return Tracks.of(azimuth_deg[:, None], confidence[:, None])


def strongest_sources(strength: np.ndarray, candidates: Tracks, most: int) -> Tracks:
    """Those with any strength, and no stronger one close by."""
    azimuth_deg = candidates.azimuth_deg
    is_close = (
        angles.distance(azimuth_deg[:, :, None], azimuth_deg[:, None]) < Association.APART_DEG
    )
    strength = strength * ~(is_close & (strength[:, :, None] < strength[:, None])).any(axis=2)
    order = (-strength).argsort(kind="stable")[:, :most]
    shown = np.where(strength > 0, candidates, np.nan)
    return Tracks(*shown[:, np.arange(len(order))[:, None], order])


def with_one_id_a_place(found: Tracks) -> Tracks:
    """Of a whole file. A track may drift off its talker, who then gets a second id at that place.

    The two overlap only while the old track is held, and there the stronger report stays.
    """
    ids, places = found.source.copy(), dict[float, float]()
    for number in np.unique(found.sounding().source):
        is_own = ids == number
        place_deg = angles.median(own_deg := found.azimuth_deg[is_own], np.ones(is_own.sum()))
        if np.mean(angles.distance(own_deg, place_deg) <= Association.APART_DEG) < _STILL:
            continue
        for earlier, earlier_deg in places.items():
            if angles.distance(place_deg, earlier_deg) > Association.APART_DEG:
                continue
            together = is_own.any(axis=1) & (ids == earlier).any(axis=1)
            if together.sum() <= Association.HOLD_WINDOWS:
                ids[is_own] = earlier
                break
        else:
            places[number] = place_deg
    is_repeated = np.tril(ids[:, :, None] == ids[:, None], -1).any(axis=2)
    kept = np.where(is_repeated, np.nan, found._replace(source=ids))
    return Tracks(*np.take_along_axis(kept, is_repeated.argsort(kind="stable")[None], axis=2))


class SourceIds:
    """An id follows its track. Whoever speaks where somebody spoke before is taken for the same."""

    def __init__(self) -> None:
        self._last: dict[int, tuple[float, float]] = {}
        """Each id's latest track and azimuth."""
        self._given = 0

    def given_to(self, sources: Tracks) -> Tracks:
        """Until now, `source` holds the number of each one's track, or 0 for none."""
        ids = sources.azimuth_deg * np.nan
        for row, tracks, azimuths in zip(
            ids, sources.source.tolist(), sources.azimuth_deg.tolist(), strict=True
        ):
            there = [each for each in zip(tracks, azimuths, strict=True) if not math.isnan(each[1])]
            known = {track: number for number, (track, _) in self._last.items() if track}
            numbers = [known.get(track, 0) for track, _ in there]
            for column, (track, azimuth_deg) in enumerate(there):
                row[column] = numbers[column] = numbers[column] or self._at(azimuth_deg, numbers)
                former, _ = self._last.pop(numbers[column], (0, 0))
                self._last[numbers[column]] = track or former, azimuth_deg
            while len(self._last) > Association.MOST_IDS:
                del self._last[next(iter(self._last))]
        return sources._replace(source=ids)

    def _at(self, azimuth_deg: float, in_use: Collection[int]) -> int:
        free = [number for number in self._last if number not in in_use]
        apart_deg = angles.distance([self._last[number][1] for number in free], azimuth_deg)
        if apart_deg.min(initial=180) <= Association.APART_DEG:
            return free[apart_deg.argmin()]
        self._given += 1
        return self._given


def combine(windows: Tracks) -> tuple[float, float, float | None]:
    """One azimuth, confidence and elevation for many windows.

    The azimuth is their confidence-weighted median or, where that lies between sources, the median
    of the surest sector. The confidence is their mean confidence, counting as zero
    the windows that point elsewhere. Those also have no say in the median elevation.
    """
    # The weights are rounded as they are printed, so that a table of the windows gives the same.
    found_deg = windows.azimuth_deg
    weights = np.nan_to_num(windows.confidence, nan=1).round(DECIMALS) + 1e-9
    reach = Tracking.SECTOR_REACH_DEG
    # The sector wins whose windows are least likely all to be wrong. So a few sure onsets outvote
    # the echo that outlasts them.
    nats = -np.log1p(-np.minimum(weights, _SUREST))
    by_degree = np.bincount(angles.whole_degrees(found_deg), nats, 360)
    by_sector = np.convolve(np.pad(by_degree, reach, "wrap"), np.bartlett(2 * reach + 1), "valid")
    in_sector = angles.distance(found_deg, by_sector.argmax()) <= reach
    median, of_sector = (angles.median(found_deg[own], weights[own]) for own in (..., in_sector))
    if angles.distance(median, of_sector) > Tracking.TOLERANCE_DEG:
        median = of_sector
    agrees = angles.distance(found_deg, median) <= Tracking.TOLERANCE_DEG
    elevation_deg = None
    if np.isfinite(windows.elevation_deg).all():
        elevation_deg = angles.median(windows.elevation_deg[agrees], weights[agrees])
    return median, float(np.mean(windows.confidence * agrees)), elevation_deg


def with_strongest_peaks(
    blocks: Iterable[Mapped], azimuth_deg: np.ndarray, array: Array, most: int
) -> Iterator[Mapped]:
    """Their maps hold scores at these azimuths."""
    recent = deque[np.ndarray](maxlen=Association.AVERAGED_WINDOWS)
    order = np.argsort(angles.unroll(azimuth_deg))
    for heard in blocks:
        means = np.empty_like(heard.maps)
        for mean, spectrum in zip(means, heard.maps[:, order], strict=True):
            recent.append(spectrum)
            mean[:] = np.mean(recent, axis=0)
        ends = [(0, 0), (1, 1)]
        if array.front_deg is None:
            around = np.pad(means, ends, "wrap")
        else:
            around = np.pad(means, ends, constant_values=-np.inf)
        # Scores reach down to −1, and a strength of 0 would mean no peak.
        strength = (2 + means) * (means > around[:, :-2]) * (means >= around[:, 2:])
        strength = np.pad(strength, [(0, 0), (0, most)])  # A grid may have fewer DOAs than that.
        best = np.argsort(-strength, axis=1)[:, : 2 * most]
        peak_deg = np.resize(azimuth_deg[order], strength.shape[1])[best]
        strength = np.take_along_axis(strength, best, axis=1)
        peaks = Tracks.of(angles.wrap(peak_deg), (strength - 2).clip(0, 1))
        heard.found = strongest_sources(strength, peaks, most)
        yield heard


def plain_estimates(localizer: MapSource, windows: Windows, coherence: np.ndarray) -> Tracks:
    """Of shape (windows, 1). `coherence` is as `coherence_of` gives it."""
    doas = localizer.locate(windows)
    # Where a clap fills a few frames, a method that weighs all points alike hears only hiss.
    if len(brief := np.flatnonzero(coherence == BRIEF_OR_NARROW)):
        again = localizer.locate(_loud_points_of(windows.gather(brief)))
        doas.azimuth_deg[brief], doas.confidence[brief] = again.azimuth_deg, again.confidence
    return one_source(np.where(coherence, doas.azimuth_deg, np.nan), doas.confidence)


def _loud_points_of(gathered: Frames) -> Windows:
    """The same windows, with digital silence wherever they are far below their own peak."""
    level_db = gathered.level_db.max(axis=2, keepdims=True)
    is_faint = level_db < level_db.max(axis=(1, 3), keepdims=True) - GateTuning.MAX_BELOW_PEAK_DB
    gated = gathered.phase, np.where(is_faint, np.float16(FLOOR_DB), gathered.level_db)
    return every_window(Frames(*(np.concatenate(part) for part in gated)), WINDOW_FRAMES)
