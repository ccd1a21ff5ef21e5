"""All that serves only the models of older revisions."""

import functools
from collections.abc import Mapping

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.engine.steering.steering import Steering, steering_of
from vaessl.methods.circular.direct import IS_CHECKED, IS_SPHERE, SPAN, VALUES, DirectSound
from vaessl.methods.circular.room import MATCHES_ONSETS

SETTINGS_OF_REVISIONS = {
    1: {"pretrained": False, "match_gains": False, "match_noise": False},
    **{revision: {"match_noise": False} for revision in (2, 3, 4)},
}
WEIGHTS_OF_A_ROOM = {MATCHES_ONSETS: np.ones((), np.float32)}
"""Those that a model lacks up to revision 8."""
_CORRECTION = "direct.bend"


class CorrectedDirectSound(DirectSound):
    """Up to revision 4, a model stored no response, but a phase for each azimuth, pair and bin."""

    knows_its_response = knows_its_housing = True
    is_as_stated = False

    def __init__(self, array: Array, correction: np.ndarray) -> None:
        super().__init__(array)
        shape = len(array.arc_deg), *super().pair_phase(np.zeros((1, 2))).shape[1:]
        self._weights[_CORRECTION] = correction.reshape(shape)

    @functools.cached_property
    def steering(self) -> Steering:
        return steering_of(self.array, lambda _: self._weights[_CORRECTION]).compacted()

    def pair_phase(self, directions_deg: np.ndarray) -> np.ndarray:
        places = angles.whole_degrees(directions_deg[:, 0] - self.array.arc_deg[0])
        correction = self._weights[_CORRECTION].take(places, 0, mode="clip")
        return super().pair_phase(directions_deg) + correction


def stored_direct_sound(array: Array, weights: Mapping[str, np.ndarray]) -> DirectSound:
    """Of any revision."""
    direct = DirectSound(array)
    if _CORRECTION in weights:
        direct = CorrectedDirectSound(array, weights[_CORRECTION])
        stated = {k: v for k, v in direct.weights().items() if k.startswith("response.")}
        weights = {**stated, **weights}
    elif SPAN not in weights:  # Up to revision 8, a response had no turn and no body.
        is_learned = np.float32(weights[VALUES].any() or weights[IS_SPHERE])
        weights = {**weights, VALUES: np.pad(weights[VALUES], (0, 1)), SPAN: direct.weights()[SPAN]}
        weights[IS_CHECKED] = np.asarray(is_learned)
    direct.load_weights(weights)
    return direct


def zero_bytes_as_stated(direct: DirectSound) -> int:
    """A model with no checksum and no labels ends in its response, which had no turn then."""
    weights = direct.weights()
    return weights[VALUES][:-1].nbytes + weights[IS_SPHERE].nbytes
