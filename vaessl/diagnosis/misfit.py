"""How far the sound departs from a plane wave at the stated array, and what that does to azimuths.

Delays that are too long, or fit no direction, show a wrong geometry. A shadow shows a head or a
housing, which lengthens all delays by an unknown share. A line takes that share for an angle,
above all near its ends. Other arrays compare delays with each other, and lose little.
"""

from dataclasses import dataclass

import numpy as np

from vaessl.diagnosis.delays import MeasuredDelays
from vaessl.diagnosis.summary import RecordingSummary
from vaessl.geometry import angles
from vaessl.geometry.array import Array
from vaessl.tuning import MisfitTuning, Tracking


@dataclass(frozen=True)
class Misfit:
    array: Array
    error: float = 0
    """The standard deviation of the azimuth in radians or, for a line, of the delays' scale."""

    @staticmethod
    def of(summary: RecordingSummary, array: Array) -> "Misfit":
        """By the worse segments, since some directions hide a misfit."""

        def beyond(values: np.ndarray | list[float], usual: float) -> float:
            return max(float(np.quantile(values, 0.75)) - usual, 0) if len(values) else 0

        delays = MeasuredDelays.of([summary], array)
        heard = [segment for segment in summary.segments if segment.onsets]
        shadow_db = beyond([segment.shadow_db for segment in heard], MisfitTuning.FREE_AIR_DB)
        detour = min(MisfitTuning.DETOUR_A_DB * shadow_db, MisfitTuning.LONGEST_DETOUR)
        too_long = beyond(
            np.linalg.norm(delays.vectors(), axis=1), 1 + MisfitTuning.BY_ECHOES + detour
        )
        wrong = np.hypot(too_long, beyond(delays.unexplained(), MisfitTuning.BY_ECHOES))
        if not len(delays.names):  # A steady sound's pairs seldom agree, so their peaks must tell.
            missed = [1 - segment.explained for segment in heard if segment.is_steady]
            wrong = MisfitTuning.ERROR_OF_MISSED_PEAKS * beyond(missed, MisfitTuning.BY_ECHOES)
        share = MisfitTuning.SHARE_OF_A_DETOUR[array.front_deg is not None]
        return Misfit(array, float(np.hypot(wrong / 2, share * detour)))

    def confidence_factor(self, azimuth_deg: np.ndarray) -> np.ndarray | float:
        """The probability that it has moved each azimuth by less than the tolerance."""
        if not self.error:
            return 1
        tolerance = np.radians(Tracking.TOLERANCE_DEG)
        if self.array.front_deg is None:
            return _within(tolerance / self.error)
        aside = np.radians(angles.distance(self.array.front_deg, azimuth_deg))
        sine, spread = np.sin(aside), self.error * np.sin(aside) + 1e-9
        inwards, outwards = sine - np.sin(aside - tolerance), np.sin(aside + tolerance) - sine
        # No source lies beyond the end, so there the whole error is inwards.
        outwards = np.where(aside + tolerance < np.pi / 2, outwards, inwards)
        return (_within(inwards / spread) + _within(outwards / spread)) / 2


def _within(deviations: np.ndarray | float) -> np.ndarray:
    """The normal distribution's mass within so many of its mean, to 0.001 (Page, 1977)."""
    return np.tanh(0.798 * deviations + 0.0357 * np.power(deviations, 3))
