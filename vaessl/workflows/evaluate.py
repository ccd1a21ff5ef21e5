"""Scoring models and other programs' estimates on test cases, with no training."""

import functools
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path

from vaessl.datasets.dataset import Dataset
from vaessl.datasets.plan import DatasetPlan
from vaessl.errors import InputError, inform, storage_faults_explained
from vaessl.files.arrays import GivenArray, GivenChannels, given_channels, in_medium, read_array
from vaessl.files.audio.band import Band, GivenBand, given_band
from vaessl.files.labels.published import array_for
from vaessl.geometry.array import Array
from vaessl.methods.registry import named_by_user
from vaessl.processes import MAX_WORKERS, pool_of
from vaessl.scenarios.loading import as_scenario, held_out_scenario, matching_within
from vaessl.scenarios.schema import Scenario
from vaessl.scoring.cell import needs_of
from vaessl.scoring.estimating import Estimated, can_score, each_alone, note_streams
from vaessl.scoring.evidence import scored
from vaessl.scoring.hearing import KeptEstimates
from vaessl.scoring.records import SCORED_BY_TAG, RunRecord
from vaessl.scoring.steps import check_device, fit
from vaessl.tracking.cells import data_params, log_outcome, log_scenario
from vaessl.tracking.runs import RunStore
from vaessl.tracks.table import NO_TRACKS
from vaessl.workflows.entrants import Entrant, Given, entrant_of
from vaessl.workflows.models import is_wired_alike
from vaessl.workflows.train import RunResult, StageProgress


@storage_faults_explained()
def evaluate(
    models: str | Path | Sequence[str | Path],
    *,
    test: str | Path | None = None,
    scenario: str | Path | Scenario | None = None,
    array: GivenArray = None,
    mic_spacing_m: float | None = None,
    channels: GivenChannels = None,
    within_deg: float | None = None,
    workers: int = 1,
    method: str | Sequence[str] = (),
    band_hz: GivenBand = None,
    speed_of_sound_m_s: float | None = None,
    speech: str | Path | None = None,
    device: str = "cpu",
    progress: StageProgress | None = None,
) -> list[RunResult]:
    """Score each model on the label file `test`, or on a scenario's test cases, and log its run.

    A model is whatever `locate` takes, or a table of estimates. `method` names those of one's own
    that made any of them. `within_deg` is the distance of a match. What has been scored already is
    not scored again, so a call that was stopped goes on when it is made again.
    """
    report = progress or (lambda stage, done, total: None)
    if (test is None) == (scenario is None):
        raise InputError("give either --test LABELS or --scenario S to score on.")
    if (speech and test) or (scenario and (channels or mic_spacing_m)):
        raise InputError(
            "--channels and --mic-spacing go with --test, and --speech with --scenario."
        )
    if not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers = {workers}: use 1 to {MAX_WORKERS}.")
    if device != "cpu":
        check_device(device)
    own = named_by_user([method] if isinstance(method, str) else method or ())
    names = [models] if isinstance(models, str | Path) else models
    if not (given := [Given.read(str(name), own) for name in names]):
        raise InputError("nothing to score. Name a model, or a file of estimates.")
    band = given_band(band_hz, "evaluate")
    if scenario is not None:
        chosen = as_scenario(scenario, speech, array, speed_of_sound_m_s)
    else:
        assert test is not None
        wired = given_channels(channels, "evaluate")
        stated = _array_of(Path(test), given, array, mic_spacing_m, wired, speed_of_sound_m_s, band)
        chosen = held_out_scenario(Path(test), stated, channels)
    if not chosen.named("test"):
        raise InputError(f"the scenario '{chosen.name}' has no test case. Add one.")
    store = RunStore()
    report("checking the input", 0, 1)
    methods = [each.method for each in given if each.method]
    needs = needs_of(methods, [])._replace(windows=False)
    with pool_of(workers) as pool:
        plan = DatasetPlan(matching_within(chosen, within_deg), not band.is_chosen, needs, pool)
        note_streams(methods, plan.cases)
        report("checking the input", 1, 1)
        if within_deg is not None and not plan.within_deg:
            inform("No source moves or overlaps here, so the distance of a match is not used.")
        dataset = plan.load(lambda done, total: report("test cases", done, total), role="test")
        entrants = [entrant_of(each, plan, dataset, band, device) for each in given]
        runs = [
            _logged_before(store, each) or _run(store, each, plan, dataset, device, pool, report)
            for each in entrants
        ]
    return list(map(_result, runs))


def _array_of(
    labels: Path,
    given: list[Given],
    array: GivenArray,
    mic_spacing_m: float | None,
    channels: tuple[int, ...] | None,
    speed_m_s: float | None,
    band: Band,
) -> Array:
    """The one that is named, or else a published set's, a model's, or that beside the labels."""
    of_a_model = next((each.array for each in given if each.array), None)
    stated = array_for([labels], array, mic_spacing_m, channels, "evaluate", of_a_model)
    if stated is of_a_model and (beside := labels.parent / "array.csv").is_file():
        own = read_array(beside, channels or (stated.channels if stated else None))
        if not stated:
            inform(f"Taking the array from {beside}.")
            stated = own
        elif not is_wired_alike(stated, own):
            raise InputError(
                f"{beside}: holds {own}, but the model was trained for {stated}, or on other "
                "channels. Train a model for this array, or say with --array which is right."
            )
    if not stated:
        raise InputError("the geometry is needed. Pass --array A or --mic-spacing M.")
    if speed_m_s is None and of_a_model:
        speed_m_s = of_a_model.speed_of_sound_m_s
    return in_medium(stated, speed_m_s, "evaluate", band) or stated


def _logged_before(store: RunStore, entrant: Entrant) -> RunRecord | None:
    same = {tag: entrant.tags[tag] for tag in ("vaessl.cell_key", SCORED_BY_TAG)}
    for run in reversed(store.search(same)):
        if run.state == "finished" and run.tags["scenario"] == entrant.tags["scenario"]:
            inform(f"{run.name} was scored on this data before, in the run {run.run_id}.")
            return run
    return None


def _run(
    store: RunStore,
    entrant: Entrant,
    plan: DatasetPlan,
    dataset: Dataset,
    device: str,
    pool: Executor | None,
    report: StageProgress,
) -> RunRecord:
    started, name, model = time.perf_counter(), entrant.tags["variant"], entrant.model
    kept, estimates = model and KeptEstimates(model), dict[str, Sequence[Estimated]]()
    for case_name, case in dataset.cases.items():
        progress = functools.partial(report, f"{name} on {case_name}")
        if not (model and kept):
            tracks = entrant.tracks or {}
            estimates[case_name] = [Estimated(tracks.get(c.name, NO_TRACKS)) for c in case.clips]
        elif not can_score(model.method, case):
            continue
        elif model.hears_whole(case):
            estimates[case_name] = kept.of(case, pool, progress)
        else:
            estimates[case_name] = each_alone(model, case, case.windows, dataset.grid_deg)
            progress(1, 1)
    outcome = scored(estimates, dataset, name)
    if entrant.cell:
        outcome.model = fit(entrant.cell, dataset, device, lambda _: None).model
    seconds = time.perf_counter() - started
    with store.run(name, entrant.tags, seconds_ago=seconds) as run_id:
        store.log(run_id, params=entrant.params | data_params(plan, dataset, device))
        log_scenario(store, run_id, plan)
        log_outcome(store, run_id, outcome, seconds, dataset)
    if kept:
        kept.forget()
    return store.get(run_id)


def _result(run: RunRecord) -> RunResult:
    scores = {name: value for name, value in run.metrics.items() if name != "seconds"}
    model_uri = run.tags.get("model_uri") or run.params["model"]
    return RunResult(
        run.tags["method"], run.run_id, model_uri, run.metrics["seconds"], scores, None
    )
