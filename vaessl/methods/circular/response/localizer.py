"""The pretrained mask, steered by a response that was learned."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from vaessl.errors import warn
from vaessl.features.stft import BINS, STRIDE_S
from vaessl.geometry.array import Array
from vaessl.methods.base import Settings
from vaessl.methods.circular.response.decoder import ArrayResponse
from vaessl.methods.circular.response.description import report_of
from vaessl.methods.circular.response.inference import Posterior, calibrate
from vaessl.methods.circular.response.places import Places
from vaessl.methods.pretrained.localizer import NetworkLocalizer
from vaessl.methods.steered.steering import Steering
from vaessl.tuning import Calibration, Tracking

_VALUES, _IS_SPHERE, _ERROR = "response.values", "response.is_sphere", "response.azimuth_error_deg"
# Up to revision 4, a model stored a phase for each azimuth, pair and bin in their place.
_CORRECTION = "direct.bend"


class CalibratedLocalizer(NetworkLocalizer):
    def __init__(self, grid_deg: np.ndarray, array: Array, settings: Settings) -> None:
        super().__init__(grid_deg, array, settings)
        self._set_response(ArrayResponse.stated(array), np.zeros(len(array.arc_deg)))

    @property
    def response(self) -> ArrayResponse:
        if _VALUES not in self._weights:
            return ArrayResponse.stated(self.array)
        values, is_sphere = self._weights[_VALUES], self._weights[_IS_SPHERE]
        return ArrayResponse(self.array, bool(is_sphere), values.astype(float))

    @property
    def is_calibrated(self) -> bool:
        return bool(len(self.grid_deg)) or self.response.is_learned

    @functools.cached_property
    def steering(self) -> Steering:
        if (correction := self._weights.get(_CORRECTION)) is not None:
            return Steering(self.array, self.array.arc_deg, lambda _: correction).compacted()
        if not self.response.is_learned:
            return super().steering
        return Steering(self.array, self.array.arc_deg, self.response.departure).compacted()

    @functools.cached_property
    def in_free_air(self) -> tuple[Array, np.ndarray]:
        return self.response.in_free_air()

    def confidence_left(self, azimuth_deg: np.ndarray) -> np.ndarray | float:
        return np.interp(azimuth_deg, self.array.arc_deg, self._within_tolerance, period=360)

    @functools.cached_property
    def _within_tolerance(self) -> np.ndarray:
        """For each degree, the probability that the response is no further out than that."""
        errors_deg = self._weights.get(_ERROR, 0 * self.array.arc_deg)
        spreads = np.maximum(math.sqrt(2) * errors_deg, 1e-3)
        return np.array([math.erf(Tracking.TOLERANCE_DEG / spread) for spread in spreads])

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        if _CORRECTION in weights:
            for name in (_VALUES, _IS_SPHERE, _ERROR):
                del self._weights[name]
            shape = len(self.array.arc_deg), len(self.array.pairs), BINS
            self._weights[_CORRECTION] = np.zeros(shape, np.float32)
        super().load_weights(weights)

    def _calibrate_on_most(self, labelled: np.ndarray, segments: np.ndarray) -> float | None:
        """The nats a second that the held-out segments gain over the stated array, if any are."""
        kept = len(segments) - int(Calibration.HELD_OUT_SHARE * len(segments))
        stated = self.steering
        if posterior := self._posterior_of(labelled, segments[:kept]):
            self._set_response(posterior.response, np.zeros(len(self.array.arc_deg)))
        if kept == len(segments):
            return None
        after, before = (
            np.logaddexp.reduce(self.tempering * steering(segments[kept:]), axis=1)
            for steering in (self.steering, stated)
        )
        return float(np.mean(after - before)) / (Calibration.SEGMENT_STRIDES * STRIDE_S)

    def _calibrate(self, labelled: np.ndarray, segments: np.ndarray, gain: float | None) -> None:
        if posterior := self._posterior_of(labelled, segments):
            self.calibration = report_of(posterior, gain, has_labels=bool(len(labelled)))
            self._set_response(posterior.response, self.calibration.azimuth_error_deg)
        elif not len(labelled):
            warn("the audio has no clear onsets to learn the array's response from. Add speech.")

    def _posterior_of(self, labelled: np.ndarray, segments: np.ndarray) -> Posterior | None:
        """From a row of sums for each DOA of the grid, and for each unlabelled segment."""
        places = Places.of(labelled, self.grid_deg, segments, self.array)
        return calibrate(places, self.array) if len(places.sums) else None

    def _set_response(self, response: ArrayResponse, error_deg: np.ndarray) -> None:
        self._set({_VALUES: response.values, _IS_SPHERE: response.is_sphere, _ERROR: error_deg})
        for name in ("steering", "in_free_air", "_within_tolerance"):
            vars(self).pop(name, None)

    def _set(self, weights: Mapping[str, np.ndarray | float]) -> None:
        self._weights |= {name: np.asarray(values, np.float32) for name, values in weights.items()}
