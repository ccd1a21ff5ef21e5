"""A mask and steering vectors, as a source of likelihood maps and as a method."""

import functools
from collections.abc import Iterable, Iterator
from itertools import tee
from typing import ClassVar

import numpy as np

from vaessl.features.spectra import Spectra
from vaessl.features.stft import STRIDE
from vaessl.features.windows import Windows
from vaessl.methods.base import LikelihoodMaps, Localizer, SpatialSpectra, WindowDoas
from vaessl.methods.steered.masking import (
    Mask,
    by_window,
    halves_of_a_window,
    masked_sums,
    sums_alone,
)
from vaessl.methods.steered.posterior import azimuths_of, mass_near, softmax
from vaessl.methods.steered.steering import Steering, curvatures
from vaessl.tuning import SeveralSources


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
        return Steering(
            self.array, self.array.arc_deg, curvatures=curvatures(self.array)
        ).compacted()

    def estimate(self, windows: Windows) -> WindowDoas:
        sums = sums_alone(self.new_mask(), windows, Spectra.of(windows.frames))
        posterior = softmax(self.steering(sums))
        azimuth_deg = azimuths_of(posterior, self.array)
        return WindowDoas(azimuth_deg, mass_near(posterior, azimuth_deg, self.array))

    def spatial_maps(
        self, blocks: Iterable[Spectra], sources: int, lookahead: int
    ) -> LikelihoodMaps | SpatialSpectra | None:
        if sources == 1:
            maps: Iterator[tuple[np.ndarray, ...]] = zip(self.window_maps(blocks, lookahead))
        else:
            maps = self._with_step_maps(blocks, lookahead)
        return LikelihoodMaps(maps, self.steering, self.shows_activity)

    def window_maps(self, blocks: Iterable[Spectra], lookahead: int) -> Iterator[np.ndarray]:
        return self._by_window(masked_sums(self.new_mask(), blocks, STRIDE, lookahead), lookahead)

    def _by_window(self, strides: Iterable[np.ndarray], lookahead: int) -> Iterator[np.ndarray]:
        (older, newer), tempering = halves_of_a_window(lookahead), self.tempering
        for first, second in by_window(strides):
            yield tempering * self.steering(older * first + newer * second)

    def _with_step_maps(
        self, blocks: Iterable[Spectra], lookahead: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        def by_stride(rows: np.ndarray) -> np.ndarray:
            return rows.reshape(-1, STRIDE // SeveralSources.STEP_FRAMES, rows.shape[1])

        sums, again = tee(
            masked_sums(self.new_mask(), blocks, SeveralSources.STEP_FRAMES, lookahead)
        )
        maps = self._by_window((by_stride(each).sum(axis=1) for each in sums), lookahead)
        halves = by_window(by_stride(self.steering(each)) for each in again)
        steps = (np.concatenate(both, axis=1).swapaxes(0, 1) for both in halves)
        return zip(maps, steps, strict=True)
