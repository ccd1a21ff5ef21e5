"""The baseline for several sources: the highest peaks of a spectrum, however many are there."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.engine.sources import SourceIds, WindowSources
from vaessl.geometry import angles
from vaessl.geometry.array import Array

# Half a second, the longest that a source may be held.
_AVERAGED_WINDOWS = 3


def strongest_peaks(
    lots: Iterable[tuple[np.ndarray, np.ndarray]], array: Array, most: int
) -> Iterator[WindowSources]:
    """Each lot holds azimuths, and a row of scores at them for each window."""
    names, recent = SourceIds(), deque[np.ndarray](maxlen=_AVERAGED_WINDOWS)
    for azimuth_deg, spectra in lots:
        order = np.argsort(angles.unroll(azimuth_deg))
        means = np.empty_like(spectra)
        for mean, spectrum in zip(means, spectra[:, order], strict=True):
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
        found = WindowSources.strongest(
            strength, peak_deg, angles.wrap(peak_deg), (strength - 2).clip(0, 1), most
        )
        yield names.given_to(found)
