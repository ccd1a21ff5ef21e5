"""What the engine takes from a method. `Localizer` says what each part means."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from vaessl.core.array import Array
from vaessl.core.tracks.table import Tracks
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.windows import Windows
from vaessl.engine.steering.elevation import ElevationSteering
from vaessl.engine.steering.steering import Steering


class Maps(NamedTuple):
    """Of a block of windows. Each array has a row for each, or else is empty."""

    maps: np.ndarray
    """Shape (windows, azimuths)."""
    sums: np.ndarray = np.empty(0)
    """The masked sums, of shape (windows, time steps, row)."""
    steps: np.ndarray = np.empty(0)
    """For several sources, the maps of shape (windows, time steps, azimuths)."""


class Beams(Protocol):
    """What the engine needs to steer the masked sums further."""

    @property
    def steering(self) -> Steering: ...
    @property
    def elevation_steering(self) -> ElevationSteering | None: ...
    @property
    def is_as_stated(self) -> bool:
        """Whether `pair_phase` is that of the stated array in free air."""

    def pair_phase(self, directions_deg: np.ndarray) -> np.ndarray: ...


class LikelihoodMaps(NamedTuple):
    """Log-likelihoods of `array.arc_deg` for the engine to track, on a scale at which they add."""

    blocks: Iterator[Maps]
    beams: Beams
    shows_activity: bool
    """Whether they have a peak for as long as a source sounds, and not only at its onsets."""


class SpatialSpectra(NamedTuple):
    """Scores of at most 1, whose peaks stand for sources."""

    blocks: Iterator[Maps]
    azimuth_deg: np.ndarray
    beams: Beams | None = None


class MapSource(Protocol):
    array: Array

    @property
    def knows_its_response(self) -> bool: ...
    @property
    def knows_its_housing(self) -> bool: ...
    def spatial_maps(
        self, blocks: Iterable[Spectra], sources: int, lookahead: int
    ) -> LikelihoodMaps | SpatialSpectra | None: ...
    def locate(self, windows: Windows) -> Tracks: ...
    def confidence_factor(self, azimuth_deg: np.ndarray) -> np.ndarray | float: ...
