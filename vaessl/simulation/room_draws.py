"""The rooms of a case whose keys are ranges."""

import zlib
from typing import Any

import numpy as np

from vaessl.core.array import Array
from vaessl.core.errors import InputError
from vaessl.io.text.settings import validate
from vaessl.simulation.mixtures import draw_source_sets
from vaessl.simulation.scenarios.schema import RandomRoomsCase, SimulatedCase
from vaessl.simulation.simulation import check_reverberation, check_room

# Places are drawn again far more often than rooms, or small rooms would become rare.
_TRIES, _TRIES_IN_ONE_ROOM = 200, 20
_OF_THE_ROOM = ("room_size_m", "rt60_s")
_FROM_THE_WALLS_M, _HEIGHTS_M = 0.5, (0.8, 1.6)


def drawn_rooms(case: RandomRoomsCase, array: Array) -> list[SimulatedCase]:
    return [_fitting_room(case, array, number) for number in range(case.random_rooms)]


def _fitting_room(case: RandomRoomsCase, array: Array, number: int) -> SimulatedCase:
    for attempt in range(_TRIES):
        room = validate(SimulatedCase, _drawn(case, array, number, attempt), "the room")
        # To draw these again would narrow the range of RT60s that was asked for.
        check_reverberation(room, array)
        try:
            check_room(room, array)
            draw_source_sets(room, [azimuth_deg for azimuth_deg, _ in room.sources(array)])
        except InputError as error:
            cause = error.faults[0]
        else:
            return room
    raise InputError(f"no room of {_TRIES} from these ranges can be built. In the last, {cause}")


def _drawn(case: RandomRoomsCase, array: Array, number: int, attempt: int) -> dict[str, Any]:
    def generator(key: str) -> np.random.Generator:
        """One for each key, so that a change to one range leaves the others' draws alone."""
        turn = attempt // _TRIES_IN_ONE_ROOM if key in _OF_THE_ROOM else attempt
        return np.random.default_rng([case.seed, number, turn, zlib.crc32(key.encode())])

    values = {key: getattr(case, key) for key in SimulatedCase.model_fields}
    for key, low in case.lows.items():
        if isinstance(low, int):
            values[key] = int(generator(key).integers(low, values[key], endpoint=True))
        else:
            values[key] = np.round(generator(key).uniform(low, values[key]), 6).tolist()
    if case.array_centre_m is None:
        size_m = np.array(values["room_size_m"])
        margin_m = np.minimum(_FROM_THE_WALLS_M + array.aperture_m / 2, size_m / 2)
        x, y, _ = generator("array_centre_m").uniform(margin_m, size_m - margin_m)
        z = np.clip(generator("height").uniform(*_HEIGHTS_M), margin_m[2], (size_m - margin_m)[2])
        values["array_centre_m"] = np.round([x, y, z], 6).tolist()
    return values | {"seed": int(generator("seed").integers(2**53))}
