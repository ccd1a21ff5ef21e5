"""What runs and the rows of tables are called."""

from collections.abc import Mapping
from typing import Any

from vaessl.methods.registry import method_settings
from vaessl.tracking.records import TUNED_SETTINGS


def variant_name(method: str, settings: Mapping[str, Any]) -> str:
    """The method, with the settings that give it a row of its own."""
    changed = method_settings(method, settings).changed_from_defaults()
    return _with(method, {k: v for k, v in changed.items() if k not in TUNED_SETTINGS})


def run_name(method: str, settings: Mapping[str, Any], labels: object, seed: object) -> str:
    """Alpha is always shown, as in the paper, and the learning rate if it is not the usual one."""
    rate = settings.get("learning_rate")
    is_usual = rate == getattr(method_settings(method, {}), "learning_rate", None)
    shown = {
        "J": labels,
        "alpha": settings.get("alpha"),
        "learning_rate": None if is_usual else rate,
        "seed": seed,
    }
    return _with(variant_name(method, settings), {k: v for k, v in shown.items() if v is not None})


def _with(name: str, values: Mapping[str, Any]) -> str:
    words = (f"{k}={v:g}" if isinstance(v, float) else f"{k}={v}" for k, v in values.items())
    return " ".join([name, *words])
