"""The direct sound: the pretrained mask, steered by a response that was learned."""

import functools
from collections.abc import Mapping

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import BINS
from vaessl.engine.spectra.windows import Windows
from vaessl.engine.steering.masking import inner_sums, sums_and_weights
from vaessl.engine.steering.steering import Steering, WithEnds, stated_steering, steering_of
from vaessl.methods.base import Settings
from vaessl.methods.circular.calibration.calibrate import calibrate
from vaessl.methods.circular.calibration.description import report_of
from vaessl.methods.circular.calibration.places import LEVEL_BANDS, Places
from vaessl.methods.circular.calibration.posterior import chance_within_tolerance
from vaessl.methods.circular.calibration.response import ArrayResponse, along_the_arc
from vaessl.methods.pretrained.localizer import NetworkLocalizer

VALUES, IS_SPHERE, SPAN = "response.values", "response.is_sphere", "response.span_deg"
ERROR, IS_CHECKED = "response.azimuth_error_deg", "response.is_checked"
KNOTS, REMAINDER = "response.knots_deg", "response.remainder"
CORRECTION = "direct.bend"


class DirectSound(NetworkLocalizer):
    mask_prefix = "direct.trust."

    def __init__(self, array: Array) -> None:
        super().__init__(np.empty(0), array, Settings())
        self._set_response(ArrayResponse.stated(array), np.zeros(len(array.arc_deg)), False)

    @property
    def response(self) -> ArrayResponse:
        values, is_sphere, span_deg = (self._weights[name] for name in (VALUES, IS_SPHERE, SPAN))
        fitted = self.array, bool(is_sphere), values.astype(float), float(span_deg)
        return ArrayResponse(*fitted, None, self._weights[KNOTS], self._weights[REMAINDER])

    @property
    def knows_its_response(self) -> bool:
        return bool(self._weights[IS_CHECKED])

    @property
    def knows_its_housing(self) -> bool:
        return self.response.is_sphere or len(self._weights[KNOTS]) > 0

    @property
    def is_as_stated(self) -> bool:
        return not self.response.is_learned

    @functools.cached_property
    def steering(self) -> Steering:
        if not (response := self.response).is_learned:
            return stated_steering(self.array)
        return with_stated_ends(steering_of(self.array, response.departure).compacted(), response)

    def pair_phase(self, directions_deg: np.ndarray) -> np.ndarray:
        if (response := self.response).is_learned:
            return response.pair_phase(directions_deg)
        return super().pair_phase(directions_deg)

    @functools.cached_property
    def in_free_air(self) -> tuple[Array, np.ndarray]:
        return self.response.in_free_air()

    def confidence_factor(self, azimuth_deg: np.ndarray) -> np.ndarray | float:
        return np.interp(azimuth_deg, self.array.arc_deg, self._within_tolerance, period=360)

    @functools.cached_property
    def _within_tolerance(self) -> np.ndarray:
        return chance_within_tolerance(self._weights[ERROR])

    def heard_in(self, windows: Windows, spectra: Spectra) -> Places:
        """A row for each of one block of windows, without labels."""
        mask, count = self.new_mask(), len(windows)
        rows, weights = sums_and_weights(mask, windows, spectra)
        levels = np.log(spectra.magnitude)
        weighted = np.concatenate([(levels - levels.mean(axis=0)) * weights, weights[None]])
        by_band = weighted.reshape(*weighted.shape[:2], LEVEL_BANDS, -1).sum(axis=3)
        sums = inner_sums(mask, windows, by_band).swapaxes(0, 1)
        cross = rows.view(np.complex64).reshape(count, -1, BINS)
        no_labels = np.full((count, 2), np.nan)
        return Places(cross, sums[:, :-1], sums[:, -1], np.ones(count), no_labels, np.ones(count))

    def learn(self, places: Places) -> None:
        found = calibrate(places, self.array)
        self.calibration = report_of(found)
        self._set_response(found.response, self.calibration.azimuth_error_deg, found.is_checked)

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        if count := len(weights[KNOTS]):
            self._weights[KNOTS] = np.empty(count)
            self._weights[REMAINDER] = np.empty((count, self.array.microphones, BINS))
        super().load_weights(weights)

    def _set_response(
        self, response: ArrayResponse, error_deg: np.ndarray, is_checked: bool
    ) -> None:
        own = {VALUES: response.values, IS_SPHERE: response.is_sphere, SPAN: response.span_deg}
        own |= {KNOTS: response.knots_deg, REMAINDER: response.remainder}
        for name, values in (own | {ERROR: error_deg, IS_CHECKED: is_checked}).items():
            self._weights[name] = np.asarray(values, np.float32)
        for name in ("steering", "elevation_steering", "in_free_air", "_within_tolerance"):
            vars(self).pop(name, None)


class CorrectedDirectSound(DirectSound):
    """Early models stored a phase for each azimuth, pair and bin, which no response can hold."""

    knows_its_response = knows_its_housing = True
    is_as_stated = False

    def __init__(self, array: Array) -> None:
        super().__init__(array)
        self._weights[CORRECTION] = np.zeros((len(array.arc_deg), len(array.pairs), BINS))

    @functools.cached_property
    def steering(self) -> Steering:
        return steering_of(self.array, lambda _: self._weights[CORRECTION]).compacted()

    def pair_phase(self, directions_deg: np.ndarray) -> np.ndarray:
        places = angles.whole_degrees(directions_deg[:, 0] - self.array.arc_deg[0])
        correction = self._weights[CORRECTION].take(places, 0, mode="clip")
        return super().pair_phase(directions_deg) + correction


def with_stated_ends(learned: Steering, response: ArrayResponse) -> Steering:
    """A line that was learned to be shorter still hears the delays of the stated one."""
    array = response.array
    if array.front_deg is None:
        return learned
    along_m = array.centred_m @ angles.direction(array.front_deg + 90)
    sines = response.path_lengths_m(along_the_arc(array)) @ along_m / (along_m @ along_m)
    return WithEnds(learned, array, (sines.min(), sines.max()), longest=1, odds=1)
