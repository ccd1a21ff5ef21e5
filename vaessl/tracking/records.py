"""What passes between computing a cell, tracking it, and reporting on it."""

import json
from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, ConfigDict

from vaessl.engine import tuning
from vaessl.engine.spectra.stft import STRIDE_S
from vaessl.simulation.scenarios.schema import WITHIN_DEG, Curve

HISTOGRAMS_FILE, HISTOGRAMS_FIGURE = "evaluation.json", "confusion.png"
SELECTION_ACCURACY, SELECTION_MAE = "selection_accuracy_pct", "selection_mae_deg"
FIT_SECONDS, HELD_OUT_GAIN = "fit_seconds", "held_out_gain_nats_s"
RESPONSE_TEXT, RESPONSE_FIGURE = "response.txt", "response.png"
FILES_TABLE, GENERATED_FIGURE = "files.csv", "generated_phase.png"
FOLD_MODELS, SWEEP_FILE, SWEEP_TAG = "folds.zip", "sweep.toml", "vaessl.sweep_key"
FIT_ARTIFACTS = (RESPONSE_TEXT, RESPONSE_FIGURE, GENERATED_FIGURE, FOLD_MODELS)
COST, LOOKAHEAD_TAG = "processor_seconds_per_hour", "lookahead"
LOOKAHEADS = "none", f"{tuning.Files.LOOKAHEAD_WINDOWS * STRIDE_S:.0f} s", "whole file"
"""Of a window alone or a stream; of the engine in a file; and of a method that hears audio."""
ERROR, UNANSWERED = "error_deg", "unanswered_pct"
"""The figure that ranks methods, and the share of what it is a mean over that had no answer."""
UNANSWERED_DEG, OSPA_CUTOFF_DEG = 90, 30
ELEVATION_MAE, FILE_MAE, FILE_MISS = "elevation_mae_deg", "file_mae_deg", "file_miss_pct"
MATCHED = ("matched_mae_deg", "miss_pct", "false_alarm_pct")
CLOSE_DEG, CLOSE_SHARE, GREAT_CIRCLE_MAE = 5, "within_5_deg_pct", "great_circle_mae_deg"
SCORER_REVISION = 2
"""Raised whenever the same tracks would get another score, so that sweeps score again."""
SCORED_BY_TAG, TRAINING_KEY_TAG = "vaessl.scored_by", "vaessl.training_key"
REPLACES_TAG, FILES_KEY_TAG = "vaessl.replaces", "vaessl.files_key"
LAST_USED_TAG, SOURCE_PATH_TAG = "vaessl.last_used_s", "source_path"
SHARE_OF_THE_SET = "share_of_the_set_pct"
HEARD_TESTS_TAG, CONVENTION_TAG = "tests_heard_without_labels", "fits_better"
TEST_PLACE_TAG, DEFAULT_LABELS_TAG = "vaessl.test_place", "vaessl.default_labels"
DIRECTIONS_PARAM, LABELS_IN_ALL = "labelled_directions", "labels_in_all"
# Runs that differ only in these, or in those that their tag names, compete for one table entry.
TUNED_SETTINGS, SEARCHED_TAG = ("alpha", "learning_rate"), "searched"

State = Literal["running", "finished", "pruned", "failed", "interrupted"]


def scored_by(has_audio: bool) -> str:
    """The revisions of the code that scores. Windows alone never pass through the engine."""
    return f"scorer {SCORER_REVISION}" + f", engine {tuning.ENGINE_REVISION}" * has_audio


def written_count(labels: int | None) -> int | str:
    return "all" if labels is None else labels


class Storable(BaseModel):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")


class CurvePoint(Storable):
    step: int
    metrics: dict[str, float]


class Outcome(Storable):
    """Of fitting, or of scoring, which makes no model."""

    metrics: dict[str, float]
    artifacts: dict[str, bytes]
    model: dict[str, bytes] = {}


@dataclass(frozen=True, eq=False)
class RunRecord:
    """A tracked run of one cell."""

    run_id: str
    name: str
    state: str
    params: dict[str, str]
    tags: dict[str, str]
    metrics: dict[str, float]
    started_s: float = 0

    @property
    def last_used_s(self) -> float:
        return float(self.tags.get(LAST_USED_TAG, self.started_s))

    @property
    def searched(self) -> list[str]:
        """The settings that its sweep varied, if it has validation labels to choose them by."""
        return self.tags.get(SEARCHED_TAG, "").split() * (SELECTION_ACCURACY in self.metrics)

    @property
    def scored_by(self) -> str:
        return self.tags[SCORED_BY_TAG]

    @property
    def source_key(self) -> str:
        return self.tags["vaessl.source_key"]

    @property
    def cases(self) -> list[tuple[str, str, str]]:
        """The name, the role and the key of each."""
        roles = json.loads(self.tags["vaessl.roles"]).items()
        return [(name, role, self.tags.get(f"features.{name}", "")) for name, role in roles]

    def within_deg(self, case: str) -> float:
        return float(self.params.get(f"{case}/within_deg", WITHIN_DEG))

    @property
    def curves(self) -> dict[str, Curve]:
        written = json.loads(self.tags["vaessl.curves"])
        return {name: Curve(key=key, values=values) for name, (key, values) in written.items()}

    @property
    def plain_cases(self) -> list[str]:
        """The cases that are not points of a curve."""
        points = {case for name, curve in self.curves.items() for case in curve.cases(name)}
        return [case for case in json.loads(self.tags["vaessl.roles"]) if case not in points]
