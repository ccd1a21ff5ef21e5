"""Windows and sources as `locate` and `listen` print them."""

import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vaessl.methods.locating.live import Estimate
    from vaessl.methods.locating.offline import Source, Track

WINDOW_FIELDS = ("time_s", "azimuth_deg", "confidence")


def rounded(value: float | None) -> float | None:
    return None if value is None or math.isnan(value) else round(float(value), 3) + 0.0


def window_json(window: "Estimate", has_several: bool) -> dict[str, Any]:
    found = {field: rounded(getattr(window, field)) for field in WINDOW_FIELDS}
    several = {"sources": list(map(source_json, window.sources))} if has_several else {}
    return found | several | last_fields(window)


def source_json(source: "Source", **more: float) -> dict[str, Any]:
    found = {"azimuth_deg": source.azimuth_deg, "confidence": source.confidence} | more
    return {"id": source.id, **{k: rounded(v) for k, v in found.items()}} | last_fields(source)


def last_fields(found: "Estimate | Source | Track") -> dict[str, Any]:
    return {"steady": bool(found.steady), "elevation_deg": rounded(found.elevation_deg)}
