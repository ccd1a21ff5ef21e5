"""What `evaluate` scores: a method that needs no labels, a stored model, or a file of estimates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from vaessl.datasets.dataset import Dataset
from vaessl.datasets.plan import DatasetPlan
from vaessl.datasets.truths import tracks_digest
from vaessl.engine.whole_audio import refuse_band
from vaessl.errors import InputError, redact
from vaessl.features.digests import digest
from vaessl.files.audio.band import Band
from vaessl.files.labels.estimates import SUFFIXES, read_estimates
from vaessl.geometry.array import Array
from vaessl.methods.registry import method_type
from vaessl.methods.saving import from_files, stored_method
from vaessl.scoring.cell import Cell
from vaessl.scoring.estimating import Model
from vaessl.tracking.cells import cell_tags, scoring_tags
from vaessl.tracks.table import NO_TRACKS, Tracks
from vaessl.workflows.models import as_stated, stored_files, untrained_method


@dataclass(frozen=True)
class Given:
    """One of the user's models, before the data is known."""

    name: str
    method: str | None = None
    """None for a file of estimates."""
    files: dict[str, bytes] | None = None
    array: Array | None = None

    @staticmethod
    def read(name: str, own_methods: Sequence[str]) -> "Given":
        """`own_methods` are the user's, which may have made it."""
        if method := untrained_method(name):
            return Given(name, method)
        if Path(name).suffix.lower() in SUFFIXES and not Path(name).is_dir():
            if not Path(name).is_file():
                raise InputError(f"{name}: no such file of estimates. Check the path.")
            return Given(name)
        files = stored_files(name)
        own = {method.rpartition(":")[2]: method for method in own_methods}
        method = own.get(stored_method(files, name).rpartition(":")[2])
        return Given(
            name, method or stored_method(files, name), files, from_files(files, name, method).array
        )


@dataclass(frozen=True)
class Entrant:
    """The same, checked against the data, and with all that its run is known by."""

    tags: dict[str, Any]
    params: dict[str, Any]
    model: Model | None = None
    tracks: dict[str, Tracks] | None = None
    """Of a file of estimates, by the clip's name."""
    cell: Cell | None = None
    """Of a method without labels, whose model is logged as `train` would log it."""


def entrant_of(
    given: Given, plan: DatasetPlan, dataset: Dataset, band: Band, device: str
) -> Entrant:
    if given.method is None:
        tracks = _tracks_in(Path(given.name), dataset)
        names = [clip.name for case in dataset.cases.values() for clip in case.clips]
        key = digest([tracks_digest(tracks.get(name, NO_TRACKS)) for name in names])
        tags = _tags(plan, Path(given.name).name, given.name, key)
        return Entrant(tags, {"method": tags["method"], "model": given.name}, tracks=tracks)
    model = Model(given.method, given.files, plan.array, band, _order(given, plan.array), device)
    refuse_band(method_type(given.method), band)
    if (band.is_chosen or model.order) and not all(map(model.hears_whole, dataset.cases.values())):
        raise InputError(
            f"{given.name}: a band, or microphones in another order, need cases with "
            'scored_as = "recordings".'
        )
    hertz = f"{band.low_hz:g},{band.high_hz:g}"
    in_band, params = (f" band={hertz}", {"band_hz": hertz}) if band.is_chosen else ("", {})
    if given.files is None:
        cell = Cell.checked(plan, given.method, {}, None, 0)
        tags = cell_tags(cell, plan) | {"variant": cell.variant + in_band}
        tags["vaessl.cell_key"] = digest([cell.key, hertz]) if in_band else cell.key
        return Entrant(
            tags, cell.params | params, replace(model, settings=cell.settings), cell=cell
        )
    name = redact(given.name)
    brief = re.sub(r"^models:/(m-\w{8})\w{24}$", r"\1", name)
    tags = _tags(plan, given.method, f"{given.method} model={brief}{in_band}", model.key)
    tags |= {"vaessl.revision": method_type(given.method).revision, "model_uri": name}
    return Entrant(tags, {"method": given.method, "model": name} | params, model)


def _tracks_in(path: Path, dataset: Dataset) -> dict[str, Tracks]:
    clips = {clip.name: clip for case in dataset.cases.values() for clip in case.clips}

    def is_another(file: Path, name: str) -> bool:
        return bool((audio := clips[name].audio) and not audio.is_in(file))

    tables = read_estimates(path, clips, is_another).items()
    return {name: own.checked(dataset.array, clips[name].seconds) for name, own in tables}


def _tags(plan: DatasetPlan, method: str, variant: str, content_key: str) -> dict[str, Any]:
    return scoring_tags(plan) | {
        "method": method,
        "variant": variant,
        "vaessl.cell_key": digest([plan.key, variant, content_key]),
        "vaessl.revision": 1,
    }


def _order(given: Given, array: Array) -> tuple[int, ...]:
    """Refuses a model of another array."""
    wired = as_stated(given.array, array, given.name) if given.array else array
    order = tuple(map(array.numbers.index, wired.numbers))
    return () if order == tuple(range(array.microphones)) else order
