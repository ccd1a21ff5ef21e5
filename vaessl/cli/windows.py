"""Windows and sources as `locate` and `listen` print them."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vaessl.engine.track import Source

WINDOW_FIELDS = ("time_s", "azimuth_deg", "confidence")


def rounded(value: float | None) -> float | None:
    return None if value is None or math.isnan(value) else round(float(value), 3) + 0.0


def window_json(
    values: Iterable[float | None], sources: "Iterable[Source] | None"
) -> dict[str, Any]:
    window: dict[str, Any] = dict(zip(WINDOW_FIELDS, map(rounded, values), strict=True))
    return window if sources is None else window | {"sources": list(map(source_json, sources))}


def source_json(source: "Source") -> dict[str, Any]:
    found = {"azimuth_deg": source.azimuth_deg, "confidence": source.confidence}
    return {"id": source.id} | {key: rounded(value) for key, value in found.items()}
