"""A talker is louder to the front than to the back, and more so at high frequencies."""

from typing import NamedTuple

import numpy as np

from vaessl.core.array import Point

USUAL_DB = np.array([5, 15])
"""A talker's front-to-back ratio, in the bass and in the treble."""
_BASS_HZ, _TREBLE_HZ = 500, 3000


class Directivity(NamedTuple):
    """In one band."""

    facing: Point
    front_to_back_db: float

    def gains(self, leaving: np.ndarray) -> np.ndarray:
        """Of sound that leaves in each of these ways. The level goes with the angle's cosine."""
        backwards = (1 - leaving @ self.facing / np.linalg.norm(leaving, axis=-1)) / 2
        return 10 ** (-self.front_to_back_db * backwards / 20)


def blended(bass: np.ndarray, treble: np.ndarray, hertz: np.ndarray) -> np.ndarray:
    """One spectrum of the two bands', along their last axis."""
    share = np.log(hertz.clip(_BASS_HZ, _TREBLE_HZ) / _BASS_HZ) / float(
        np.log(_TREBLE_HZ / _BASS_HZ)
    )
    return bass + share * (treble - bass)
