"""One cell: fit one method with one seed and label count, and score it on every case."""

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from vaessl.conventions import UNTRAINED_STEP_DEG
from vaessl.datasets.cases import CaseData
from vaessl.datasets.dataset import Dataset
from vaessl.diagnosis.gains_and_band import GainsAndBand
from vaessl.drawing import png
from vaessl.engine.pipeline import sources_in
from vaessl.errors import InputError
from vaessl.features.digests import digest
from vaessl.files.arrays import array_file
from vaessl.geometry.array import Array
from vaessl.methods.base import Localizer, Progress, TrainingData, WindowDoas
from vaessl.methods.registry import method_settings, method_type, runs_without_labels
from vaessl.methods.saving import to_files
from vaessl.scoring import figures, metrics
from vaessl.scoring.matching import matched_scores
from vaessl.scoring.records import (
    FIT_SECONDS,
    HELD_OUT_GAIN,
    HISTOGRAMS_FIGURE,
    HISTOGRAMS_FILE,
    RESPONSE_FIGURE,
    RESPONSE_TEXT,
    SELECTION_ACCURACY,
    SELECTION_MAE,
    TUNED_SETTINGS,
    Outcome,
    written_count,
)

if TYPE_CHECKING:  # A worker makes no plan, and would load the room simulator for a second.
    from vaessl.datasets.plan import DatasetPlan


@dataclass(frozen=True)
class Cell:
    data_key: str
    method: str
    settings: dict[str, Any]
    labels: int | None
    """None means all labels."""
    seed: int

    @staticmethod
    def checked(
        plan: "DatasetPlan", method: str, settings: Mapping[str, Any], labels: int | None, seed: int
    ) -> "Cell":
        if not (isinstance(seed, int) and 0 <= seed < 2**32):
            raise InputError(f"seed = {seed!r}: use a whole number from 0 to {2**32 - 1}.")
        values = method_settings(method, settings).model_dump()
        if (count := plan.label_count(labels)) == 0 and not runs_without_labels(method, values):
            raise InputError(
                f"{method} cannot train without labels. Give some, or use vae-ssl-circular with "
                "its pretrained part."
            )
        return Cell(plan.key, method, values, count, seed)

    def localizer(self, grid_deg: np.ndarray, array: Array) -> Localizer:
        settings = method_settings(self.method, self.settings)
        return method_type(self.method)(grid_deg, array, settings)

    def cost(self, plan: "DatasetPlan", device: str) -> str | None:
        """A sentence on how long it will train, if that is long."""
        if self.settings.get("recipe") != "paper":
            return None
        seconds = self.localizer(plan.grid_deg, plan.array).on_device(device).expected_seconds()
        if not seconds:
            return None
        length = f"{seconds / 3600:.1f} hours" if seconds > 5400 else f"{seconds / 60:.1f} minutes"
        return f"{self.variant} trains for {self.settings['steps']:,} steps: about {length} here."

    @property
    def params(self) -> dict[str, Any]:
        """All that the result depends on. A method without training has no J and no seed."""
        split = {"labels": written_count(self.labels), "seed": self.seed}
        trained = method_type(self.method).is_trained
        return {"method": self.method} | (split if trained else {}) | self.settings

    @property
    def key(self) -> str:
        kind = method_type(self.method)
        return digest([self.data_key, self.params, kind.source_key or kind.revision])

    @property
    def variant(self) -> str:
        """The method, with the settings that set it apart from its recipe's defaults."""
        values = self.settings
        recipe = {"recipe": "paper"} if values.get("recipe") == "paper" else {}
        defaults = method_settings(self.method, recipe).model_dump()
        changed = {k: v for k, v in values.items() if v != defaults[k] and k not in TUNED_SETTINGS}
        return " ".join([self.method, *_assignments(recipe | changed)])

    @property
    def name(self) -> str:
        params, default = self.params, method_settings(self.method, {}).model_dump()
        shown = {"J": params.get("labels"), "alpha": params.get("alpha")}
        if params.get("learning_rate") != default.get("learning_rate"):
            shown["learning_rate"] = params["learning_rate"]
        shown["seed"] = params.get("seed")
        return " ".join(
            [self.variant, *_assignments({k: v for k, v in shown.items() if v is not None})]
        )


def _assignments(values: Mapping[str, Any]) -> list[str]:
    return [f"{k}={v:g}" if isinstance(v, float) else f"{k}={v}" for k, v in values.items()]


def check_device(device: str) -> None:
    try:
        torch.zeros(1, device=device).cpu()
    except Exception as error:  # Each backend has its own way to say that it is absent.
        cause = str(error).splitlines()[0].split(". ")[0][:200]
        raise InputError(f"device '{device}' cannot be used: {cause}. Use --device cpu.") from None


def compute(
    cell: Cell, dataset: Dataset, device: str, progress: Progress, checkpoint: bytes | None = None
) -> Outcome:
    started = time.perf_counter()
    is_trained = method_type(cell.method).is_trained
    grid_deg = dataset.labelled_deg(cell.labels, cell.seed) if is_trained else dataset.grid_deg
    localizer = cell.localizer(grid_deg, dataset.array).on_device(device)
    scores: dict[str, float] = {}
    label_index = np.arange(0)
    if is_trained:
        label_index = dataset.label_index(cell.labels, cell.seed)
        validation = dataset.validation(cell.labels, cell.seed)
        labelled = dataset.windows("train").select(label_index)
        data = TrainingData(labelled, dataset.unlabelled(label_index), validation, cell.seed)
        localizer.fit(data, progress, checkpoint)
        frames = (labelled or data.unlabelled).frames
        localizer.trained_on = GainsAndBand.of(frames.level_db.swapaxes(0, 1))
        if validation:
            chosen_on = metrics.score(
                localizer.locate(validation), validation.azimuth_deg, grid_deg
            )
            scores[SELECTION_ACCURACY] = chosen_on["accuracy_pct"]
            scores[SELECTION_MAE] = chosen_on["mae_deg"]
    scores[FIT_SECONDS] = time.perf_counter() - started
    for_recordings = localizer
    if not is_trained:  # There, the labels' coarse grid would be a handicap.
        for_recordings = cell.localizer(
            dataset.array.azimuths_deg(UNTRAINED_STEP_DEG), dataset.array
        )
    case_scores, artifacts = _evaluate(cell, localizer, for_recordings, dataset, label_index)
    artifacts["array.csv"] = array_file(dataset.array)
    if (generated := localizer.generate(grid_deg)) is not None:
        artifacts["generated_phase.png"] = _generated_beside_real(generated, grid_deg, dataset)
    if found := localizer.calibration:
        artifacts[RESPONSE_TEXT] = "\n".join(found.sentences).encode()
        artifacts[RESPONSE_FIGURE] = png(figures.response_figure(found, dataset.array))
        if found.held_out_gain_nats_s is not None:
            scores[HELD_OUT_GAIN] = metrics.rounded(found.held_out_gain_nats_s)
    model = to_files(cell.method, for_recordings)
    return Outcome(metrics=scores | case_scores, artifacts=artifacts, model=model)


def _evaluate(
    cell: Cell,
    localizer: Localizer,
    for_recordings: Localizer,
    dataset: Dataset,
    label_index: np.ndarray,
) -> tuple[dict[str, float], dict[str, bytes]]:
    grid_deg = dataset.grid_deg
    scores: dict[str, float] = {}
    artifacts, by_case, drawn = {}, {}, {}
    for case, data in dataset.cases.items():
        windows = data.windows
        if data.role == "train":
            windows = windows.select(np.setdiff1d(np.arange(len(windows)), label_index))
        # Training recordings are no fair test of methods that trained on all of them.
        if data.role == "unlabelled" or (data.role == "train" and data.pieces) or not windows:
            continue
        if data.mixtures:
            scores |= {f"{case}/{k}": v for k, v in _several_at_once(for_recordings, data).items()}
            continue
        drawn[case] = np.zeros((len(grid_deg), len(grid_deg)))  # Blank, if it reports nothing.
        if data.pieces:
            found, labels_deg, piece = _as_locate_would(for_recordings, data)
        else:
            found, labels_deg, piece = localizer.locate(windows), windows.directions_deg, None
        if not len(true_deg := labels_deg[:, 0]):
            continue
        values = metrics.score(found, true_deg, grid_deg)
        values |= metrics.elevation_score(found.elevation_deg, labels_deg[:, 1], dataset.array)
        if piece is not None:
            values |= metrics.file_scores(found, labels_deg, piece, dataset.array)
        scores |= {f"{case}/{metric}": value for metric, value in values.items()}
        drawn[case] = histograms = metrics.confusion(found, true_deg, grid_deg)
        figure = figures.confusion_figure(histograms, grid_deg, f"{cell.name}: {case}")
        artifacts[f"confusion/{case}.png"] = png(figure)
        by_case[case] = {
            "confusion": histograms.round(4).tolist(),
            "mae_by_coverage_deg": metrics.error_by_coverage(found, true_deg).tolist(),
        }
    if drawn:  # MLflow compares only the artifacts at the top level.
        artifacts[HISTOGRAMS_FIGURE] = png(
            figures.all_confusions_figure(drawn, grid_deg, cell.name)
        )
    summary = {
        "grid_deg": grid_deg.tolist(),
        "coverage": metrics.COVERAGES.tolist(),
        "cases": by_case,
    }
    return scores, artifacts | {HISTOGRAMS_FILE: json.dumps(summary).encode()}


def _several_at_once(localizer: Localizer, data: CaseData) -> dict[str, float]:
    """Every method is told the most that sound at once anywhere in the case."""
    most, frames = max(truth.at_once for truth in data.mixtures), data.windows.frames
    pieces = (
        (sources_in(localizer, frames[truth.first : truth.stop], most, data.is_live), truth)
        for truth in data.mixtures
    )
    return matched_scores(pieces, localizer.array)


def _as_locate_would(
    localizer: Localizer, data: CaseData
) -> tuple[WindowDoas, np.ndarray, np.ndarray]:
    """The estimate, true azimuth and elevation, and piece of every window that is not silent."""
    rows = []
    for number, (first, stop, *label_deg) in enumerate(data.pieces):
        found = sources_in(localizer, data.windows.frames[first:stop], is_live=data.is_live)
        estimates = found.azimuth_deg, found.confidence, found.elevation_deg
        columns = np.broadcast_arrays(*estimates, *label_deg, number)
        rows.append(np.stack(columns)[:, ~np.isnan(found.azimuth_deg)])
    table = np.concatenate(rows, axis=1)
    return WindowDoas(*table[:3]), table[3:5].T, table[5]


def _generated_beside_real(generated: np.ndarray, grid_deg: np.ndarray, dataset: Dataset) -> bytes:
    train = dataset.windows("train")
    real = train.gather((train.azimuth_deg == grid_deg[:, None]).argmax(axis=1)).phase
    return png(figures.phase_figure(real[:, :, 0], generated[:, :, 0], grid_deg, dataset.array))
