"""The mask network through `mask.c` and `cues.c`, where there is a compiler."""

from collections.abc import Mapping

import numpy as np

from vaessl.core.array import Array
from vaessl.engine.kernels.calling import Kernels, kernels_of, memory, packed, singles
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import BINS, STRIDE
from vaessl.methods.pretrained.cues import BIN_CUES, POINT_CUES
from vaessl.methods.pretrained.mask import BANDS, HIDDEN, OUTPUTS, PIXELS, NetworkMask


def fastest_mask(array: Array, weights: Mapping[str, np.ndarray]) -> NetworkMask:
    sizes = {"CHANNELS": len(weights["point.bias"]), "BANDS": BANDS, "HIDDEN": HIDDEN}
    mask = kernels_of("mask.c", CUES=POINT_CUES, OUTPUTS=OUTPUTS, **sizes)
    cues = kernels_of("mask_cues.c", BIN_CUES=BIN_CUES)
    return (
        _CompiledMask(array, weights, mask, cues) if mask and cues else NetworkMask(array, weights)
    )


class _CompiledMask(NetworkMask):
    def __init__(
        self, array: Array, weights: Mapping[str, np.ndarray], mask: Kernels, cues: Kernels
    ) -> None:
        biases = (len(weights["point.bias"]) + 2 * OUTPUTS) * PIXELS
        background = memory(4 * (biases + BINS + 1)).view(np.float32)
        self._biases, self._floor, self._is_known = np.split(background, [biases, biases + BINS])
        super().__init__(array, weights)
        self._of_the_mask, self._of_the_cues = mask, cues
        self._unstarted = self.delay  # Its first answers are for frames before the recording.
        network = packed(
            *(weights[f"{name}.weight"] for name in ("point", "out", "time", "freq", "late")),
            *(weights[f"{name}.bias"] for name in ("time", "freq", "late")),
            *(
                w
                for n in "02"
                for w in (weights[f"frame.{n}.weight"].T, weights[f"frame.{n}.bias"])
            ),
        )
        self._sizes = array.microphones, len(array.pairs)
        self._kept = network, background, self.offsets, memory(mask.memory_bytes())

    def describe(self, spectra: Spectra, cross: np.ndarray) -> np.ndarray:
        rows = np.empty((len(spectra) // STRIDE, 2 * BINS * (1 + 2 * len(cross))), np.float32)
        given = singles(spectra.magnitude), np.ascontiguousarray(cross), rows
        self._of_the_cues.describe(len(spectra), *self._sizes, *given)
        return rows

    def set_background(self, strides: np.ndarray) -> None:
        found = self._floor, self.offsets, self._cues.of_bins
        if self._of_the_cues.background(2 * len(strides), self._sizes[1], strides, *found):
            self._is_known[:] = 1
            self._set_biases()

    def weigh(self, spectra: Spectra, cross: np.ndarray) -> np.ndarray:
        inputs = map(np.ascontiguousarray, (spectra.magnitude, spectra.phasors, cross))
        return self._call(len(spectra), *inputs)

    def finish(self) -> np.ndarray:
        return self._call(0, *[self._floor] * 3)

    def _set_biases(self) -> None:
        super()._set_biases()
        np.concatenate([self._point_bias, self._out_bias], out=self._biases.reshape(-1, 1, PIXELS))

    def _call(self, count: int, *inputs: np.ndarray) -> np.ndarray:
        out = np.empty((3, count or self.delay, BINS), np.float32)
        self._of_the_mask.weigh(count, *self._sizes, *self._kept, *inputs, out)
        first, self._unstarted = self._unstarted, max(self._unstarted - count, 0)
        return out[:, first:]
