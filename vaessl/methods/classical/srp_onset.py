"""SRP-PHAT over the whole band, in which only onsets count, since they hold the direct sound."""

from collections.abc import Iterable

import numpy as np

from vaessl.core.array import Array
from vaessl.engine.interface import LikelihoodMaps, SpatialSpectra
from vaessl.engine.spectra.onsets import noise_floor_of, onset_weights
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import BINS, STRIDE
from vaessl.engine.steering.masking import Mask
from vaessl.engine.tuning import Onsets
from vaessl.methods.steered import SteeredLocalizer


class OnsetMask(Mask):
    reach_back, delay = Onsets.RECENT_FRAMES, 0

    def __init__(self, array: Array) -> None:
        super().__init__(array)
        self.offsets = np.empty((0, len(array.pairs), BINS), np.complex64)
        self._past, self._floor = np.empty((0, BINS), np.float32), np.zeros(BINS, np.float32)

    def describe(self, spectra: Spectra, cross: np.ndarray) -> np.ndarray:
        return spectra.power().reshape(-1, STRIDE * BINS)

    def set_background(self, strides: np.ndarray) -> None:
        self._floor = noise_floor_of(strides.reshape(-1, BINS))

    def weigh(self, spectra: Spectra, cross: np.ndarray) -> np.ndarray:
        power = np.concatenate([self._past, spectra.power()])
        self._past = power[-self.reach_back :]
        weights = onset_weights(power, self._floor)[None, -len(spectra) :]
        return weights * (Onsets.NATS_AN_ONSET / len(cross) ** 0.5)


class SrpOnset(SteeredLocalizer):
    is_trained = False
    normalisation = "unit phasors, weighted by how far their energy exceeds the past and the floor"
    revision = 6
    tempering = Onsets.TEMPERING
    shows_activity = False

    def new_mask(self) -> Mask:
        return OnsetMask(self.array)

    def spatial_maps(
        self, blocks: Iterable[Spectra], sources: int, lookahead: int
    ) -> LikelihoodMaps | SpatialSpectra | None:
        if sources == 1:
            return super().spatial_maps(blocks, sources, lookahead)
        scores = (
            each._replace(maps=np.tanh(each.maps / Onsets.FULL_SCALE_NATS))
            for each in self.window_maps(blocks, lookahead)
        )
        return SpatialSpectra(scores, self.array.arc_deg, self)
