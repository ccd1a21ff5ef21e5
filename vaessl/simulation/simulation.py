"""Shoebox rooms by the image-source method."""

from importlib.metadata import version

import numpy as np
import scipy.fft

from vaessl.core import angles
from vaessl.core.array import Array, Point
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.errors import InputError
from vaessl.simulation.fields import USUAL_DB, Directivity, blended
from vaessl.simulation.housings import housed_response, housing_of
from vaessl.simulation.images import shoebox_response
from vaessl.simulation.responses import Response
from vaessl.simulation.scenarios.schema import SimulatedCase

# The number of image sources grows with the cube of the order; this one has ten million.
MAX_REFLECTION_ORDER = 200
SIMULATOR = f"pyroomacoustics {version('pyroomacoustics')}"


def check_room(case: SimulatedCase, array: Array) -> None:
    check_reverberation(case, array)
    _check_places(case, array)
    for azimuth_deg in case.disturbances_deg:
        if azimuth_deg is not None:
            _check_places(case.only_at(azimuth_deg), array)


def check_reverberation(case: SimulatedCase, array: Array) -> None:
    from pyroomacoustics import inverse_sabine  # Recordings need not wait for it to load.

    size = _size_of(case)
    try:
        _, order = inverse_sabine(case.rt60_s, case.room_size_m, array.speed_of_sound_m_s)
    except ValueError:
        raise InputError(
            f"rt60_s = {case.rt60_s:g} is impossible in a {size} room: even fully absorbing "
            "walls ring longer. Raise rt60_s or shrink the room."
        ) from None
    if order > MAX_REFLECTION_ORDER:
        raise InputError(
            f"rt60_s = {case.rt60_s:g} in a {size} room needs reflections of order {order}; "
            f"the limit is {MAX_REFLECTION_ORDER}. Lower rt60_s or enlarge the room."
        )


def _check_places(case: SimulatedCase, array: Array) -> None:
    if any(case.mic_shift_m[array.microphones :]):
        raise InputError(f"mic_shift_m: the array has {array.microphones} microphones. Shorten it.")
    if case.housing:
        housing_of(case.housing, array)  # Refuses one that does not fit.
    for index, azimuth_deg in enumerate(() if case.random_positions else case.azimuths_deg):
        try:
            array.refuse_behind(azimuth_deg, f"azimuths_deg.{index} = {azimuth_deg:g}")
        except ValueError as error:
            raise InputError(f"{error}.") from None
    microphones = case.microphones(array)
    (azimuths_deg, sources) = zip(*case.sources(array), strict=True)
    _refuse_outside(case, np.array(microphones))
    swing_deg = case.swing_deg if case.speed_deg_s else 0
    turns = np.arange(-swing_deg, swing_deg + 1)[:, None]
    turned_deg = azimuths_deg + turns
    is_reached = ~array.is_behind(turned_deg) | (turns == 0)
    points = case.centre() + angles.rotate(np.subtract(sources, case.centre()), turns)
    _refuse_outside(case, points.round(9)[is_reached], turned_deg[is_reached])
    if np.linalg.norm(np.array(sources)[:, None] - microphones, axis=2).min() < 0.01:
        raise InputError("a source stands on a microphone. Increase the range.")


def _size_of(case: SimulatedCase) -> str:
    return " × ".join(f"{side:g}" for side in case.room_size_m) + " m"


def _refuse_outside(
    case: SimulatedCase, points: np.ndarray, azimuths_deg: np.ndarray | None = None
) -> None:
    """They are sources at these azimuths, or else microphones."""
    for index in np.flatnonzero(((points <= 0) | (points >= case.room_size_m)).any(axis=1))[:1]:
        thing, remedy = "a microphone", "surface_m" if case.surface else "array_centre_m"
        if azimuths_deg is not None:
            thing, remedy = f"the source at {azimuths_deg[index]:g}°", f"the range or {remedy}"
        position = ", ".join(f"{at:.2f}" for at in points[index])
        raise InputError(
            f"{thing}, at ({position}) m, is outside the {_size_of(case)} room. Change {remedy}."
        )


def simulated_responses(case: SimulatedCase, array: Array) -> list[Response]:
    return [Response(deg, response_at(case, array, point)) for deg, point in case.sources(array)]


def crowd_responses(case: SimulatedCase, array: Array) -> list[np.ndarray]:
    """Of the talkers of its babble. Each stands at the further of two random places."""
    rng, size_m = np.random.default_rng([case.seed, 3]), np.array(case.room_size_m)
    places_m = size_m * rng.uniform(
        [0.05, 0.05, 0.3], [0.95, 0.95, 0.6], (case.babble_talkers, 2, 3)
    )
    further = np.linalg.norm(places_m - case.centre(), axis=2).argmax(axis=1)
    chosen = Array.of(places_m[range(len(further)), further]).positions_m
    return [_response_in_a_band(case, array, place, None) for place in chosen]


def response_at(case: SimulatedCase, array: Array, source: Point) -> np.ndarray:
    """Shape (samples, microphones)."""
    if not case.front_to_back_db:
        return _response_in_a_band(case, array, source, None)
    facing = angles.direction(
        angles.azimuth_of(np.subtract(case.centre(), source)) + case.facing_deg
    )
    bass, treble = (
        _response_in_a_band(case, array, source, Directivity(tuple(facing), decibels)).T
        for decibels in case.front_to_back_db * USUAL_DB / USUAL_DB[1]
    )
    size = scipy.fft.next_fast_len(2 * bass.shape[1], real=True)
    hertz = scipy.fft.rfftfreq(size, 1 / SAMPLE_RATE_HZ)
    spectra = blended(scipy.fft.rfft(bass, size), scipy.fft.rfft(treble, size), hertz)
    return scipy.fft.irfft(spectra, size)[:, : bass.shape[1]].T.astype(np.float32)


def _response_in_a_band(
    case: SimulatedCase, array: Array, source: Point, directivity: Directivity | None
) -> np.ndarray:
    if case.housing:
        return housed_response(case, array, source, directivity)
    room, speed = (case.room_size_m, case.rt60_s), array.speed_of_sound_m_s
    each = [
        shoebox_response(*room, microphone, source, speed, directivity)
        for microphone in case.microphones(array)
    ]
    return np.stack([response[: min(map(len, each))] for response in each], axis=1)
