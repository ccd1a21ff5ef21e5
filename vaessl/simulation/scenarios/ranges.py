"""Cases of rooms that are drawn at random, whose keys may be ranges: { low = 0.2, high = 0.8 }."""

from typing import Any

import numpy as np

from vaessl.core.errors import InputError, raise_faults
from vaessl.io.text.settings import validate
from vaessl.simulation.scenarios.schema import RandomRoomsCase, SimulatedCase

# All rooms share these, or they hold no amount.
_NEVER_DRAWN = {"clips", "clip_s", "random_positions", "seed", "within_deg", "azimuths_deg"}


def refuse_ranges(table: dict[str, Any], where: str) -> None:
    for key in _ranges(table):
        raise InputError(f"{where}: {key} is a range. Those need a simulated case's random_rooms.")


def random_rooms_case(table: dict[str, Any], has_grid: bool, where: str) -> RandomRoomsCase:
    """Unless it `has_grid`, the sources of each room stand at random."""
    table = {"scored_as": "recordings", "array_turn_deg": {"low": 0, "high": 360}} | table
    ranges = _ranges(table)
    raise_faults(
        [
            f"{where}: {key}: write a range as {{ low = 1, high = 2 }}."
            for key, ends in ranges.items()
            if ends.keys() != {"low", "high"}
        ]
    )
    low, high = (table | {k: ends[side] for k, ends in ranges.items()} for side in ("low", "high"))
    if not has_grid:
        places = {"random_positions": high.get("sources_at_once", 1)}
        for key in table.keys() & {"range_m", "elevation_deg"}:
            places[f"random_{key}"] = low[key], high[key]
        low, high = places | low, places | high
    lowest = validate(SimulatedCase, {k: v for k, v in low.items() if k != "random_rooms"}, where)
    lows = {key: getattr(lowest, key) for key in ranges if key in SimulatedCase.model_fields}
    case = validate(RandomRoomsCase, high | {"lows": lows}, where)
    raise_faults([f"{where}: {fault}" for key in lows if (fault := _fault_of(key, case))])
    return case


def _ranges(table: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return {key: value for key, value in table.items() if isinstance(value, dict)}


def _fault_of(key: str, case: RandomRoomsCase) -> str | None:
    low, high = np.array(case.lows[key]), np.array(getattr(case, key))
    if key in _NEVER_DRAWN or low.dtype.kind not in "if":
        return f"{key} is the same in all rooms. Give it one value."
    if low.shape != high.shape or (low > high).any():
        return f"{key}: each value of low needs one of high, which is no smaller. Correct them."
    return None
