"""What calibration has found, in plain words that are as sure as the evidence is."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array, late_channels
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.errors import listed
from vaessl.engine.spectra.stft import STRIDE_S
from vaessl.methods.circular.calibration.calibrate import Calibration
from vaessl.methods.circular.calibration.response import ArrayResponse, Part
from vaessl.methods.circular.calibration.tuning import Fitting, Surfaces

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


def report_of(found: Calibration) -> CalibrationReport:
    verdict = [*_departures(found)] if found.is_used else []
    if found.interpolated:
        verdict.append(
            f"Its phase is interpolated between the {len(found.interpolated.knots_deg)} labelled "
            "directions, since that explains held-out audio better."
        )
    elif not found.is_used:
        verdict.append(_why_it_is_kept(found))
    sentences = [*verdict, _coverage(found), *_surface(found), *_checks(found), *_advice(found)]
    seconds = STRIDE_S * found.posterior.places.windows.sum()
    gain = float(found.gains.sum() / seconds) if len(found.gains) else None
    departure = found.response.departure()
    return CalibrationReport(sentences, gain, departure, found.azimuth_error_deg(), found.heard_deg)


def _departures(found: Calibration) -> Iterator[str]:
    response, chance_of = found.response, found.posterior.chance_of
    if response.is_sphere:
        shape = "a line on the front of a sphere" if response.span_deg else "a sphere"
        sentence = f"It behaves like {shape} of {200 * response.radius_m:.0f} cm."
        yield from _hedged(sentence, found.posterior.chance_that(lambda each: each.is_sphere))
    elif abs(percent := 100 * np.expm1(response.values[0])) >= 1:
        way = "longer" if percent > 0 else "shorter"
        sentence = f"Its delays are {abs(percent):.0f} % {way} than its stated size gives."
        yield from _hedged(sentence, chance_of(Part.SCALE))
    yield from _hedged(_of_the_channels(response), max(map(chance_of, (Part.DELAYS, Part.PHASES))))
    off_mm = 1e3 * np.linalg.norm(response.coefficients[:, 1:4, 0], axis=1).max()
    sentence = f"The microphones stand up to {off_mm:.1f} mm from their stated places."
    yield from _hedged(sentence, chance_of(Part.POSITIONS))
    sentence = "Its phase also changes with direction in a way of its own."
    yield from _hedged(sentence, chance_of(Part.RESIDUAL))
    if abs(turn_deg := response.values[-1]) >= 1:
        way = "anticlockwise" if turn_deg > 0 else "clockwise"
        sentence = f"The whole array is turned {abs(turn_deg):.0f}° {way}."
        yield from _hedged(sentence, chance_of(Part.TURN))


def _hedged(sentence: str, chance: float) -> Iterator[str]:
    if chance >= Fitting.CERTAIN:
        yield sentence
    elif chance >= Fitting.LIKELY:
        yield f"It is likely, but not certain, that {sentence[0].lower()}{sentence[1:]}"


def _why_it_is_kept(found: Calibration) -> str:
    if found.is_as_stated:
        return (
            "The audio shows no departure that would move an estimate, so the stated array is kept."
        )
    if not found.posterior.departs:
        cause = "The audio hints at a departure, but does not show one"
    elif not len(found.gains):
        cause = "The audio suggests a departure, but too few places were heard to check it"
    else:
        cause = "A departure was fitted, but it does not hold at the held-out places"
    return f"{cause}. So the stated array is kept, and its estimates are less sure."


def _coverage(found: Calibration) -> str:
    array, is_heard = found.response.array, found.is_heard
    if is_heard.all():
        return (
            f"Sources were heard {'all round' if array.front_deg is None else 'from end to end'}."
        )
    heard = listed(_sectors(array, is_heard, found.heard_deg))
    elsewhere = ", so estimates elsewhere are less sure" * found.has_a_residual
    return f"Sources were heard only {heard}{elsewhere}."


def _surface(found: Calibration) -> Iterator[str]:
    if surface := found.posterior.best.response.surface:
        where = f"towards {round(float(angles.wrap(surface.azimuth_deg)))}°"
        sentence = (
            f"A surface stands about {100 * surface.distance_m:.0f} cm from the array's centre, "
            f"{'below it' if surface.elevation_deg else where}. Its echo was not learned."
        )
        chance = found.posterior.chance_that(lambda each: each.surface is not None)
        yield from _hedged(sentence, chance)


def _checks(found: Calibration) -> Iterator[str]:
    if found.is_used:
        yield (
            f"It explains held-out audio better than the stated array does, at "
            f"{np.count_nonzero(found.gains > 0)} of {len(found.gains)} places."
        )
    if len(errors_deg := found.stated_errors_deg):
        own = f", and the fit by {found.errors_deg.mean():.1f}° while they are held out"
        yield (
            f"At the labelled directions, the stated array errs by {errors_deg.mean():.1f}°"
            f"{own * found.is_used}."
        )
    if found.is_used and not found.posterior.places.is_labelled.any():
        yield "Without labels a turn of the whole array cannot be heard: 0° is as stated."
    if found.is_used and found.posterior.is_an_unlabelled_head:
        yield "Of a head, only the size and shape are learned until some directions have labels."


def _advice(found: Calibration) -> Iterator[str]:
    if found.is_used or found.is_as_stated or found.interpolated:
        return
    where = "at new places" if found.is_heard.all() else "in the directions that were not heard"
    yield (
        f"It would help to record speech or claps {where}, 1 to 2 m away, with the array over "
        f"{100 * Surfaces.FURTHEST_M:.0f} cm from any wall, and to label three or more of them."
    )


def _sectors(array: Array, is_heard: np.ndarray, azimuth_deg: np.ndarray) -> list[str]:
    sectors = np.cumsum(np.diff(is_heard, prepend=False) & is_heard)
    if array.front_deg is None and is_heard[0] and is_heard[-1]:
        sectors[sectors == sectors[-1]] = 1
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
