"""MUSIC (Schmidt, 1986), normalised in each bin (Salvati and others, 2014), for many windows."""

import functools
import os
from pathlib import Path

import numpy as np

from vaessl.engine.kernels.compiling import call, compiled
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import WINDOW_FRAMES
from vaessl.engine.spectra.windows import Windows
from vaessl.engine.steering.steering import free_field_phase
from vaessl.methods.classical.srp_phat import PeakLocalizer

_LANES = 8


class Music(PeakLocalizer):
    """Picks what `pyroomacoustics.doa.NormMUSIC` picks, whose own loop is too slow for hours.

    For one source, a unit steering vector's energy in the noise subspace is 1 − |steeringᴴ·v|²,
    where v is the covariance's principal eigenvector. Each further source takes off one more.
    """

    normalisation = "covariance of the spectra; each bin's pseudo-spectrum peaks at 1"

    @functools.cached_property
    def _steering_vectors(self) -> np.ndarray:
        """The conjugate, of shape (bins, microphones, DOAs)."""
        pairs = [(0, microphone) for microphone in range(self.array.microphones)]
        phase = free_field_phase(self.array, pairs, self.grid_deg)[..., self.settings.bins()]
        return np.exp(-1j * phase.T).astype(np.complex64, order="C")

    def spatial_spectrum(self, windows: Windows, sources: int) -> np.ndarray:
        band, count = Spectra.of(windows.frames.band(self.settings.bins())), self.array.microphones
        spectra = band.magnitude / band.magnitude.max() * band.phasors
        vectors = _principal_vectors(spectra, windows, min(sources, count - 1))
        parts = vectors.view(np.float32)
        parts /= np.maximum(np.sqrt(np.einsum("...m,...m", parts, parts)), 1e-12)[..., None]
        total = np.zeros((len(windows), len(self.grid_deg)), np.float32)
        for of_bin, steering in zip(vectors, self._steering_vectors, strict=True):
            in_noise = np.maximum(count - (np.abs(of_bin @ steering) ** 2).sum(axis=0), 1e-7)
            total += in_noise.min(axis=1, keepdims=True) / in_noise
        return total / len(vectors)


def _principal_vectors(spectra: np.ndarray, windows: Windows, rank: int) -> np.ndarray:
    """From (microphones, frames, bins) to (bins, rank, windows, microphones), of any length."""
    microphones, frames, bins = spectra.shape
    if microphones == 2:  # In closed form, by the formula that does not cancel.
        cross = windows.sums(spectra[0] * spectra[1].conj())
        excess = windows.sums(np.subtract(*np.abs(spectra) ** 2)) / 2
        larger = np.abs(excess) + np.hypot(excess, np.abs(cross))
        both = np.where(excess > 0, [larger, cross.conj()], [cross, larger])
        return (both / np.maximum(larger, 1e-30)).T[:, None].copy()
    groups = -(-bins // _LANES)
    sizes = {"MICROPHONES": microphones, "FRAMES": WINDOW_FRAMES, "LANES": _LANES, "GROUPS": groups}
    if rank > 1 or not (library := compiled(Path(__file__).with_suffix(".c"), **sizes)):
        covariances = windows.sums(spectra[:, None] * spectra.conj()).transpose(3, 2, 0, 1)
        return np.linalg.eigh(covariances).eigenvectors[..., -rank:].transpose(0, 3, 1, 2).copy()
    in_lanes = np.pad(spectra, [(0, 0), (0, 0), (0, groups * _LANES - bins)]).view(np.float32)
    packed = (
        in_lanes.reshape(microphones, frames, groups, _LANES, 2).transpose(1, 2, 0, 4, 3).copy()
    )
    vectors, starts = np.empty_like(packed, shape=(len(windows), *packed.shape[1:])), windows.starts
    arrays = np.ascontiguousarray(starts, np.int64), packed, vectors
    threads = min(os.cpu_count() or 1, -(-len(windows) // 256))
    call(library, "principal_vectors", (len(windows), threads), [a.ctypes.data for a in arrays])
    by_bin = vectors.transpose(1, 4, 0, 2, 3).copy().view(np.complex64)
    return by_bin.reshape(-1, 1, len(windows), microphones)[:bins]
