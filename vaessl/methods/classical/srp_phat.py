"""Steered response power with the phase transform, for all windows at once."""

import functools
from typing import Self

import numpy as np
import torch
from pydantic import Field, model_validator

from vaessl.features.frames import FREQUENCIES_HZ, WINDOW_FRAMES, free_field_phase
from vaessl.features.windows import Windows, unit_phasors
from vaessl.methods.base import Localizer, Settings, WindowDoas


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


class SrpPhat(Localizer):
    """The steered power is the mean cosine of measured less expected phase, over all pairs."""

    settings_type = BandSettings
    settings: BandSettings
    needs_labels = False
    has_peaks = True

    @functools.cached_property
    def _steering(self) -> torch.Tensor:
        phase = free_field_phase(self.grid_deg, self.array, self.array.all_pairs)
        phase = phase[..., self.settings.bins()].reshape(len(self.grid_deg), -1)
        parts = np.stack([np.cos(phase), np.sin(phase)], axis=2) / (WINDOW_FRAMES * phase.shape[1])
        return self.tensor(parts).flatten(1).T

    def estimate(self, windows: Windows) -> WindowDoas:
        return self.best_of(self.spectrum(windows, 1)[1])

    def spectrum(self, windows: Windows, sources: int) -> tuple[np.ndarray, torch.Tensor]:
        phasors = unit_phasors(windows.frames, self.settings.bins(), self.array.all_pairs)
        sums = windows.sums(torch.view_as_real(self.tensor(phasors)).flatten(1))
        return self.grid_deg, sums @ self._steering
