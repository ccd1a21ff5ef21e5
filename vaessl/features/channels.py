"""Signs that the two channels are not what the user thinks they are."""

from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.errors import InputError
from vaessl.features.frames import WINDOW_SAMPLES
from vaessl.features.windows import LabelledWindows

_UPSAMPLED_LAGS = 2048
_WINDOWS_AN_AZIMUTH = 32


class ChannelWatch:
    """Looks at audio as it streams past, and refuses it if it is shorter than one window."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._gram = np.zeros((2, 2))

    def passing(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        samples = 0
        for block in blocks:
            samples += len(block)
            wide = block.astype(float)
            self._gram += np.einsum("ti,tj->ij", wide, wide)
            yield block
        if samples < WINDOW_SAMPLES:
            raise InputError(
                f"{self._name}: too short, at {samples / SAMPLE_RATE_HZ:.3f} s. "
                f"Give at least {WINDOW_SAMPLES / SAMPLE_RATE_HZ:.3f} s."
            )

    def warning(self) -> str | None:
        (first, cross), (_, second) = self._gram
        if (first == 0) != (second == 0):
            return "one channel is empty. Check the microphone, or choose other channels."
        if first and cross**2 > (1 - 1e-6) * first * second:
            return "both channels are identical, which always gives 0°. Is it a mono recording?"
        return None


def labels_oppose_delays(windows: LabelledWindows) -> bool:
    """True if the second microphone lags, where the labels say that it should lead."""
    azimuths = np.unique(windows.azimuth_deg)
    leads = []
    for azimuth in azimuths:
        found = np.flatnonzero(windows.azimuth_deg == azimuth)
        phasors = windows.select(found[:: -(-len(found) // _WINDOWS_AN_AZIMUTH)]).mean_phasors()
        correlation = np.fft.irfft(np.append(0, phasors.mean(axis=0).conj()), _UPSAMPLED_LAGS)
        leads.append(np.fft.fftshift(correlation).argmax() - _UPSAMPLED_LAGS // 2)
    agreement = np.sign(leads) * np.sin(np.radians(azimuths))
    return bool(agreement.sum() < -0.5 * np.abs(agreement).sum())
