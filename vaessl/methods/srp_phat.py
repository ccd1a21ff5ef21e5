"""Steered response power with the phase transform, for all windows at once."""

import functools
from typing import Self

import numpy as np
import torch
from pydantic import Field, model_validator

from vaessl.features.frames import FREQUENCIES_HZ, WINDOW_FRAMES, free_field_phase
from vaessl.features.windows import Windows, unit_phasors
from vaessl.methods.base import Estimates, Localizer, Settings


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
    """For one pair, the steered power is the mean cosine of measured less expected phase."""

    settings_type = BandSettings
    settings: BandSettings
    needs_labels = False

    @functools.cached_property
    def _steering(self) -> torch.Tensor:
        phase = free_field_phase(self.grid_deg, self.array)[:, self.settings.bins()].T
        return self.tensor(
            (np.exp(-1j * phase) / (WINDOW_FRAMES * len(phase))).astype(np.complex64)
        )

    def estimate(self, windows: Windows) -> Estimates:
        band = self.settings.bins()
        sums = windows.sums(unit_phasors(windows.frames, band))
        return self.best_of((self.tensor(sums) @ self._steering).real)
