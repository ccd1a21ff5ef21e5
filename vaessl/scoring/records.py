"""What passes between computing a cell, tracking it, and reporting on it."""

from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, ConfigDict

HISTOGRAMS_FILE = "evaluation.json"
SELECTION_ACCURACY, SELECTION_MAE = "selection_accuracy_pct", "selection_mae_deg"
FIT_SECONDS = "fit_seconds"
# Settings that the sweeps search; runs that differ only in these compete for one table entry.
TUNED_SETTINGS = ("alpha", "learning_rate")

State = Literal["running", "finished", "pruned", "failed", "interrupted"]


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
