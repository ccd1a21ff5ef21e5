"""Steered response power with the phase transform (DiBiase, 2000), for all windows at once."""

import functools
from collections.abc import Iterable
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from vaessl.core.tracks.table import Tracks
from vaessl.engine.interface import Maps, SpatialSpectra
from vaessl.engine.spectra.spectra import Spectra, as_rows, unit_rows
from vaessl.engine.spectra.stft import FREQUENCIES_HZ, WINDOW_FRAMES
from vaessl.engine.spectra.windows import Windows, in_windows
from vaessl.engine.steering.steering import free_field_phase
from vaessl.methods.base import Localizer, Settings


class BandSettings(Settings):
    low_hz: float = Field(500, ge=0, lt=8000)
    high_hz: float = Field(4000, gt=0, le=8000)

    @model_validator(mode="after")
    def _holds_a_bin(self) -> Self:
        if not len(FREQUENCIES_HZ[self.bins()]):
            raise ValueError("no frequency bin lies from low_hz up to high_hz; widen the band")
        return self

    def bins(self) -> slice:
        """From `low_hz` up to, but without, `high_hz`, as in pyroomacoustics."""
        return slice(*np.searchsorted(FREQUENCIES_HZ, [self.low_hz, self.high_hz]))


class PeakLocalizer(Localizer):
    """A window's source is the highest peak of its spatial spectrum, and several are the next."""

    settings_type = BandSettings
    settings: BandSettings
    is_trained = False
    revision = 2

    def spatial_spectrum(self, windows: Windows, sources: int) -> np.ndarray:
        raise NotImplementedError

    def estimate(self, windows: Windows) -> Tracks:
        return self.best_of(self.spatial_spectrum(windows, 1))

    def spatial_maps(
        self, blocks: Iterable[Spectra], sources: int, lookahead: int
    ) -> SpatialSpectra | None:
        spectra = (self.spatial_spectrum(windows, sources) for windows in in_windows(blocks))
        return SpatialSpectra(map(Maps, spectra), self.grid_deg) if sources > 1 else None


class SrpPhat(PeakLocalizer):
    """The steered power is the mean cosine of measured less expected phase, over all pairs."""

    @functools.cached_property
    def _steering_vectors(self) -> np.ndarray:
        phase = free_field_phase(self.array, self.array.all_pairs, self.grid_deg)
        phase = phase[..., self.settings.bins()]
        return unit_rows(phase) / (WINDOW_FRAMES * phase[0].size)

    def spatial_spectrum(self, windows: Windows, sources: int) -> np.ndarray:
        cross = Spectra.of(windows.frames.band(self.settings.bins())).cross_phasors(
            self.array.all_pairs
        )
        return as_rows(windows.sums(cross)) @ self._steering_vectors.T
