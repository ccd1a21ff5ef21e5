"""The mask network through `mask.c`, where there is a compiler."""

from collections.abc import Mapping

import numpy as np

from vaessl.core.array import Array
from vaessl.engine.kernels.calling import Kernels, fastest, memory, packed, singles
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import BINS, STRIDE
from vaessl.methods.pretrained.cues import BIN_CUES, POINT_CUES
from vaessl.methods.pretrained.mask import BANDS, HIDDEN, OUTPUTS, PIXELS, NetworkMask


def fastest_mask(array: Array, weights: Mapping[str, np.ndarray]) -> NetworkMask:
    sizes = {"CHANNELS": len(weights["point.bias"]), "BANDS": BANDS, "HIDDEN": HIDDEN}
    sizes |= {"CUES": POINT_CUES, "BIN_CUES": BIN_CUES, "OUTPUTS": OUTPUTS}
    chosen = fastest("mask.c", _CompiledMask, NetworkMask, DELAY=NetworkMask.delay, **sizes)
    return chosen(array, weights)


class _CompiledMask(NetworkMask):
    def __init__(self, kernels: Kernels, array: Array, weights: Mapping[str, np.ndarray]) -> None:
        biases = (len(weights["point.bias"]) + 2 * OUTPUTS) * PIXELS
        background = memory(4 * (biases + BINS + 1)).view(np.float32)
        self._biases, self._floor, self._is_known = np.split(background, [biases, biases + BINS])
        super().__init__(array, weights)
        self._kernels = kernels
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
        self._sizes = {"microphones": array.microphones, "pairs": len(array.pairs)}
        past = memory(kernels.memory_bytes())
        self._kept = {"net": network, "known": background, "steady": self.offsets[0], "past": past}

    def describe(self, spectra: Spectra, cross: np.ndarray) -> np.ndarray:
        rows = np.empty((len(spectra) // STRIDE, 2 * BINS * (1 + 2 * len(cross))), np.float32)
        given = {"magnitude": singles(spectra.magnitude), "cross": np.ascontiguousarray(cross)}
        self._kernels.describe(frames=len(spectra), rows=rows, **self._sizes, **given)
        return rows

    def set_background(self, strides: np.ndarray) -> None:
        given = {"halves": 2 * len(strides), "pairs": len(self.array.pairs), "rows": strides}
        found = {"floor": self._floor, "steady": self.offsets[0], "of_bins": self._cues.of_bins}
        if self._kernels.set_background(**given, **found):
            self._is_known[:] = 1
            self._set_biases()

    def weigh(self, spectra: Spectra, cross: np.ndarray) -> np.ndarray:
        inputs = map(np.ascontiguousarray, (spectra.magnitude, spectra.phasors, cross))
        return self._call(len(spectra), *inputs)

    def finish(self) -> np.ndarray:
        return self._call(0, *[np.empty(0)] * 3)

    def _set_biases(self) -> None:
        super()._set_biases()
        np.concatenate([self._point_bias, self._out_bias], out=self._biases.reshape(-1, 1, PIXELS))

    def _call(
        self, count: int, magnitude: np.ndarray, own: np.ndarray, cross: np.ndarray
    ) -> np.ndarray:
        out = np.empty((3, count or self.delay, BINS), np.float32)
        given = {"count": count, "magnitude": magnitude, "own": own, "cross": cross, "out": out}
        self._kernels.weigh(**self._sizes, **self._kept, **given)
        first, self._unstarted = self._unstarted, max(self._unstarted - count, 0)
        return out[:, first:]
