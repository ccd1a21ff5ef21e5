"""Shoebox rooms by the image-source method."""

import functools
import math

import numpy as np
import pyroomacoustics

from vaessl.acoustics.responses import Response
from vaessl.conventions import SAMPLE_RATE_HZ, SPEED_OF_SOUND_M_S
from vaessl.errors import InputError
from vaessl.geometry.array import Array, Point
from vaessl.scenarios.schema import SimulatedCase

# The number of image sources grows with the cube of the order; this one needs about 2 GB.
MAX_REFLECTION_ORDER = 200
SIMULATOR = f"pyroomacoustics {pyroomacoustics.__version__}"


def check_room(case: SimulatedCase, array: Array) -> None:
    size = " × ".join(f"{side:g}" for side in case.room_size_m) + " m"
    if any(case.mic_shift_m[array.microphones :]):
        raise InputError(f"mic_shift_m: the array has {array.microphones} microphones. Shorten it.")
    for index, azimuth_deg in enumerate(() if case.random_positions else case.azimuths_deg):
        try:
            array.refuse_behind(azimuth_deg, f"azimuths_deg.{index} = {azimuth_deg:g}")
        except ValueError as error:
            raise InputError(f"{error}.") from None
    microphones = case.microphones(array)
    things = [("a microphone", point, "array_centre_m") for point in microphones] + [
        (f"the source at {azimuth:g}°", point, "the range or array_centre_m")
        for azimuth, point in case.sources(array)
    ]
    for thing, point, remedy in things:
        if not all(0 < at < side for at, side in zip(point, case.room_size_m, strict=True)):
            position = ", ".join(f"{at:.2f}" for at in point)
            raise InputError(
                f"{thing}, at ({position}) m, is outside the {size} room. Change {remedy}."
            )
    if any(math.dist(mic, point) < 0.01 for mic in microphones for _, point in case.sources(array)):
        raise InputError("a source stands on a microphone. Increase the range.")
    try:
        _, order = pyroomacoustics.inverse_sabine(case.rt60_s, case.room_size_m, SPEED_OF_SOUND_M_S)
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


def simulated_responses(case: SimulatedCase, array: Array) -> list[Response]:
    microphones = tuple(case.microphones(array))
    return [
        Response(azimuth, _simulate(case.room_size_m, case.rt60_s, microphones, position))
        for azimuth, position in case.sources(array)
    ]


@functools.lru_cache(maxsize=256)  # Cases often differ only in their signals.
def _simulate(
    size_m: Point, rt60_s: float, microphones: tuple[Point, ...], source: Point
) -> np.ndarray:
    absorption, order = pyroomacoustics.inverse_sabine(rt60_s, size_m, SPEED_OF_SOUND_M_S)
    room = pyroomacoustics.ShoeBox(
        size_m, fs=SAMPLE_RATE_HZ, materials=pyroomacoustics.Material(absorption), max_order=order
    )
    room.add_microphone_array(np.transpose(microphones))
    room.add_source(source)
    room.compute_rir()
    length = min(len(by_source[0]) for by_source in room.rir)
    return np.stack([by_source[0][:length] for by_source in room.rir], axis=1).astype(np.float32)
