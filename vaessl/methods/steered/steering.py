"""Methods that weigh each time-frequency point, and steer the weighted sums of its phasors."""

import functools
import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from vaessl.features.frames import FLOOR_DB, FREQUENCIES_HZ
from vaessl.features.windows import Windows
from vaessl.geometry.array import Array
from vaessl.methods.base import Localizer, WindowDoas
from vaessl.methods.steered.posterior import azimuths_of, mass_near

# Elevations, and how often a source stands at each. A flat array hears below as above.
_OF_A_LINE = {0: 1.0}
_OF_A_PLANE = {0: 0.5, 16: 0.3, 28: 0.13, 45: 0.07}
# A solid array turns a wrong elevation into a wrong azimuth. Pretraining saves time with fewer.
_OF_A_SOLID = {up: math.exp(-abs(up) / (20 if up > 0 else 10)) / 6 for up in range(-25, 46, 5)}
ROUGHLY_OF_A_SOLID = {-14: 0.1, 0: 0.45, 12: 0.27, 25: 0.12, 42: 0.06}
_BASIS_WAVES, _MAX_BASIS_ERROR = 160, 1e-3


class Steering:
    """Plane waves from these azimuths. `bend` adds to their phase: (azimuths, pairs, bins)."""

    def __init__(
        self,
        array: Array,
        azimuth_deg: np.ndarray,
        device: torch.device,
        bend: Tensor | float = 0,
        of_a_solid: dict[int, float] = _OF_A_SOLID,
    ) -> None:
        is_flat = np.ptp(array.centred_m[:, 2]) < 0.02 * array.aperture_m
        prior = (_OF_A_PLANE if array.front_deg is None else _OF_A_LINE) if is_flat else of_a_solid
        tdoas_s = array.tdoas_s(array.pairs, azimuth_deg, np.array(list(prior))[:, None])
        leads, turns = (
            torch.tensor(values, dtype=torch.float32, device=device)
            for values in (tdoas_s, 2 * math.pi * FREQUENCIES_HZ)
        )
        phase = leads[..., None] * turns + bend
        self._waves = torch.stack([phase.cos(), phase.sin()], dim=2).flatten(2).flatten(0, 1).T
        self._log_prior = torch.tensor(list(prior.values()), device=device).log()[:, None]
        self._basis: Tensor | None = None

    def compact(self) -> None:
        """For one window at a time, when reading the waves from memory is most of the work.

        Those of a small array change slowly with azimuth, so that a few of them span all.
        """
        if self._basis is None and len(self._waves) > 4 * _BASIS_WAVES < self._waves.shape[1]:
            some = np.linspace(0, self._waves.shape[1] - 1, _BASIS_WAVES).astype(int)
            basis = torch.linalg.qr(self._waves[:, some]).Q
            waves = basis.T @ self._waves
            if (basis @ waves - self._waves).square().mean().sqrt() < _MAX_BASIS_ERROR:
                self._basis, self._waves = basis, waves

    def __call__(self, sums: Tensor) -> Tensor:
        """From (windows, 2, pairs, bins) to each azimuth's log-likelihood, at any elevation."""
        sums = sums.flatten(1) if self._basis is None else sums.flatten(1) @ self._basis
        scores = (sums @ self._waves).unflatten(1, (len(self._log_prior), -1))
        return (scores + self._log_prior).logsumexp(dim=1) if scores.shape[1] > 1 else scores[:, 0]


def pair_phasors(phase: Tensor, level_db: Tensor, array: Array) -> Tensor:
    """Shape (frames, 2, pairs, bins): cosine and sine, or zero in digital silence."""
    if array.microphones > 2:
        first, second = torch.tensor(array.pairs, device=phase.device).T
        phase = pad(phase, (0, 0, 1, 0))
        phase = phase.index_select(1, second).sub_(phase.index_select(1, first))
    phasors = torch.stack([phase.cos(), phase.sin()], dim=1)
    if level_db.min() <= FLOOR_DB:
        first, second = torch.tensor(array.pairs).T
        phasors *= (torch.minimum(level_db[:, first], level_db[:, second]) > FLOOR_DB)[:, None]
    return phasors


class SteeredLocalizer(Localizer):
    needs_labels = False
    remembers = True

    def sums(self, windows: Windows, in_context: bool) -> Tensor:
        """Shape (windows, 2, pairs, bins), scaled so that steering gives a log-likelihood."""
        raise NotImplementedError

    def share_of_news(self) -> float:
        """Windows overlap and hear the same echoes, so among others each counts only this much."""
        raise NotImplementedError

    @functools.cached_property
    def _steering(self) -> Steering:
        return Steering(self.array, self.array.arc_deg, self._anchor.device)

    def streamline(self) -> None:
        self._steering.compact()

    def estimate(self, windows: Windows) -> WindowDoas:
        posterior = self._steering(self.sums(windows, False)).softmax(dim=1).cpu().numpy()
        azimuth_deg = azimuths_of(posterior, self.array)
        return WindowDoas(azimuth_deg, mass_near(posterior, azimuth_deg, self.array))

    def evidence(self, windows: Windows) -> Tensor:
        return self.share_of_news() * self._steering(self.sums(windows, True))
