"""What a user gives `evaluate` to score, and the cell that each becomes on a data set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from vaessl.core.array import Array
from vaessl.core.digests import digest
from vaessl.core.errors import InputError, listed, redact, warn
from vaessl.core.tracks.table import NO_TRACKS, Tracks
from vaessl.experiments.datasets.dataset import Dataset
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.datasets.stretches import tracks_digest
from vaessl.experiments.scoring.cell import Cell, EstimatesCell, StoredCell
from vaessl.experiments.scoring.conventions import better_convention
from vaessl.experiments.scoring.estimating import Model
from vaessl.io.audio.band import Band
from vaessl.io.labels.estimates import names_estimates, read_estimates
from vaessl.io.labels.tracks import NamedTracks
from vaessl.methods.locating.offline import refuse_band
from vaessl.methods.registry import method_settings, method_type, methods_named
from vaessl.methods.saving import description_of, from_files, maker_of
from vaessl.workflows.models import (
    GivenModel,
    as_stated,
    names_a_method,
    stored_files,
)
from vaessl.workflows.running import LeftOut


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


def read_entrants(models: Sequence[GivenModel], own_methods: Sequence[str]) -> list[Entrant]:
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


def with_settings(entrants: list[Entrant], settings: Mapping[str, Any]) -> list[Entrant]:
    """Each method takes those that it has. A stored model keeps its own."""
    methods = [each.method for each in entrants if each.method and each.files is None]
    own = {m: method_settings(m, settings, methods).model_dump(exclude_unset=True) for m in methods}
    if unused := set(settings).difference(*own.values()):
        raise InputError(
            f"no method here takes {listed(sorted(unused))}. Settings are for methods that are "
            "named and need no training; a stored model keeps its own."
        )
    return [replace(e, settings=own.get(e.method, {})) if e.files is None else e for e in entrants]


def cells_of(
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
