"""A mask and steering vectors, as a source of likelihood maps and as a method."""

import functools
from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.features.spectra import Spectra
from vaessl.features.stft import STRIDE
from vaessl.features.windows import Windows
from vaessl.methods.base import LikelihoodMaps, Localizer, SpatialSpectra, WindowDoas
from vaessl.methods.steered.masking import Mask, by_window, masked_sums, sums_alone
from vaessl.methods.steered.posterior import azimuths_of, mass_near, softmax
from vaessl.methods.steered.steering import Steering
from vaessl.tuning import SeveralSources, Tracking


class SteeredLocalizer(Localizer):
    def new_mask(self) -> Mask:
        raise NotImplementedError

    @property
    def tempering(self) -> float:
        """Windows overlap and hear the same echoes, so among others each counts only this much."""
        raise NotImplementedError

    @functools.cached_property
    def steering(self) -> Steering:
        return Steering(self.array, self.array.arc_deg).compacted()

    def estimate(self, windows: Windows) -> WindowDoas:
        sums = sums_alone(self.new_mask(), windows, Spectra.of(windows.frames))
        posterior = softmax(self.steering(sums))
        azimuth_deg = azimuths_of(posterior, self.array)
        return WindowDoas(azimuth_deg, mass_near(posterior, azimuth_deg, self.array))

    def spatial_maps(
        self, blocks: Iterable[Spectra], sources: int, lookahead: int
    ) -> LikelihoodMaps | SpatialSpectra | None:
        maps = self.window_maps if sources == 1 else self._step_maps
        return LikelihoodMaps(maps(blocks, lookahead))

    def window_maps(self, blocks: Iterable[Spectra], lookahead: int) -> Iterator[np.ndarray]:
        older, newer = (1, 1) if lookahead else Tracking.HALVES_OF_A_LIVE_WINDOW
        strides, tempering = masked_sums(self.new_mask(), blocks, STRIDE, lookahead), self.tempering
        for sums in by_window(strides, lambda first, second: older * first + newer * second):
            yield tempering * self.steering(sums)

    def _step_maps(self, blocks: Iterable[Spectra], lookahead: int) -> Iterator[np.ndarray]:
        step = SeveralSources.STEP_FRAMES
        maps = map(self.steering, masked_sums(self.new_mask(), blocks, step, lookahead))
        strides = (each.reshape(-1, STRIDE // step, each.shape[1]) for each in maps)
        return by_window(strides, lambda *halves: np.concatenate(halves, axis=1))
