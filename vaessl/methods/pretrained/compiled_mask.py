"""The mask network through `mask.c`, where there is a compiler."""

import ctypes
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from vaessl.features.compiling import call, compiled
from vaessl.features.spectra import Spectra
from vaessl.features.stft import BINS
from vaessl.geometry.array import Array
from vaessl.methods.pretrained.cues import POINT_CUES
from vaessl.methods.pretrained.mask import BANDS, HIDDEN, OUTPUTS, PIXELS, NetworkMask

_SOURCE = Path(__file__).with_name("mask.c")


def fastest_mask(array: Array, weights: Mapping[str, np.ndarray]) -> NetworkMask:
    sizes = {"BINS": BINS, "CHANNELS": len(weights["point.bias"]), "BANDS": BANDS, "HIDDEN": HIDDEN}
    library = compiled(_SOURCE, CUES=POINT_CUES, OUTPUTS=OUTPUTS, **sizes)
    return _CompiledMask(array, weights, library) if library else NetworkMask(array, weights)


class _CompiledMask(NetworkMask):
    def __init__(
        self, array: Array, weights: Mapping[str, np.ndarray], library: ctypes.CDLL
    ) -> None:
        biases = len(weights["point.bias"]) + 2 * OUTPUTS
        self._background = np.empty(biases * PIXELS + BINS + 1, np.float32)
        super().__init__(array, weights)
        self._library = library
        self._unstarted = self.delay  # Its first answers are for frames before the recording.
        self._memory = np.zeros(ctypes.c_long.in_dll(library, "memory_bytes").value, np.uint8)
        self._network = _packed(
            *(weights[f"{name}.weight"] for name in ("point", "out", "time", "freq", "late")),
            *(weights[f"{name}.bias"] for name in ("time", "freq", "late")),
            *(
                w
                for n in "02"
                for w in (weights[f"frame.{n}.weight"].T, weights[f"frame.{n}.bias"])
            ),
        )
        kept = self._network, self._background, self.offsets, self._memory
        self._addresses = [array.ctypes.data for array in kept]

    def weigh(self, spectra: Spectra, cross: np.ndarray) -> np.ndarray:
        inputs = map(np.ascontiguousarray, (spectra.magnitude, spectra.phasors, cross))
        return self._call(len(spectra), *inputs)

    def finish(self) -> np.ndarray:
        return self._call(0, *[self._memory] * 3)

    def _set_biases(self) -> None:
        super()._set_biases()
        floor = self._cues.floor
        floor, is_known = (np.zeros(BINS), 0) if floor is None else (floor, 1)
        self._background[:] = _packed(self._point_bias, self._out_bias, floor, is_known)

    def _call(self, count: int, *inputs: np.ndarray) -> np.ndarray:
        out = np.empty((3, count or self.delay, BINS), np.float32)
        addresses = [*self._addresses, *(array.ctypes.data for array in (*inputs, out))]
        sizes = count, self.array.microphones, self.offsets.shape[1]
        call(self._library, "weigh", sizes, addresses)
        first, self._unstarted = self._unstarted, max(self._unstarted - count, 0)
        return out[:, first:]


def _packed(*arrays: np.ndarray | float) -> np.ndarray:
    return np.concatenate([np.ravel(array) for array in arrays], dtype=np.float32)
