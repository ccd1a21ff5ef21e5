"""Windows and sources as `locate` and `listen` print them."""

import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vaessl.methods.locating.live import Estimate
    from vaessl.methods.locating.offline import Source, Track


def rounded(value: float | None) -> float | None:
    return None if value is None or math.isnan(value) else round(float(value), 3) + 0.0


def direction_json(found: "Estimate | Source | Track") -> dict[str, Any]:
    names = "azimuth_deg", "elevation_deg", "confidence"
    return {name: rounded(getattr(found, name)) for name in names} | {"steady": bool(found.steady)}


def source_json(source: "Source") -> dict[str, Any]:
    return {"id": source.id} | direction_json(source)


def window_json(window: "Estimate", has_several: bool) -> dict[str, Any]:
    several = {"sources": list(map(source_json, window.sources))} if has_several else {}
    return {"time_s": rounded(window.time_s)} | direction_json(window) | several
