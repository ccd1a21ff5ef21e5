"""What is logged of a cell, alike for single runs and for sweeps."""

import json
import os
from collections import defaultdict
from pathlib import Path
from typing import Any

from vaessl.core.digests import digest
from vaessl.experiments.datasets.cases import CaseData
from vaessl.experiments.datasets.dataset import Dataset
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.runner.keeping import Work
from vaessl.experiments.scoring.cell import Cell
from vaessl.io.arrays import array_file
from vaessl.methods.registry import method_type
from vaessl.methods.saving import description_of
from vaessl.simulation.scenarios.loading import is_the_papers
from vaessl.simulation.scenarios.schema import RecordedCase
from vaessl.tracking.models import fetch_model, log_model
from vaessl.tracking.records import (
    DEFAULT_LABELS_TAG,
    FIT_ARTIFACTS,
    FIT_SECONDS,
    LOOKAHEAD_TAG,
    LOOKAHEADS,
    SCORED_BY_TAG,
    SHARE_OF_THE_SET,
    TEST_PLACE_TAG,
    CurvePoint,
    Outcome,
    RunRecord,
    scored_by,
)
from vaessl.tracking.runs import RunStore, ScoredCase, code_version


def scenario_tags(plan: DatasetPlan) -> dict[str, Any]:
    tests = map(plan.scenario.cases.get, plan.scenario.named("test"))
    files = [case.recordings.absolute() for case in tests if isinstance(case, RecordedCase)]
    labels = [Path(*file.parts[-2:]).as_posix() for file in files]
    return code_version() | {
        "vaessl.test_labels": ", ".join(labels[:3]),
        TEST_PLACE_TAG: digest(list(map(os.path.normpath, files))) if files else "",
        "scenario": plan.scenario.name,
        "vaessl.data_key": plan.key,
        "vaessl.roles": json.dumps({name: case.role for name, case in plan.cases.items()}),
        "vaessl.curves": json.dumps(
            {n: [c.key, c.values] for n, c in plan.scenario.curves.items()}
        ),
        "vaessl.published": is_the_papers(plan.scenario),
    }


def plan_scored_by(plan: DatasetPlan) -> str:
    scored = (case for case in plan.cases.values() if case.role in ("test", "validation"))
    return scored_by(not all(case.by_windows for case in scored))


def cell_tags(cell: Cell, plan: DatasetPlan) -> dict[str, Any]:
    own = {f"features.{name}": case.key for name, case in plan.cases.items()}
    own |= {"kind": "cell", SCORED_BY_TAG: plan_scored_by(plan)}
    if cell.method:
        hears_audio = method_type(cell.method).hears_audio
        scored = (c for c in plan.cases.values() if c.role in ("test", "validation"))
        in_files = any(not (case.by_windows or case.is_live) for case in scored)
        own[LOOKAHEAD_TAG] = LOOKAHEADS[2 if hears_audio else in_files]
        if cell.is_trained and cell.labels == plan.label_count(None, hears_audio):
            own[DEFAULT_LABELS_TAG] = "true"
    return scenario_tags(plan) | own | cell.tags


def data_params(plan: DatasetPlan, dataset: Dataset, device: str) -> dict[str, Any]:
    reverberation = {
        f"{name}/rt60_{kind}_s": round(seconds, 3)
        for name, case in dataset.cases.items()
        for kind, seconds in case.rt60_s.items()
    }
    within = {f"{name}/within_deg": f"{degrees:g}" for name, degrees in plan.within_deg.items()}
    shares = {name: case.share for name, case in dataset.cases.items() if case.share < 1}
    within |= {f"{name}/{SHARE_OF_THE_SET}": f"{100 * own:.3g}" for name, own in shares.items()}
    data = {"scenario": plan.scenario.name, "array": plan.array, "device": device}
    return within | data | reverberation


def log_scenario(store: RunStore, run_id: str, plan: DatasetPlan) -> None:
    description = plan.scenario.model_dump_json(indent=2).encode()
    store.log_files(run_id, {"scenario.json": description, "array.csv": array_file(plan.array)})


def log_outcome(
    store: RunStore, run_id: str, outcome: Outcome, seconds: float, dataset: Dataset
) -> None:
    store.log_files(run_id, outcome.artifacts)
    model_id = log_model(store, run_id, outcome.model).model_id if outcome.model else None
    cases = [_described(name, case) for name, case in dataset.cases.items()]
    store.log_scores(run_id, outcome.metrics | {"seconds": seconds}, cases, model_id)


def logged_fit(store: RunStore, run: RunRecord) -> Work:
    """A run's training, as it stood before it was scored. Raises if its model is lost."""
    cases = {name for name, *_ in run.cases}
    points = defaultdict[int, dict[str, float]](dict)
    for key in (key for key in run.metrics if "/" in key and key.split("/")[0] not in cases):
        for step, value in store.history(run.run_id, key).items():
            points[step][key] = value
    curve = [CurvePoint(step=step, metrics=values) for step, values in sorted(points.items())]
    used = store.used_by(run) or {}
    if run.state == "pruned":
        return Work(curve=curve, used=used, is_pruned=True)
    scores = {key: v for key, v in run.metrics.items() if "/" not in key and key != "seconds"}
    files = {name: found for name in FIT_ARTIFACTS if (found := store.read(run.run_id, name))}
    fitted = Outcome(metrics=scores, artifacts=files, model=fetch_model(run.tags["model_uri"]))
    description = description_of(fitted.model)
    own = {
        "used": used or description.get("used", {}),
        "libraries": description.get("libraries", []),
    }
    return Work(seconds=scores[FIT_SECONDS], curve=curve, outcome=fitted, **own)


def _described(name: str, case: CaseData) -> ScoredCase:
    windows = {"num_rows": len(case.windows), "frames": len(case.windows.frames)}
    profile = windows if case.windows else {"num_rows": len(case.clips)}
    return ScoredCase(name, case.key, case.role, profile)
