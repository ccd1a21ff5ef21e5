"""A mask and steering vectors, as a source of likelihood maps and as a method."""

import functools
from collections.abc import Iterable, Iterator
from typing import ClassVar

import numpy as np

from vaessl.core.tracks.table import Tracks
from vaessl.engine.interface import LikelihoodMaps, Maps, SpatialSpectra
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import STRIDE
from vaessl.engine.spectra.windows import Windows
from vaessl.engine.steering.elevation import ElevationSteering
from vaessl.engine.steering.masking import (
    Mask,
    by_window,
    halves_of_a_window,
    masked_sums,
    sums_alone,
    weights_of_time_steps,
)
from vaessl.engine.steering.posterior import azimuths_of, mass_near, softmax
from vaessl.engine.steering.steering import Steering, free_field_phase, stated_steering
from vaessl.engine.tuning import Association
from vaessl.methods.base import Localizer


class SteeredLocalizer(Localizer):
    shows_activity: ClassVar[bool] = True

    def new_mask(self) -> Mask:
        raise NotImplementedError

    @property
    def tempering(self) -> float:
        """Windows overlap and hear the same echoes, so among others each counts only this much."""
        raise NotImplementedError

    @functools.cached_property
    def steering(self) -> Steering:
        return stated_steering(self.array)

    @property
    def is_as_stated(self) -> bool:
        return True

    def pair_phase(self, directions_deg: np.ndarray) -> np.ndarray:
        """Of the steering vectors, from rows of an azimuth and an elevation."""
        return free_field_phase(self.array, self.array.pairs, *directions_deg.T)

    @functools.cached_property
    def elevation_steering(self) -> ElevationSteering | None:
        """A line has none."""
        return ElevationSteering(self.array, self.pair_phase) if self.array.dimensions > 1 else None

    def estimate(self, windows: Windows) -> Tracks:
        sums = sums_alone(self.new_mask(), windows, Spectra.of(windows.frames))
        posterior = softmax(self.steering(sums))
        azimuth_deg = azimuths_of(posterior, self.array)
        confidence = mass_near(posterior, azimuth_deg, self.array)
        return Tracks.of(azimuth_deg, confidence, elevation_deg=self.elevations(sums, azimuth_deg))

    def spatial_maps(
        self, blocks: Iterable[Spectra], sources: int, lookahead: int
    ) -> LikelihoodMaps | SpatialSpectra | None:
        maps = self.window_maps if sources == 1 else self._with_step_maps
        return LikelihoodMaps(maps(blocks, lookahead), self, self.shows_activity)

    def window_maps(self, blocks: Iterable[Spectra], lookahead: int) -> Iterator[Maps]:
        (older, newer), tempering = halves_of_a_window(lookahead), self.tempering
        strides = masked_sums(self.new_mask(), blocks, STRIDE, lookahead)
        for ((first, second),) in by_window(zip(strides)):
            sums = older * first + newer * second
            yield Maps(tempering * self.steering(sums), tempering * sums[:, None])

    def elevations(self, sums: np.ndarray, azimuth_deg: np.ndarray) -> np.ndarray | None:
        if not (steering := self.elevation_steering):
            return None
        return steering.elevations_of(steering.profiles(sums, azimuth_deg), azimuth_deg)

    def _with_step_maps(self, blocks: Iterable[Spectra], lookahead: int) -> Iterator[Maps]:
        def by_stride(rows: np.ndarray) -> list[np.ndarray]:
            return [each.reshape(-1, steps, each.shape[1]) for each in (rows, of_steps(rows))]

        of_steps, steps = self.steering.for_time_steps(), STRIDE // Association.STEP_FRAMES
        weights, tempering = weights_of_time_steps(lookahead), self.tempering
        rows = masked_sums(self.new_mask(), blocks, Association.STEP_FRAMES, lookahead)
        for halves in by_window(map(by_stride, rows)):
            sums, maps = (np.concatenate(both, axis=1) for both in halves)
            yield Maps(tempering * self.steering(weights @ sums), sums, maps)
