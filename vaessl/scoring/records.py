"""What passes between computing a cell, tracking it, and reporting on it."""

import json
from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, ConfigDict

from vaessl.scenarios.schema import Curve

HISTOGRAMS_FILE, HISTOGRAMS_FIGURE = "evaluation.json", "confusion.png"
SELECTION_ACCURACY, SELECTION_MAE = "selection_accuracy_pct", "selection_mae_deg"
FIT_SECONDS, HELD_OUT_GAIN = "fit_seconds", "held_out_gain_nats_s"
RESPONSE_TEXT, RESPONSE_FIGURE = "response.txt", "response.png"
ELEVATION_MAE = "elevation_mae_deg"
MATCHED = ("matched_mae_deg", "miss_pct", "false_alarm_pct")
MATCH_TOLERANCE_DEG = 10
MATCHED_UNITS = (
    f"MAE (°) of sources matched within {MATCH_TOLERANCE_DEG}° / misses (%) / false alarms (%)"
)
# Runs that differ only in these, or in those that their tag names, compete for one table entry.
TUNED_SETTINGS, SEARCHED_TAG = ("alpha", "learning_rate"), "searched"

State = Literal["running", "finished", "pruned", "failed", "interrupted"]


def written_count(labels: int | None) -> int | str:
    return "all" if labels is None else labels


class Storable(BaseModel):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")


class CurvePoint(Storable):
    step: int
    metrics: dict[str, float]


class Outcome(Storable):
    metrics: dict[str, float]
    artifacts: dict[str, bytes]
    model: dict[str, bytes]


@dataclass(frozen=True)
class RunRecord:
    """A tracked run of one cell."""

    run_id: str
    name: str
    state: str
    params: dict[str, str]
    tags: dict[str, str]
    metrics: dict[str, float]

    @property
    def searched(self) -> list[str]:
        """The settings that its sweep varied, if it has validation labels to choose them by."""
        return self.tags.get(SEARCHED_TAG, "").split() * (SELECTION_ACCURACY in self.metrics)

    @property
    def curves(self) -> dict[str, Curve]:
        written = json.loads(self.tags.get("vaessl.curves", "{}"))
        return {name: Curve(key=key, values=values) for name, (key, values) in written.items()}

    @property
    def plain_cases(self) -> list[str]:
        """The cases that are not points of a curve."""
        points = {case for name, curve in self.curves.items() for case in curve.cases(name)}
        return [case for case in json.loads(self.tags["vaessl.roles"]) if case not in points]
