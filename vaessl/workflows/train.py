"""The main job: train and score several methods, under one parent run."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from vaessl.core.errors import inform, storage_faults_explained
from vaessl.experiments.datasets.choosing import LabelChoice
from vaessl.experiments.datasets.dataset import Dataset
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.runner.driver import StageProgress
from vaessl.experiments.runner.ledger import Ledger
from vaessl.experiments.runner.workers import LocalWorkers
from vaessl.experiments.scoring.cell import Cell, needs_of
from vaessl.experiments.scoring.estimating import note_streams
from vaessl.experiments.scoring.steps import check_device
from vaessl.io.arrays import GivenArray
from vaessl.methods.plugins.naming import GivenMethod
from vaessl.methods.registry import (
    BASELINE,
    DEFAULT_FOR_RECORDINGS,
    DEFAULT_METHODS,
    method_settings,
    named_by_user,
    settings_with_files,
)
from vaessl.simulation.scenarios.loading import as_scenario
from vaessl.simulation.scenarios.schema import Scenario
from vaessl.tracking.records import written_count
from vaessl.tracking.runs import RunStore
from vaessl.workflows.report import log_histograms
from vaessl.workflows.running import RunResult, results_of, run_cells


@storage_faults_explained()
def train(
    scenario: str | Path | Scenario = "paper",
    *,
    labels: int | None = None,
    methods: GivenMethod | Sequence[GivenMethod] | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    speech: str | Path | None = None,
    array: GivenArray = None,
    device: str = "cpu",
    progress: StageProgress | None = None,
    speed_of_sound_m_s: float | None = None,
    timeout_s: float | None = None,
    label_choice: LabelChoice = "balanced",
) -> list[RunResult]:
    """Train, score and log each method. Raises `InputError` on bad input, before any work.

    `labels` is J; by default four a DOA, or all of them for recordings. With 0, only unlabelled
    audio teaches. `label_choice` is "balanced" or, blind to the azimuths, "random" or "clusters".
    Each method takes those of the `settings` that it has.
    `progress` is called with a stage, its steps done, and its steps.
    If a method fails, or shows no progress for `timeout_s`, the others still run, and then it
    raises `MethodError`. A call that was stopped goes on when it is made again.
    """
    report = progress or (lambda stage, done, total: None)
    scenario = as_scenario(scenario, speech, array, speed_of_sound_m_s)
    is_of_a_device = scenario.trains_on_a_device() or labels == 0 or not scenario.named("train")
    default: Sequence[str] = DEFAULT_FOR_RECORDINGS if is_of_a_device else DEFAULT_METHODS
    default = default if scenario.training_case else (BASELINE,)
    given = [methods] if isinstance(methods, GivenMethod) else list(methods or default)
    with closing(LocalWorkers(1)) as workers:
        workers.prepare(given)
        own = _own_settings(named_by_user(given), settings or {})
        check_device(device)
        store = RunStore()
        report("checking the input", 0, 1)
        plan = DatasetPlan(scenario, needs=needs_of(own, [labels]))
        cells = [
            Cell.checked(plan, method, own[method], labels, seed, label_choice) for method in own
        ]
        note_streams(own, plan.cases)
        report("checking the input", 1, 1)

        is_scored = any(case.role != "unlabelled" for case in plan.cases.values())
        wants_baseline = is_of_a_device and is_scored and any(cell.is_trained for cell in cells)
        if wants_baseline and BASELINE not in own:
            cells.append(Cell.checked(plan, BASELINE, {}, labels, seed, label_choice))
        for cost in filter(None, (cell.cost(plan, device) for cell in cells)):
            inform(f"{cost} You can stop it; the same command goes on from its last checkpoint.")

        def load() -> Dataset:
            return plan.load(lambda done, total: report("features", done, total))

        ledger = Ledger.of_a_training(plan, store, cells)
        with ledger.open(f"{scenario.name} J={written_count(cells[0].labels)} seed={seed}"):
            ended = run_cells(cells, ledger, workers, load, device, timeout_s, report)
            log_histograms(store, str(ledger.parent_id), [each.run for each in ended])
            runs = {run.method: run for run in results_of(ended, store, of_a_training=True)}
    if not wants_baseline:
        return list(runs.values())
    if scenario.trains_on_a_device() and not (scenario.named("test") or scenario.cross_validated):
        inform(
            "These scores rest only on audio held out from the training data: the same room, "
            "positions and day. Expect worse elsewhere; --test scores on other recordings."
        )
    return [
        replace(runs[cell.method], baseline=runs[BASELINE] if cell.is_trained else None)
        for cell in cells[: len(own)]
    ]


def _own_settings(methods: list[str], settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """They are checked before the plan, which reads every recording."""
    own = {m: method_settings(m, settings, methods).model_dump(exclude_unset=True) for m in methods}
    return {method: settings_with_files(method, values) for method, values in own.items()}
