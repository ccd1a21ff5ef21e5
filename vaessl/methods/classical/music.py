"""MUSIC, for all windows at once."""

import functools
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from vaessl.features.frames import WINDOW_FRAMES, free_field_phase
from vaessl.features.windows import Windows, unit_phasors
from vaessl.methods.base import Localizer, WindowDoas
from vaessl.methods.classical.srp_phat import BandSettings
from vaessl.methods.compiling import call, compiled

_LANES = 8


class Music(Localizer):
    """Picks what `pyroomacoustics.doa.NormMUSIC` picks, whose own loop is too slow for hours.

    For one source, a unit steering vector's energy in the noise subspace is 1 − |steeringᴴ·v|²,
    where v is the covariance's principal eigenvector. Each further source takes off one more.
    """

    settings_type = BandSettings
    settings: BandSettings
    needs_labels = False
    has_peaks = True
    normalisation = "covariance of the spectra; each bin's pseudo-spectrum peaks at 1"

    @functools.cached_property
    def _steering(self) -> Tensor:
        """The conjugate, of shape (bins, microphones, DOAs)."""
        pairs = [(0, microphone) for microphone in range(self.array.microphones)]
        phase = free_field_phase(self.grid_deg, self.array, pairs)[..., self.settings.bins()]
        return self.tensor(np.exp(-1j * phase.T).astype(np.complex64, order="C"))

    def estimate(self, windows: Windows) -> WindowDoas:
        return self.best_of(self.spectrum(windows, 1)[1])

    def spectrum(self, windows: Windows, sources: int) -> tuple[np.ndarray, Tensor]:
        band = self.settings.bins()
        level_db = windows.frames.level_db[..., band].astype(np.float32)
        magnitudes = 10 ** ((level_db - level_db.max()) / 20)
        phasors = unit_phasors(windows.frames, band)
        if self.array.microphones == 2:
            by_bin = iter(self._in_noise_of_pair(windows, magnitudes, phasors))
        else:
            spectra = magnitudes.astype(np.complex64)
            spectra[:, 1:] *= phasors
            rank = min(sources, self.array.microphones - 1)
            vectors = normalize(_principal_vectors(self.tensor(spectra), windows, rank), dim=3)
            projections = map(torch.matmul, vectors.unbind(dim=1), self._steering)
            in_signal = ((p.real**2 + p.imag**2).unbind(dim=1) for p in projections)
            by_bin = (
                functools.reduce(torch.sub, each[1:], self.array.microphones - each[0])
                for each in in_signal
            )
        total = self.tensor(np.zeros((len(windows), len(self.grid_deg))))
        for in_noise in by_bin:
            in_noise.clamp_(min=1e-7)
            total.addcdiv_(in_noise.amin(dim=1, keepdim=True), in_noise)
        return self.grid_deg, total / len(self._steering)

    def _in_noise_of_pair(
        self, windows: Windows, magnitudes: np.ndarray, phasors: np.ndarray
    ) -> Tensor:
        """1 − Re(conj(steering)·cross) / sqrt(|cross|² + half the power difference²)."""
        first, second = np.moveaxis(magnitudes, 1, 0)
        cross = windows.sums(first * second * phasors[:, 0])
        spread = np.hypot(np.abs(cross), windows.sums(first**2 - second**2) / 2)
        direction = torch.view_as_real(self.tensor(cross / np.maximum(spread, 1e-30)))
        steering = torch.view_as_real(self._steering[:, 1].conj_physical()).mT
        return 1 - direction.transpose(0, 1) @ steering


def _principal_vectors(spectra: Tensor, windows: Windows, rank: int) -> Tensor:
    """From (frames, microphones, bins) to (windows, bins, rank, microphones)."""
    _, microphones, bins = spectra.shape
    groups = -(-bins // _LANES)
    sizes = {"MICROPHONES": microphones, "FRAMES": WINDOW_FRAMES, "LANES": _LANES, "GROUPS": groups}
    is_compiled = rank == 1 and spectra.is_cpu
    if not (is_compiled and (library := compiled(Path(__file__).with_suffix(".c"), **sizes))):
        covariances = windows.sums(spectra.mT[..., None] * spectra.mT[..., None, :].conj())
        return torch.linalg.eigh(covariances).eigenvectors[..., -rank:].mT
    in_lanes = pad(spectra, (0, groups * _LANES - bins)).unflatten(2, (groups, _LANES))
    packed = torch.view_as_real(in_lanes).permute(0, 2, 1, 4, 3).contiguous()
    vectors = packed.new_empty(len(windows), *packed.shape[1:])
    call(library, "principal_vectors", len(windows), torch.tensor(windows.starts), packed, vectors)
    return torch.view_as_complex(vectors.permute(0, 1, 4, 2, 3).contiguous()).flatten(1, 2)[
        :, :bins, None
    ]
