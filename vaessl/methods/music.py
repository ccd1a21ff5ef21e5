"""MUSIC, on the array model of pyroomacoustics, for all windows at once."""

import functools

import numpy as np
import pyroomacoustics
import torch

from vaessl.conventions import SAMPLE_RATE_HZ, SPEED_OF_SOUND_M_S
from vaessl.features.frames import FFT_SIZE
from vaessl.features.windows import Windows, unit_phasors
from vaessl.methods.base import Estimates, Localizer
from vaessl.methods.srp_phat import BandSettings


class Music(Localizer):
    """Picks what `pyroomacoustics.doa.NormMUSIC` picks, whose own loop is too slow for hours.

    A 2 × 2 covariance has closed-form eigenvectors: a mode vector's energy in the noise subspace
    is 1 − Re(conj(steering)·cross) / sqrt(|cross|² + half the power difference²).
    """

    settings_type = BandSettings
    settings: BandSettings
    needs_labels = False
    normalisation = "covariance of the two spectra; each bin's pseudo-spectrum peaks at 1"

    @functools.cached_property
    def _steering(self) -> torch.Tensor:
        """Shape (bins, real and imaginary part, DOAs)."""
        microphones = self.array.centred_m.T
        model = pyroomacoustics.doa.NormMUSIC(
            microphones,
            SAMPLE_RATE_HZ,
            FFT_SIZE,
            SPEED_OF_SOUND_M_S,
            azimuth=np.radians(self.grid_deg),
        )
        modes = model.mode_vec[1:, :, :][self.settings.bins()]
        ratio = modes[:, 1] * modes[:, 0].conj()
        return self.tensor(np.stack([ratio.real, ratio.imag], axis=1))

    def estimate(self, windows: Windows) -> Estimates:
        band = self.settings.bins()
        level_db = windows.frames.level_db[..., band].astype(np.float32)
        first, second = np.moveaxis(10 ** ((level_db - level_db.max()) / 20), 1, 0)
        cross = windows.sums(first * second * unit_phasors(windows.frames, band))
        spread = np.hypot(np.abs(cross), windows.sums(first**2 - second**2) / 2)
        direction = self.tensor(cross / np.maximum(spread, 1e-30))
        in_noise = 1 - torch.view_as_real(direction).transpose(0, 1) @ self._steering
        in_noise.clamp_(min=1e-7)
        return self.best_of((in_noise.amin(dim=2, keepdim=True) / in_noise).mean(dim=0))
