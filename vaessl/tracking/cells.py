"""What is logged of a cell, alike for single runs and for sweeps."""

import functools
import json
import subprocess
import time
from pathlib import Path
from typing import Any

from mlflow import entities
from mlflow.entities import DatasetInput, InputTag, Metric

from vaessl import __version__
from vaessl.datasets.cases import CaseData
from vaessl.datasets.dataset import Dataset
from vaessl.datasets.plan import DatasetPlan
from vaessl.files.arrays import array_file
from vaessl.methods.registry import method_type
from vaessl.scenarios.loading import is_the_papers
from vaessl.scoring.cell import Cell
from vaessl.scoring.records import MATCH_TOLERANCE_DEG, Outcome
from vaessl.tracking.models import log_model
from vaessl.tracking.runs import RunStore


def scenario_tags(plan: DatasetPlan) -> dict[str, Any]:
    return code_version() | {
        "scenario": plan.scenario.name,
        "vaessl.data_key": plan.key,
        "vaessl.roles": json.dumps({name: case.role for name, case in plan.cases.items()}),
        "vaessl.curves": json.dumps(
            {n: [c.key, c.values] for n, c in plan.scenario.curves.items()}
        ),
        "vaessl.published": is_the_papers(plan.scenario),
    }


def cell_tags(cell: Cell, plan: DatasetPlan) -> dict[str, Any]:
    return scenario_tags(plan) | {
        "kind": "cell",
        "method": cell.method,
        "variant": cell.variant,
        "vaessl.cell_key": cell.key,
        "vaessl.revision": method_type(cell.method).revision,
        "vaessl.source_key": method_type(cell.method).source_key,
        **{f"features.{name}": case.key for name, case in plan.cases.items()},
    }


def cell_params(cell: Cell, plan: DatasetPlan, dataset: Dataset, device: str) -> dict[str, Any]:
    reverberation = {
        f"{name}/rt60_{kind}_s": round(seconds, 3)
        for name, case in dataset.cases.items()
        for kind, seconds in case.rt60_s.items()
    }
    is_mixed = any(case.mixtures for case in dataset.cases.values())
    return (
        cell.params
        | ({"match_tolerance_deg": MATCH_TOLERANCE_DEG} if is_mixed else {})
        | {"scenario": plan.scenario.name, "array": plan.array, "device": device}
        | reverberation
    )


def log_scenario(store: RunStore, run_id: str, plan: DatasetPlan) -> None:
    description = plan.scenario.model_dump_json(indent=2).encode()
    store.log_files(run_id, {"scenario.json": description, "array.csv": array_file(plan.array)})


def log_outcome(
    store: RunStore, run_id: str, outcome: Outcome, seconds: float, dataset: Dataset
) -> str:
    """Each case is a dataset, and its scores belong to the model. Returns the model's URI."""
    store.log_files(run_id, outcome.artifacts)
    model = log_model(store, run_id, outcome.model)
    inputs = {name: _as_input(name, case) for name, case in dataset.cases.items()}
    store.client.log_inputs(run_id, list(inputs.values()))
    now_ms, metrics = int(time.time() * 1000), []
    for key, value in (outcome.metrics | {"seconds": seconds}).items():
        case = inputs.get(key.rpartition("/")[0])
        on = (case.dataset.name, case.dataset.digest) if case else (None, None)
        metrics.append(Metric(key, value, now_ms, 0, model.model_id, *on))
    store.client.log_batch(run_id, metrics)
    return model.model_uri


def _as_input(name: str, case: CaseData) -> DatasetInput:
    source = json.dumps({"tags": {"features": case.key}})
    profile = json.dumps({"num_rows": len(case.windows), "frames": len(case.windows.frames)})
    described = entities.Dataset(name, case.key, "code", source, profile=profile)
    return DatasetInput(described, [InputTag("mlflow.data.context", case.role)])


@functools.cache
def code_version() -> dict[str, str]:
    tags = {"vaessl.version": __version__}
    if (checkout := Path(__file__).parents[2]).joinpath(".git").exists():
        command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        try:
            described = subprocess.run(
                command, cwd=checkout, capture_output=True, text=True, check=True
            )
        except (OSError, subprocess.CalledProcessError):
            return tags
        commit, _, dirty = described.stdout.strip().partition("-")
        tags |= {
            "mlflow.source.git.commit": commit,
            "mlflow.source.git.dirty": str(bool(dirty)).lower(),
        }
    return tags
