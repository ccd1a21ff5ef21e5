"""What the heads make of a source's cues: an allowance for a housing, and the confidence.

The way round a head lengthens a line's delays, and so passes for a wider angle. The delays cannot
show that, but the shadow does. A model that has checked its array needs no such allowance.
"""

import functools

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.tracks.table import Tracks
from vaessl.engine.interface import MapSource
from vaessl.engine.kernels.calling import Kernels, fastest, packed, singles
from vaessl.engine.steering.grid import fits_on_a_head
from vaessl.engine.weights import (
    CONFIDENCE,
    HOUSING,
    Head,
    log_odds,
    parts_of,
    probability,
    shipped,
    sizes_of,
)

# An array is on a housing or it is not, so a slight suspicion should move nothing.
_SHARPENING = 3
# Only a delay that is too long for the line puts a source at its very end, as a mere bound.
_END_DEG, _FACTOR_AT_AN_END = 89.5, 0.25


def with_confidence(
    found: Tracks, cues: np.ndarray, localizer: MapSource, factor: np.ndarray
) -> Tracks:
    """`factor` is what the earlier stages leave of the confidence."""
    array, is_checked = localizer.array, localizer.knows_its_response
    if array.front_deg is not None and not is_checked:
        turn_deg = broadside_shift_share(cues, shipped(HOUSING)) * to_broadside_deg(found, array)
        found = found._replace(azimuth_deg=array.mirrored_to_front(found.azimuth_deg + turn_deg))
        is_at_an_end = angles.distance(found.azimuth_deg, array.front_deg) > _END_DEG
        factor = factor * np.where(is_at_an_end, _FACTOR_AT_AN_END, 1)
    chosen = fastest("heads.c", _confidence_in_c, _confidence, **sizes_of(shipped(CONFIDENCE)))
    confidence = chosen(found.azimuth_deg, cues, int(is_checked))
    confidence *= factor * localizer.confidence_factor(found.azimuth_deg)
    return found._replace(confidence=confidence)


def _confidence(azimuth_deg: np.ndarray, cues: np.ndarray, output: int) -> np.ndarray:
    return probability(log_odds(cues, shipped(CONFIDENCE))[..., output]) + 0 * azimuth_deg


def _confidence_in_c(
    kernels: Kernels, azimuth_deg: np.ndarray, cues: np.ndarray, output: int
) -> np.ndarray:
    out = np.empty(azimuth_deg.shape)
    kernels.confidence(
        count=out.size,
        output=output,
        head=_packed_confidence(),
        out=out,
        azimuth_deg=np.ascontiguousarray(azimuth_deg, float),
        cues=singles(cues),
    )
    return out


@functools.cache
def _packed_confidence() -> np.ndarray:
    return packed(*parts_of(shipped(CONFIDENCE)))


def broadside_shift_share(cues: np.ndarray, head: Head) -> np.ndarray:
    """From the estimate to the broadside, at which the source is expected."""
    is_housed, share = np.moveaxis(log_odds(cues, head), -1, 0)
    return probability(_SHARPENING * is_housed) * share


def to_broadside_deg(found: Tracks, array: Array) -> np.ndarray:
    """Only a line of up to a head's size has one. A steady source is left to its fingerprint."""
    if array.front_deg is None or not fits_on_a_head(array):
        return 0 * found.azimuth_deg
    return angles.turn(found.azimuth_deg, array.front_deg) * (found.steady == 0)
