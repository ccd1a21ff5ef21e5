"""What calibration has found, in plain words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vaessl.calibration.inference import Posterior
from vaessl.calibration.places import Places
from vaessl.calibration.response import ArrayResponse, Part, late_channels
from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.errors import listed
from vaessl.geometry import angles
from vaessl.geometry.array import Array

# Less than this is a microphone's own phase, and no delay of its channel.
_LEAST_SAMPLES = 0.4


class CalibrationReport(NamedTuple):
    """What training found of the array's response. The arrays have a row for each degree."""

    sentences: list[str]
    held_out_gain_nats_s: float | None
    departure: np.ndarray
    """Of each pair's phase in each bin, from that of the stated array."""
    azimuth_error_deg: np.ndarray
    heard_deg: np.ndarray
    """This alone has a value for each place that a source stood at."""


def report_of(posterior: Posterior, places: Places, gain_nats_s: float | None) -> CalibrationReport:
    response, sentences = posterior.response, list(_departures(posterior))
    if not (places.has_labels or places.surround(response.array)):
        sentences.append("Too few directions were heard, so the stated positions are kept.")
    elif not response.is_learned:
        sentences.append("The audio shows no departure from the stated array, so that is kept.")
    sentences.append(_coverage(posterior))
    if response.is_learned:
        if not places.has_labels:
            sentences.append(
                "Without labels a turn of the whole array cannot be heard: 0° is as stated."
            )
        if gain_nats_s is not None:
            sentences.append(
                f"It explains held-out audio {'better' if gain_nats_s > 0 else 'worse'} than the "
                f"stated array does, by {abs(gain_nats_s):.1f} nats of log-likelihood a second."
            )
    heard_deg = response.array.mirrored_to_front(posterior.directions_deg[:, 0])
    error_deg = posterior.azimuth_error_deg()
    return CalibrationReport(sentences, gain_nats_s, response.departure(), error_deg, heard_deg)


def _departures(posterior: Posterior) -> Iterator[str]:
    response, has = posterior.response, posterior.by_part
    percent = 100 * np.expm1(response.values[0])
    if response.is_sphere:
        yield f"It behaves like a sphere of {200 * response.radius_m:.0f} cm."
    elif abs(percent) >= 1:
        way = "longer" if percent > 0 else "shorter"
        yield f"Its delays are {abs(percent):.0f} % {way} than its stated size gives."
    if has[Part.DELAYS] or has[Part.PHASES]:
        yield _of_the_channels(response)
    if has[Part.POSITIONS]:
        off_mm = 1e3 * np.linalg.norm(response.coefficients[:, 1:4, 0], axis=1).max()
        yield f"The microphones seem to stand up to {off_mm:.1f} mm from their stated places."
    if has[Part.RESIDUAL]:
        yield "Its phase also changes with direction in a way of its own, which was learned."


def _coverage(posterior: Posterior) -> str:
    array, is_heard = posterior.response.array, posterior.heard()
    if is_heard.all():
        return (
            f"Sources were heard {'all round' if array.front_deg is None else 'from end to end'}."
        )
    heard = listed(_sectors(array, is_heard, posterior.directions_deg[:, 0]))
    return f"Sources were heard only {heard}, so estimates elsewhere are less sure."


def _sectors(array: Array, is_heard: np.ndarray, azimuth_deg: np.ndarray) -> list[str]:
    sectors = np.cumsum(np.diff(is_heard, prepend=False) & is_heard)
    if array.front_deg is None and is_heard[0] and is_heard[-1]:
        sectors[sectors == sectors[-1]] = 1
    azimuth_deg = array.mirrored_to_front(azimuth_deg)
    own = sectors[angles.distance(azimuth_deg[:, None], array.arc_deg).argmin(axis=1)]
    words = []
    for sector in np.unique(own):
        there_deg = angles.unroll(np.sort(azimuth_deg[own == sector]))
        first, last = (f"{round(float(angles.wrap(f(there_deg))))}°" for f in (np.min, np.max))
        way = "anticlockwise " if np.ptp(there_deg) > 90 and array.front_deg is None else ""
        words.append(f"at {first}" if first == last else f"from {first} {way}to {last}")
    return words


def _of_the_channels(response: ArrayResponse) -> str:
    is_late, samples = late_channels(response.in_free_air()[1] * SAMPLE_RATE_HZ)
    if samples < _LEAST_SAMPLES:
        return "The microphones differ a little in phase."
    numbers = sorted(np.array(response.array.numbers)[is_late].tolist())
    subject = f"Channels {listed(numbers)} are" if len(numbers) > 1 else f"Channel {numbers[0]} is"
    length = "one sample" if (halves := round(2 * samples)) == 2 else f"{halves / 2:g} samples"
    return f"{subject} about {length} late at 16 kHz ({1e6 * samples / SAMPLE_RATE_HZ:.0f} µs)."
