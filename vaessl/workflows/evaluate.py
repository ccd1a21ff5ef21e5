"""Scoring models and other programs' estimates on test cases, with no training."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from vaessl.core.array import Array
from vaessl.core.errors import InputError, inform, storage_faults_explained
from vaessl.core.resources import MAX_WORKERS
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.runner.driver import StageProgress
from vaessl.experiments.runner.ledger import Ledger
from vaessl.experiments.runner.workers import LocalWorkers
from vaessl.experiments.scoring.cell import needs_of
from vaessl.experiments.scoring.estimating import note_streams
from vaessl.experiments.scoring.steps import check_device
from vaessl.io.arrays import GivenArray, GivenChannels, given_channels, in_medium, read_array
from vaessl.io.audio.band import Band, GivenBand, given_band
from vaessl.io.labels.published import array_for
from vaessl.simulation.scenarios.loading import as_scenario, held_out_scenario, to_be_scored
from vaessl.simulation.scenarios.schema import Scenario
from vaessl.tracking.runs import RunStore
from vaessl.workflows.entrants import Entrant, cells_of, read_entrants, with_settings
from vaessl.workflows.models import (
    GivenMethods,
    GivenModel,
    is_wired_alike,
    own_methods,
)
from vaessl.workflows.running import RunResult, results_of, run_cells


@storage_faults_explained()
def evaluate(
    models: GivenModel | Sequence[GivenModel],
    *,
    test: str | Path | Sequence[str | Path] | None = None,
    scenario: str | Path | Scenario | None = None,
    array: GivenArray = None,
    mic_spacing_m: float | None = None,
    channels: GivenChannels = None,
    within_deg: float | None = None,
    workers: int = 1,
    method: GivenMethods = None,
    band_hz: GivenBand = None,
    speed_of_sound_m_s: float | None = None,
    speech: str | Path | None = None,
    device: str = "cpu",
    progress: StageProgress | None = None,
    timeout_s: float | None = None,
    settings: Mapping[str, Any] | None = None,
) -> list[RunResult]:
    """Score each model on the label files `test`, or a scenario's test cases, and log its runs.

    A model is whatever `locate` takes, or estimates. `method` names those of one's own that made
    any of them, and `settings` are for those that need no training. `within_deg` is the distance of
    a match. What has been scored already is not scored again, so a call that was stopped goes on
    when it is made again. If a model fails, or shows no progress for `timeout_s`, the others still
    run; then it raises `MethodError`.
    """
    report = progress or (lambda stage, done, total: None)
    tests = list(dict.fromkeys(map(Path, [test] if isinstance(test, str | Path) else test or ())))
    if bool(tests) == (scenario is not None):
        raise InputError("give either --test LABELS or --scenario S to score on.")
    if (speech and test) or (scenario and (channels or mic_spacing_m)):
        raise InputError(
            "--channels and --mic-spacing go with --test, and --speech with --scenario."
        )
    if not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers = {workers}: use 1 to {MAX_WORKERS}.")
    if device != "cpu":
        check_device(device)
    if not (names := [models] if isinstance(models, GivenModel) else list(models)):
        raise InputError("nothing to score. Name a model, or a file of estimates.")
    given = with_settings(read_entrants(names, own_methods(method)), settings or {})
    band = given_band(band_hz, "evaluate")
    wired = given_channels(channels, "evaluate")
    chosen = [as_scenario(scenario, speech, array, speed_of_sound_m_s)] if scenario else []
    for labels in tests:
        stated = _array_of(labels, given, array, mic_spacing_m, wired, len(tests) > 1)
        stated = _in_its_medium(stated, given, speed_of_sound_m_s, band)
        chosen.append(held_out_scenario(labels, stated, channels))
    if not chosen[0].named("test"):
        raise InputError(f"the scenario '{chosen[0].name}' has no test case. Add one.")
    store, ended = RunStore(), []
    report("checking the input", 0, 1)
    methods = [each.method for each in given if each.method]
    needs = needs_of(methods, [])._replace(windows=False)
    with closing(LocalWorkers(workers)) as processes:
        processes.prepare(methods)
        plans = [
            DatasetPlan(to_be_scored(s, within_deg), not band.is_chosen, needs) for s in chosen
        ]
        note_streams(methods, plans[0].cases)
        report("checking the input", 1, 1)
        if within_deg is not None and not any(plan.within_deg for plan in plans):
            inform("No source moves or overlaps here, so the distance of a match is not used.")
        sets = {plan: plan.load(partial(report, "test cases"), role="test") for plan in plans}
        for plan, cells in cells_of(given, sets, band).items():
            with (ledger := Ledger.of_an_evaluation(plan, store, cells)).open():
                load = partial(sets.__getitem__, plan)
                ended += run_cells(cells, ledger, processes, load, device, timeout_s, report)
    return results_of(ended, store, of_a_training=False)


def _array_of(
    labels: Path,
    given: list[Entrant],
    array: GivenArray,
    mic_spacing_m: float | None,
    channels: tuple[int, ...] | None,
    is_of_several: bool,
) -> Array:
    """The one that is named, or else a published set's, a model's, or that beside the labels."""
    of_a_model = next((each.array for each in given if each.array), None)
    stated = array_for([labels], array, mic_spacing_m, channels, "evaluate", of_a_model)
    if stated is of_a_model and (beside := labels.parent / "array.csv").is_file():
        if not stated or is_of_several:
            inform(f"Taking the array from {beside}.")
            return read_array(beside, channels)
        if not is_wired_alike(stated, own := read_array(beside, channels or stated.channels)):
            raise InputError(
                f"{beside}: holds {own}, but the model was trained for {stated}, or on other "
                "channels. Train a model for this array, or say with --array which is right."
            )
    if not stated:
        raise InputError(f"{labels}: the geometry is needed. Pass --array A or --mic-spacing M.")
    return stated


def _in_its_medium(
    array: Array, given: list[Entrant], speed_m_s: float | None, band: Band
) -> Array:
    if speed_m_s is None and (of_a_model := next((e.array for e in given if e.array), None)):
        speed_m_s = of_a_model.speed_of_sound_m_s
    return in_medium(array, speed_m_s, "evaluate", band) or array
