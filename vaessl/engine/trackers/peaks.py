"""The baseline for several sources: a fixed number of a spatial spectrum's highest peaks."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.tracks.table import Tracks
from vaessl.engine.record import Mapped
from vaessl.engine.trackers.sources import strongest_sources
from vaessl.engine.tuning import SeveralSourcesTuning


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
