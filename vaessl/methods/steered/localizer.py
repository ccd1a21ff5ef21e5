"""A mask and steering vectors, as a source of likelihood maps and as a method."""

import functools
from collections.abc import Iterable, Iterator
from itertools import tee
from typing import ClassVar

import numpy as np

from vaessl.features.buffers import Queue
from vaessl.features.spectra import Spectra
from vaessl.features.stft import STRIDE
from vaessl.features.windows import Windows
from vaessl.methods.base import LikelihoodMaps, Localizer, MaskedSums, SpatialSpectra
from vaessl.methods.steered.elevation import ElevationSteering
from vaessl.methods.steered.masking import (
    Mask,
    by_window,
    halves_of_a_window,
    masked_sums,
    sums_alone,
)
from vaessl.methods.steered.posterior import azimuths_of, mass_near, softmax
from vaessl.methods.steered.steering import Steering, free_field_phase
from vaessl.tracks.table import Tracks
from vaessl.tuning import SeveralSourcesTuning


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
        return Steering.as_stated(self.array).compacted()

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
        return Tracks.of(azimuth_deg, confidence, elevation_deg=self._elevations(sums, azimuth_deg))

    def spatial_maps(
        self, blocks: Iterable[Spectra], sources: int, lookahead: int
    ) -> LikelihoodMaps | SpatialSpectra | None:
        masked = self._new_masked_sums()
        if sources == 1:
            maps: Iterator[tuple[np.ndarray, ...]] = zip(
                self.window_maps(blocks, lookahead, masked)
            )
        else:
            maps = self._with_step_maps(blocks, lookahead, masked)
        return LikelihoodMaps(maps, self.steering, self.shows_activity, masked)

    def window_maps(
        self, blocks: Iterable[Spectra], lookahead: int, masked: MaskedSums | None
    ) -> Iterator[np.ndarray]:
        strides = masked_sums(self.new_mask(), blocks, STRIDE, lookahead)
        return self._by_window(strides, lookahead, masked)

    def _new_masked_sums(self) -> MaskedSums | None:
        return MaskedSums(Queue(), self.elevation_steering) if self.elevation_steering else None

    def _elevations(self, sums: np.ndarray, azimuth_deg: np.ndarray) -> np.ndarray | None:
        if not (steering := self.elevation_steering):
            return None
        return steering.elevations_of(steering.profiles(sums, azimuth_deg), azimuth_deg)

    def _by_window(
        self, strides: Iterable[np.ndarray], lookahead: int, masked: MaskedSums | None
    ) -> Iterator[np.ndarray]:
        (older, newer), tempering = halves_of_a_window(lookahead), self.tempering
        for first, second in by_window(strides):
            sums = older * first + newer * second
            if masked:
                masked.sums.put(tempering * sums[None])
            yield tempering * self.steering(sums)

    def _with_step_maps(
        self, blocks: Iterable[Spectra], lookahead: int, masked: MaskedSums | None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        def by_stride(rows: np.ndarray) -> np.ndarray:
            return rows.reshape(-1, STRIDE // SeveralSourcesTuning.STEP_FRAMES, rows.shape[1])

        def by_step(rows: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
            halves = by_window(map(by_stride, rows))
            return (np.concatenate(both, axis=1).swapaxes(0, 1) for both in halves)

        steps = masked_sums(self.new_mask(), blocks, SeveralSourcesTuning.STEP_FRAMES, lookahead)
        for_windows, for_steps, kept = tee(steps, 3)
        maps = self._by_window(
            (by_stride(each).sum(axis=1) for each in for_windows), lookahead, None
        )
        for own, of_steps, sums in zip(
            maps,
            by_step(map(self.steering.for_time_steps(), for_steps)),
            by_step(kept),
            strict=True,
        ):
            if masked:
                masked.sums.put(sums)
            yield own, of_steps
