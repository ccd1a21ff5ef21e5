"""The mask network in NumPy, a few frames at a time. `recipe/` trains it; `mask.c` is faster.

It gives each point one weight, shared by all pairs, and three shares to take off its phasor: of the
steady background, of a diffuse field, and of the frame before. Two bins make one pixel, which
halves the work. Hidden layers have shape (channels, frames × pixels).
"""

from collections.abc import Mapping

import numpy as np

from vaessl.core.array import Array
from vaessl.engine.kernels.calling import Kernels, fastest, memory, packed, singles
from vaessl.engine.spectra.frames import FLOOR
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import BINS, STRIDE
from vaessl.engine.steering.masking import Mask
from vaessl.methods.pretrained.cues import BIN_CUES, LONGEST_LAG, POINT_CUES, Cues, describe_strides

LOG_TEMPERING = "log_share_of_news"
"""The name under which models store it."""
BANDS, HIDDEN, OUTPUTS, PIXELS = 4, 48, 4, BINS // 2
LOG_WEIGHT_SHIFT, MAX_LOG_WEIGHT = 3, 4
_BAND_MEAN = np.full(PIXELS // BANDS, BANDS / PIXELS, np.float32)


class NetworkMask(Mask):
    reach_back, delay = LONGEST_LAG + 2, 3

    def __init__(self, array: Array, weights: Mapping[str, np.ndarray]) -> None:
        super().__init__(array)
        self._cues, self._weights = Cues(array), weights
        self.offsets = self._cues.offsets
        self.channels = len(weights["point.bias"])
        """Stored models have their own network, which may be smaller, and know fewer cues."""
        self._point, self._out = (weights[f"{name}.weight"][..., 0, 0] for name in ("point", "out"))
        self._time, self._late = (_TimeConvolution(weights, name) for name in ("time", "late"))
        self._freq = _taps(weights["freq.weight"][:, :, 0])
        self._has_signal = np.empty((0, BINS), bool)
        self._last = np.empty((OUTPUTS, 0, BINS), np.float32)
        self._set_biases()

    def describe(self, spectra: Spectra, cross: np.ndarray) -> np.ndarray:
        return describe_strides(spectra, cross)

    def set_background(self, strides: np.ndarray) -> None:
        self._cues.set_background(strides)
        self._set_biases()

    def weigh(self, spectra: Spectra, cross: np.ndarray) -> np.ndarray:
        self._has_signal = np.concatenate([self._has_signal, spectra.magnitude.max(axis=0) > FLOOR])
        cues = self._cues.of_points(spectra, cross)
        pixels = np.concatenate([cues[..., 0::2], cues[..., 1::2]]).reshape(2 * len(cues), -1)
        hidden = _by_frame(self._point @ pixels)
        hidden += self._point_bias
        return self._weights_from(_relu(hidden).reshape(self.channels, -1), is_last=False)

    def finish(self) -> np.ndarray:
        return self._weights_from(np.empty((self.channels, 0), np.float32), is_last=True)

    def _set_biases(self) -> None:
        known = self._cues.of_bins[:, : self._weights["bins.0.weight"].shape[1] // 2]
        by_pixel = self._perceptron("bins", known.reshape(PIXELS, -1)).T[:, None]
        self._point_bias = by_pixel[: self.channels] + self._weights["point.bias"][:, None, None]
        self._out_bias = by_pixel[self.channels :] + self._weights["out.bias"][:, None, None]

    def _perceptron(self, name: str, rows: np.ndarray) -> np.ndarray:
        weights = self._weights
        hidden = _relu(rows @ weights[f"{name}.0.weight"].T + weights[f"{name}.0.bias"])
        return hidden @ weights[f"{name}.2.weight"].T + weights[f"{name}.2.bias"]

    def _weights_from(self, hidden: np.ndarray, is_last: bool) -> np.ndarray:
        own, hidden = self._time(hidden, is_last)
        hidden += own
        # An onset is surer if other bands have one too.
        bands, channels = hidden.reshape(-1, PIXELS // BANDS), self.channels
        means = (bands @ _BAND_MEAN).reshape(channels, -1).T.reshape(-1, BANDS * channels)
        bands += self._perceptron("frame", means).reshape(-1, channels).T.reshape(-1, 1)
        hidden += self._across_bins(hidden)
        outputs = _by_frame(self._out @ self._late(hidden, is_last)[1]) + self._out_bias

        frames = outputs.shape[1]
        shares = np.empty((OUTPUTS, frames, BINS), np.float32)
        shares[..., 0::2], shares[..., 1::2] = outputs[:OUTPUTS], outputs[OUTPUTS:]
        weight = np.exp(np.minimum(shares[0] - LOG_WEIGHT_SHIFT, MAX_LOG_WEIGHT))
        weight *= self._has_signal[:frames] / np.float32(len(self.array.pairs))
        shares[0], self._has_signal = 1, self._has_signal[frames:]
        after = np.zeros((OUTPUTS, int(is_last), BINS), np.float32)
        weights = np.concatenate([self._last, shares * weight, after], axis=1)
        self._last = weights[:, -1:]
        weights[0, :-1] -= weights[3, 1:]  # The next frame takes a share of this one's phasor off.
        return weights[:3, :-1]

    def _across_bins(self, hidden: np.ndarray) -> np.ndarray:
        lower, own, higher = (self._freq @ hidden).reshape(3, -1, PIXELS)
        lower[:, -1] = higher[:, 0] = 0  # They would spill into the next frame.
        own = own.reshape(-1)
        own[1:] += lower.reshape(-1)[:-1]
        own[:-1] += higher.reshape(-1)[1:]
        own = own.reshape(self.channels, -1)
        own += self._weights["freq.bias"][:, None]
        return _relu(own)


class _TimeConvolution:
    """Over three frames, so that it answers for each when the next has come."""

    def __init__(self, weights: Mapping[str, np.ndarray], name: str) -> None:
        self._bias = weights[f"{name}.bias"][:, None]
        self._taps = _taps(weights[f"{name}.weight"][..., 0]).reshape(3, len(self._bias), -1)
        self._past = self._silence = np.zeros((len(self._bias), PIXELS), np.float32)

    def __call__(self, hidden: np.ndarray, is_last: bool) -> tuple[np.ndarray, np.ndarray]:
        """The input of those frames, and their output after its ReLU."""
        hidden = np.concatenate([self._past, hidden, *[self._silence] * is_last], axis=1)
        self._past, own = hidden[:, -2 * PIXELS :], hidden[:, PIXELS:-PIXELS]
        out = self._taps[1] @ own
        out += self._taps[0] @ hidden[:, : -2 * PIXELS]
        out += self._taps[2] @ hidden[:, 2 * PIXELS :]
        out += self._bias
        return own, _relu(out)


def _taps(kernel: np.ndarray) -> np.ndarray:
    """From (out, in, tap) to (tap × out, in)."""
    return kernel.transpose(2, 0, 1).reshape(-1, kernel.shape[1])


def _by_frame(layer: np.ndarray) -> np.ndarray:
    return layer.reshape(len(layer), -1, PIXELS)


def _relu(values: np.ndarray) -> np.ndarray:
    return np.maximum(values, 0, out=values)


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
