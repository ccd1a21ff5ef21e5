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
    values: Iterable[float | None], sources: "Iterable[Source] | None", steady: bool
) -> dict[str, Any]:
    window: dict[str, Any] = dict(zip(WINDOW_FIELDS, map(rounded, values), strict=True))
    several = {} if sources is None else {"sources": list(map(source_json, sources))}
    return window | several | {"steady": bool(steady)}


def source_json(source: "Source", **more: float) -> dict[str, Any]:
    found = {"azimuth_deg": source.azimuth_deg, "confidence": source.confidence} | more
    return {"id": source.id, **{k: rounded(v) for k, v in found.items()}, "steady": source.steady}
