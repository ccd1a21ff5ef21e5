"""The mean RTF that the decoder expects of each place a source may stand."""

import copy
import math
from collections.abc import Callable

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.libraries import AnyArray, library_of, without_gradient
from vaessl.engine.spectra.stft import BINS
from vaessl.engine.steering.steering import free_field_phase

_FINE_STEP_DEG = 2.5
# Sound that bends round a head or a housing takes longer than the spacing suggests.
_DELAY_MARGIN = 1.4
_KERNEL_WIDTHS_IN_STEPS = (1.2, 2, 3, 5)
_NOISE_RATIOS = (0.03, 0.2, 1)


class Templates:
    """One template for each labelled position, then one for each finely spaced azimuth.

    A labelled position's template is learned, and holds the room's fingerprint there. A source
    elsewhere shares only what lies at short delays and changes smoothly with azimuth, so its
    template is that part of the learned ones, interpolated by kernel regression.
    """

    def __init__(
        self, grid_deg: np.ndarray, array: Array, free_field_share: float, smooth: bool
    ) -> None:
        self._free_field_share = free_field_share
        self.pairs, self.doas = array.pairs, len(grid_deg)
        self.fine_deg = _fine_grid(grid_deg, array)
        self.azimuth_deg = np.append(grid_deg, self.fine_deg)

        phase = free_field_phase(array, self.pairs, self.azimuth_deg)
        phase = phase.reshape(len(phase), -1)
        free_field = np.stack([np.cos(phase), np.sin(phase), np.zeros_like(phase)], axis=1)
        self.free_field = _constant(free_field - free_field[: self.doas].mean(axis=0))
        phase_basis, level_basis = _short_delays(array)
        self.phase_delays = len(phase_basis)
        self.short_delays = _constant(np.concatenate([phase_basis, level_basis]))

        apart = angles.chord if array.front_deg is None else angles.distance
        distance = apart(self.azimuth_deg[:, None], grid_deg)
        distance /= np.median(np.diff(np.sort(angles.unroll(grid_deg))))
        smoothers, left_out = [], []
        for kernel in (np.exp(-((distance / width) ** 2) / 2) for width in _KERNEL_WIDTHS_IN_STEPS):
            for ratio in _NOISE_RATIOS:
                inverse = np.linalg.inv(kernel[: self.doas] + ratio * np.eye(self.doas))
                smoothers.append(kernel @ inverse)
                left_out.append(inverse / inverse.diagonal()[:, None])
        if not smooth:
            smoothers = [np.eye(self.doas)[distance.argmin(axis=1)]] * len(smoothers)
        self.smoothers = _constant(np.stack(smoothers))
        self.leave_one_out = _constant(np.stack(left_out))

    def converted(self, convert: Callable[[np.ndarray], AnyArray]) -> "Templates":
        other = copy.copy(self)
        for name in ("free_field", "short_delays", "smoothers", "leave_one_out"):
            setattr(other, name, convert(getattr(self, name)))
        return other

    def __call__(self, learned: AnyArray, elsewhere_offset: AnyArray) -> tuple[AnyArray, AnyArray]:
        """All templates, and the fingerprints: what the labelled ones add to the smooth part."""
        labelled = learned + self._free_field_share * self.free_field[: self.doas]
        smooth = self._smoothed(without_gradient(labelled))
        both = [labelled, smooth[self.doas :] + elsewhere_offset]
        return library_of(learned).concatenate(both), labelled - smooth[: self.doas]

    def _smoothed(self, labelled: AnyArray) -> AnyArray:
        centred, on_grid = labelled - labelled.mean(0), self.free_field[: self.doas]
        direct_share = (centred * on_grid).sum() / (on_grid**2).sum()
        rest = (centred - direct_share * on_grid).reshape(self.doas, -1) @ self.short_delays.T
        # Phase and level each get the smoother that best predicts a DOA from the others.
        parts = [
            self.smoothers[((self.leave_one_out @ part) ** 2).sum((1, 2)).argmin()] @ part
            for part in (rest[:, : self.phase_delays], rest[:, self.phase_delays :])
        ]
        detail = library_of(rest).concatenate(parts, axis=1) @ self.short_delays
        return direct_share * self.free_field + detail.reshape(self.free_field.shape)


def _fine_grid(grid_deg: np.ndarray, array: Array) -> np.ndarray:
    """All round or, for a line, from one end of the labels to the other."""
    if array.front_deg is None:
        return array.azimuths_deg(_FINE_STEP_DEG)
    from_front = angles.turn(array.front_deg, grid_deg)
    steps = math.ceil(np.ptp(from_front) / _FINE_STEP_DEG)
    fine = np.linspace(from_front.min(), from_front.max(), steps + 1)
    return np.sort(angles.wrap(array.front_deg + fine))


def _short_delays(array: Array) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows that span the patterns of delays which each pair itself can cause."""
    phases: list[np.ndarray] = []
    levels: list[np.ndarray] = []
    for length_m, own in zip(array.lengths_m(array.pairs), np.eye(len(array.pairs)), strict=True):
        longest = math.ceil(_DELAY_MARGIN * length_m / array.speed_of_sound_m_s * SAMPLE_RATE_HZ)
        longest = min(longest, BINS - 1)
        angle = np.outer(np.arange(-longest, longest + 1), np.arange(1, BINS + 1)) * np.pi / BINS
        nothing = np.zeros_like(angle)
        phase = np.hstack([np.cos(angle), np.sin(angle), nothing])
        level = np.hstack([nothing, nothing, np.cos(angle)])[longest:]
        for bases, patterns in ((phases, phase), (levels, level)):
            rows = np.linalg.qr(patterns.T)[0].T.reshape(-1, 3, 1, BINS)
            bases.append((rows * own[:, None]).reshape(len(rows), -1).astype(np.float32))
    return np.concatenate(phases), np.concatenate(levels)


def _constant(values: np.ndarray) -> AnyArray:
    return values.astype(np.float32)
