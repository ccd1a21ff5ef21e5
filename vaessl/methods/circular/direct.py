"""The pretrained mask, steered by a response that was learned."""

import functools
import math
from collections.abc import Callable, Mapping

import numpy as np

from vaessl.calibration.description import report_of
from vaessl.calibration.inference import calibrate
from vaessl.calibration.places import Places
from vaessl.calibration.response import ArrayResponse
from vaessl.calibration.tuning import Calibration
from vaessl.errors import warn
from vaessl.features.stft import BINS, STRIDE_S
from vaessl.geometry import angles
from vaessl.geometry.array import Array
from vaessl.methods.base import Settings
from vaessl.methods.pretrained.localizer import NetworkLocalizer
from vaessl.methods.steered.steering import Steering, steering_of
from vaessl.tuning import Tracking

_VALUES, _IS_SPHERE, _ERROR = "response.values", "response.is_sphere", "response.azimuth_error_deg"
# Up to revision 4, a model stored a phase for each azimuth, pair and bin in their place.
_CORRECTION = "direct.bend"


class CalibratedLocalizer(NetworkLocalizer):
    def __init__(self, grid_deg: np.ndarray, array: Array, settings: Settings) -> None:
        super().__init__(grid_deg, array, settings)
        self._set_response(ArrayResponse.stated(array), np.zeros(len(array.arc_deg)))

    def sound_zero_bytes(self) -> float:
        """Without labels the response comes last, and is zero wherever it is as stated."""
        last = () if len(self.grid_deg) else (_VALUES, _IS_SPHERE)
        return sum(self._weights[name].nbytes for name in last)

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
            return steering_of(self.array, lambda _: correction).compacted()
        response = self.response
        return steering_of(
            self.array, response.departure if response.is_learned else None
        ).compacted()

    def pair_phase(self, directions_deg: np.ndarray) -> np.ndarray:
        if (correction := self._weights.get(_CORRECTION)) is not None:
            places = angles.whole_degrees(directions_deg[:, 0] - self.array.arc_deg[0])
            return super().pair_phase(directions_deg) + correction.take(places, 0, mode="clip")
        if self.response.is_learned:
            return self.response.pair_phase(directions_deg)
        return super().pair_phase(directions_deg)

    @functools.cached_property
    def in_free_air(self) -> tuple[Array, np.ndarray]:
        return self.response.in_free_air()

    def confidence_factor(self, azimuth_deg: np.ndarray) -> np.ndarray | float:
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

    def _calibrate(
        self, labelled: np.ndarray, labels_deg: np.ndarray, segments: np.ndarray
    ) -> None:
        """The arguments are those of `Places.of`."""
        places_of = functools.partial(Places.of, labelled, labels_deg, array=self.array)
        if not len((places := places_of(segments)).sums):
            if not len(labelled):
                warn(
                    "the audio has no clear onsets to learn the array's response from. Add speech."
                )
            return
        posterior = calibrate(places, self.array)
        gain = self._held_out_gain(places_of, segments) if posterior.response.is_learned else None
        self.calibration = report_of(posterior, places, gain)
        self._set_response(posterior.response, self.calibration.azimuth_error_deg)

    def _held_out_gain(
        self, places_of: Callable[[np.ndarray], Places], segments: np.ndarray
    ) -> float | None:
        """The nats a second that the last segments gain from a fit to the others."""
        kept = len(segments) - int(Calibration.HELD_OUT_SHARE * len(segments))
        if kept == len(segments):
            return None
        places = places_of(segments[:kept])
        responses = calibrate(places, self.array).response, ArrayResponse.stated(self.array)
        maps = (steering_of(self.array, each.departure)(segments[kept:]) for each in responses)
        after, before = (np.logaddexp.reduce(self.tempering * each, axis=1) for each in maps)
        return float(np.mean(after - before)) / (Calibration.SEGMENT_STRIDES * STRIDE_S)

    def _set_response(self, response: ArrayResponse, error_deg: np.ndarray) -> None:
        self._set({_VALUES: response.values, _IS_SPHERE: response.is_sphere, _ERROR: error_deg})
        for name in ("steering", "elevation_steering", "in_free_air", "_within_tolerance"):
            vars(self).pop(name, None)

    def _set(self, weights: Mapping[str, np.ndarray | float]) -> None:
        self._weights |= {name: np.asarray(values, np.float32) for name, values in weights.items()}
