"""Methods without a likelihood map: they give a spectrum's peaks, or each window's azimuth."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.tracks.table import Tracks
from vaessl.engine.interface import MapSource
from vaessl.engine.record import Mapped
from vaessl.engine.spectra.coherence import BRIEF_OR_NARROW
from vaessl.engine.spectra.frames import FLOOR_DB, Frames
from vaessl.engine.spectra.stft import WINDOW_FRAMES
from vaessl.engine.spectra.windows import Windows, every_window
from vaessl.engine.trackers.sources import one_source, strongest_sources
from vaessl.engine.tuning import GateTuning, SeveralSourcesTuning


def with_strongest_peaks(
    blocks: Iterable[Mapped], azimuth_deg: np.ndarray, array: Array, most: int
) -> Iterator[Mapped]:
    """Their maps hold scores at these azimuths."""
    recent = deque[np.ndarray](maxlen=SeveralSourcesTuning.AVERAGED_WINDOWS)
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
        strength, peak_deg = (
            np.take_along_axis(strength, best, axis=1),
            np.resize(azimuth_deg[order], strength.shape[1])[best],
        )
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
