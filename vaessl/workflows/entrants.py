"""What `evaluate` scores: a method that needs no labels, a stored model, or a file of estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from vaessl.core.array import Array
from vaessl.core.digests import digest
from vaessl.core.errors import InputError, redact, warn
from vaessl.core.tracks.table import NO_TRACKS, Tracks
from vaessl.experiments.datasets.dataset import Dataset
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.datasets.truths import tracks_digest
from vaessl.experiments.scoring.cell import Cell
from vaessl.experiments.scoring.estimating import Model
from vaessl.experiments.scoring.given import EstimatesCell, StoredCell
from vaessl.io.audio.band import Band
from vaessl.io.labels.estimates import SUFFIXES, read_estimates
from vaessl.methods.locating.whole_audio import refuse_band
from vaessl.methods.registry import method_type, methods_named
from vaessl.methods.saving import description_of, from_files, maker_of
from vaessl.workflows.models import GivenModel, as_stated, names_a_method, stored_files


@dataclass(frozen=True)
class Entrant:
    """One of the user's models, before the data is known."""

    name: str
    method: str = ""
    """Empty for a file of estimates."""
    files: dict[str, bytes] | None = None
    array: Array | None = None


def read_entrants(models: Sequence[GivenModel], own_methods: Sequence[str]) -> list[Entrant]:
    """`own_methods` are the user's, which may have made some of them."""
    given = [str(model) if isinstance(model, Path) else model for model in models]
    methods, entrants = methods_named(filter(names_a_method, given)), []
    for model, name in zip(given, map(str, given), strict=True):
        if model in methods and not method_type(methods[model]).is_trained:
            entrants.append(Entrant(methods[model], methods[model]))
        elif Path(name).suffix.lower() in SUFFIXES and not Path(name).is_dir():
            if not Path(name).is_file():
                raise InputError(f"{name}: no such file of estimates. Check the path.")
            entrants.append(Entrant(name))
        else:
            method = maker_of(files := stored_files(name), name, own_methods)
            entrants.append(Entrant(name, method, files, from_files(files, name, method).array))
    return entrants


def cell_of(entrant: Entrant, plan: DatasetPlan, dataset: Dataset, band: Band) -> Cell:
    keys = plan.key, plan.training_key, entrant.method, dict[str, Any](), None, 0
    if not entrant.method:
        tracks = _tracks_in(Path(entrant.name), dataset)
        clips = (clip for case in dataset.cases.values() for clip in case.clips)
        key = digest([tracks_digest(tracks.get(clip.name, NO_TRACKS)) for clip in clips])
        return EstimatesCell(*keys, source=entrant.name, content_key=key, tracks=tracks)
    kind, order = method_type(entrant.method), _order(entrant, plan.array)
    refuse_band(kind, band)
    by_windows = not kind.hears_audio and any(case.by_windows for case in dataset.cases.values())
    if (band.is_chosen or order) and by_windows:
        raise InputError(
            f"{entrant.name}: a band, or microphones in another order, need cases with "
            'scored_as = "recordings".'
        )
    if entrant.files is None:
        return replace(Cell.checked(plan, entrant.method, {}, None, 0), band=band)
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


def _tracks_in(path: Path, dataset: Dataset) -> dict[str, Tracks]:
    clips = {clip.name: clip for case in dataset.cases.values() for clip in case.clips}

    def is_another(file: Path, name: str) -> bool:
        return bool((audio := clips[name].audio) and not audio.is_in(file))

    tables = read_estimates(path, clips, is_another).items()
    return {name: own.checked(dataset.array, clips[name].seconds) for name, own in tables}


def _order(entrant: Entrant, array: Array) -> tuple[int, ...]:
    """Refuses a model of another array."""
    wired = as_stated(entrant.array, array, entrant.name) if entrant.array else array
    order = tuple(map(array.numbers.index, wired.numbers))
    return () if order == tuple(range(array.microphones)) else order
