"""Scoring models and other programs' estimates on test cases, with no training."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from vaessl.core.array import Array
from vaessl.core.digests import digest
from vaessl.core.errors import InputError, inform, listed, redact, storage_faults_explained, warn
from vaessl.core.resources import MAX_WORKERS
from vaessl.core.tracks.table import NO_TRACKS, Tracks
from vaessl.experiments.datasets.dataset import Dataset
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.datasets.stretches import tracks_digest
from vaessl.experiments.runner.driver import StageProgress
from vaessl.experiments.runner.ledger import Ledger
from vaessl.experiments.runner.workers import LocalWorkers
from vaessl.experiments.scoring.cell import Cell, EstimatesCell, StoredCell, needs_of
from vaessl.experiments.scoring.conventions import better_convention
from vaessl.experiments.scoring.estimating import Model, note_streams
from vaessl.experiments.scoring.steps import check_device
from vaessl.io.arrays import GivenArray, GivenChannels, given_channels, in_medium, read_array
from vaessl.io.audio.band import Band, GivenBand, given_band
from vaessl.io.labels.estimates import names_estimates, read_estimates
from vaessl.io.labels.published import array_for
from vaessl.io.labels.tracks import NamedTracks
from vaessl.methods.locating.offline import refuse_band
from vaessl.methods.registry import method_settings, method_type, methods_named
from vaessl.methods.saving import description_of, from_files, maker_of
from vaessl.simulation.scenarios.loading import as_scenario, held_out_scenario, to_be_scored
from vaessl.simulation.scenarios.schema import Scenario
from vaessl.tracking.runs import RunStore
from vaessl.workflows.models import (
    GivenMethods,
    GivenModel,
    as_stated,
    is_wired_alike,
    names_a_method,
    own_methods,
    stored_files,
)
from vaessl.workflows.running import LeftOut, RunResult, results_of, run_cells


@dataclass(frozen=True)
class Entrant:
    """One of the user's models, before the data is known."""

    name: str
    method: str = ""
    """Empty for estimates."""
    files: dict[str, bytes] | None = None
    array: Array | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    tracks: Mapping[str, NamedTracks] = field(default_factory=dict)
    """Its estimates as they are written, by the clip's name."""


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
    given = _with_settings(_entrants(names, own_methods(method)), settings or {})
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
        for plan, cells in _cells_of(given, sets, band).items():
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


def _entrants(models: Sequence[GivenModel], own_methods: Sequence[str]) -> list[Entrant]:
    """`own_methods` are the user's, which may have made some of them."""
    given = [str(model) if isinstance(model, Path) else model for model in models]
    methods, entrants = methods_named(filter(names_a_method, given)), []
    for model, name in zip(given, map(str, given), strict=True):
        if model in methods and not method_type(methods[model]).is_trained:
            entrants.append(Entrant(methods[model], methods[model]))
        elif names_estimates(Path(name)):
            if not Path(name).exists():
                raise InputError(f"{name}: no such file of estimates. Check the path.")
            entrants.append(Entrant(name))
        else:
            method = maker_of(files := stored_files(name), name, own_methods)
            entrants.append(Entrant(name, method, files, from_files(files, name, method).array))
    return entrants


def _cell_of(entrant: Entrant, plan: DatasetPlan, dataset: Dataset, band: Band) -> Cell:
    keys = plan.key, plan.training_key, entrant.method, dict[str, Any](), None, 0
    if not entrant.method:
        tracks = _checked_estimates(entrant, dataset)
        key = digest([tracks_digest(tracks.get(clip.name, NO_TRACKS)) for clip in dataset.clips])
        if way := better_convention(entrant.tracks, dataset):
            warn(f"{entrant.name}: its estimates would fit far better {way}.")
        return EstimatesCell(
            *keys, source=entrant.name, content_key=key, tracks=tracks, fits_better=way
        )
    kind, order = method_type(entrant.method), _order(entrant, plan.array)
    refuse_band(kind, band)
    by_windows = not kind.hears_audio and any(case.by_windows for case in dataset.cases.values())
    if (band.is_chosen or order) and by_windows:
        raise InputError(
            f"{entrant.name}: a band, or microphones in another order, need cases with "
            'scored_as = "recordings".'
        )
    if entrant.files is None:
        return replace(Cell.checked(plan, entrant.method, entrant.settings, None, 0), band=band)
    name = redact(entrant.name)
    model = Model(entrant.method, entrant.files, plan.array, band, order)
    if not (heard := description_of(entrant.files).get("trained_on_audio")) and kind.is_trained:
        warn(
            f"{name}: does not record what it was trained on. See that the test audio is new to it."
        )
    heard_tests = plan.tests_among(heard, name) if heard else ()
    return StoredCell(
        *keys, band=band, heard_tests=heard_tests, source=name, content_key=model.key, stored=model
    )


def _cells_of(
    entrants: list[Entrant], sets: Mapping[DatasetPlan, Dataset], band: Band
) -> dict[DatasetPlan, list[Cell]]:
    clips = {clip.name: clip for dataset in sets.values() for clip in dataset.clips}
    cells, left_out = {plan: list[Cell]() for plan in sets}, LeftOut(len(sets))

    def is_another(file: Path, name: str) -> bool:
        return bool((audio := clips[name].audio) and not audio.is_in(file))

    for entrant in entrants:
        if not entrant.method:
            entrant = replace(entrant, tracks=read_estimates(Path(entrant.name), clips, is_another))
        for plan, dataset in sets.items():
            with left_out.trying(entrant.name, plan.scenario.name):
                cells[plan].append(_cell_of(entrant, plan, dataset, band))
    left_out.conclude()
    return cells


def _with_settings(entrants: list[Entrant], settings: Mapping[str, Any]) -> list[Entrant]:
    """Each method takes those that it has. A stored model keeps its own."""
    methods = [each.method for each in entrants if each.method and each.files is None]
    own = {m: method_settings(m, settings, methods).model_dump(exclude_unset=True) for m in methods}
    if unused := set(settings).difference(*own.values()):
        raise InputError(
            f"no method here takes {listed(sorted(unused))}. Settings are for methods that are "
            "named and need no training; a stored model keeps its own."
        )
    return [replace(e, settings=own.get(e.method, {})) if e.files is None else e for e in entrants]


def _checked_estimates(entrant: Entrant, dataset: Dataset) -> dict[str, Tracks]:
    own = {clip.name: clip for clip in dataset.clips if clip.name in entrant.tracks}
    if not own:
        raise InputError(f"{entrant.name}: names none of its recordings.")
    if lacking := [clip.name for clip in dataset.clips if clip.name not in own]:
        warn(f"{entrant.name}: has no rows of {listed(lacking)}, which count as missed.")
    return {name: entrant.tracks[name].checked(dataset.array, own[name].seconds) for name in own}


def _order(entrant: Entrant, array: Array) -> tuple[int, ...]:
    """Refuses a model of another array."""
    wired = as_stated(entrant.array, array, entrant.name) if entrant.array else array
    order = tuple(map(array.numbers.index, wired.numbers))
    return () if order == tuple(range(array.microphones)) else order
