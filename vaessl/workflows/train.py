"""The main job: train and score several methods, under one parent run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from vaessl.datasets.dataset import Dataset
from vaessl.datasets.plan import DatasetPlan
from vaessl.errors import inform, storage_faults_explained
from vaessl.files.arrays import GivenArray
from vaessl.methods.registry import (
    BASELINE,
    DEFAULT_FOR_RECORDINGS,
    DEFAULT_METHODS,
    method_settings,
    named_by_user,
    settings_with_files,
)
from vaessl.scenarios.loading import as_scenario
from vaessl.scenarios.schema import Scenario
from vaessl.scoring.cell import Cell, needs_of
from vaessl.scoring.estimating import note_streams
from vaessl.scoring.records import RESPONSE_TEXT, written_count
from vaessl.scoring.resuming import Resumable
from vaessl.scoring.steps import check_device
from vaessl.tracking.cells import cell_tags, data_params, log_outcome, log_scenario, scenario_tags
from vaessl.tracking.runs import RunStore

StageProgress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class RunResult:
    method: str
    run_id: str
    model_uri: str
    seconds: float
    metrics: dict[str, float]
    labels: int | None
    """J, or None where all labels were used."""
    baseline: "RunResult | None" = None
    """Of a method trained on recordings, or at J = 0: the run of `pretrained`."""
    response: tuple[str, ...] = ()
    """What it found of the array's response, in sentences."""


@storage_faults_explained()
def train(
    scenario: str | Path | Scenario = "paper",
    *,
    labels: int | None = None,
    methods: Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    speech: str | Path | None = None,
    array: GivenArray = None,
    device: str = "cpu",
    progress: StageProgress | None = None,
    speed_of_sound_m_s: float | None = None,
) -> list[RunResult]:
    """Train, score and log each method. Raises `InputError` on bad input, before any work.

    `labels` is J; by default four a DOA, or all of them for recordings. With 0, only unlabelled
    audio teaches. Each method takes those of the `settings` that it has.
    `progress` is called with a stage, its steps done, and its steps.
    A call that was stopped goes on from its checkpoints when it is made again.
    """
    report = progress or (lambda stage, done, total: None)
    scenario, settings = as_scenario(scenario, speech, array, speed_of_sound_m_s), settings or {}
    methods = [methods] if isinstance(methods, str) else methods
    is_of_a_device = scenario.trains_on_recordings() or labels == 0 or not scenario.named("train")
    default: Sequence[str] = DEFAULT_FOR_RECORDINGS if is_of_a_device else DEFAULT_METHODS
    default = default if scenario.training_case else (BASELINE,)
    # Before the plan, which reads every recording.
    methods = named_by_user(methods or default)
    own = {m: method_settings(m, settings, methods).model_dump(exclude_unset=True) for m in methods}
    own = {method: settings_with_files(method, values) for method, values in own.items()}
    check_device(device)
    store = RunStore()
    report("checking the input", 0, 1)
    plan = DatasetPlan(scenario, needs=needs_of(methods, [labels]))
    cells = [Cell.checked(plan, method, own[method], labels, seed) for method in methods]
    note_streams(methods, plan.cases)
    report("checking the input", 1, 1)

    is_scored = any(case.role != "unlabelled" for case in plan.cases.values())
    wants_baseline = is_of_a_device and is_scored and any(cell.is_trained for cell in cells)
    if wants_baseline and BASELINE not in methods:
        cells.append(Cell.checked(plan, BASELINE, {}, labels, seed))
    for cost in filter(None, (cell.cost(plan, device) for cell in cells)):
        inform(f"{cost} You can stop it; the same command goes on from its last checkpoint.")

    name = f"{scenario.name} J={written_count(cells[0].labels)} seed={seed}"
    tags = scenario_tags(plan) | {"kind": "train"}
    jobs = [Resumable(cell, device) for cell in cells]
    with store.run(name, tags, reopen_id=store.launcher_run_id) as parent_id:
        log_scenario(store, parent_id, plan)
        dataset = plan.load(lambda done, total: report("features", done, total))
        runs = {job.cell.method: _run(store, parent_id, plan, dataset, report, job) for job in jobs}
    for job in jobs:
        job.forget()
    if not wants_baseline:
        return list(runs.values())
    if scenario.trains_on_recordings() and not scenario.named("test"):
        inform(
            "These scores rest only on audio held out from the training recordings: the same room, "
            "positions and day. Expect worse elsewhere; --test scores on other recordings."
        )
    return [
        replace(runs[cell.method], baseline=runs[BASELINE] if cell.is_trained else None)
        for cell in cells[: len(methods)]
    ]


def _run(
    store: RunStore,
    parent_id: str,
    plan: DatasetPlan,
    dataset: Dataset,
    report: StageProgress,
    job: Resumable,
) -> RunResult:
    cell, method = job.cell, str(job.cell.method)
    with store.run(cell.name, cell_tags(cell, plan), parent_id=parent_id) as run_id:
        store.log(run_id, params=cell.params | data_params(plan, dataset, job.device))
        report(method, 0, 1)
        work = job.finish(
            dataset,
            lambda points: store.log(run_id, points=points),
            lambda step, steps: report(method, step, steps + 1),  # Scoring is still to come.
        )
        model_uri = log_outcome(store, run_id, outcome := work.whole_outcome, work.seconds, dataset)
        report(method, 1, 1)
    scores, found = outcome.metrics, outcome.artifacts.get(RESPONSE_TEXT, b"")
    response = tuple(found.decode().splitlines())
    return RunResult(method, run_id, model_uri, work.seconds, scores, cell.labels, None, response)
