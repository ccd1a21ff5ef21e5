"""One cell of a comparison: a method with its settings, a label count and a seed, on some data."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from vaessl.core.array import Array
from vaessl.core.digests import digest
from vaessl.core.errors import InputError, raise_faults, unknown
from vaessl.core.tracks.table import Tracks
from vaessl.experiments.datasets.cases import Needs
from vaessl.experiments.datasets.choosing import LABEL_CHOICES, LabelChoice
from vaessl.experiments.scoring.estimating import Model
from vaessl.io.audio.band import WHOLE_BAND, Band
from vaessl.methods.base import Localizer
from vaessl.methods.plugins.naming import OwnMethod
from vaessl.methods.registry import (
    ADDED_SETTINGS,
    RETIRED_SETTINGS,
    by_content,
    method_settings,
    method_type,
    runs_without_labels,
    settings_with_files,
)
from vaessl.tracking.records import (
    CONVENTION_TAG,
    FILES_KEY_TAG,
    HEARD_TESTS_TAG,
    SOURCE_PATH_TAG,
    TRAINING_KEY_TAG,
    TUNED_SETTINGS,
    written_count,
)

if TYPE_CHECKING:  # A worker makes no plan, and would load the room simulator for a second.
    from vaessl.experiments.datasets.dataset import Dataset
    from vaessl.experiments.datasets.plan import DatasetPlan


def needs_of(methods: Iterable[str], label_counts: Iterable[int | None]) -> Needs:
    """J counts windows, so they are needed with a J too."""
    kinds = list(map(method_type, methods))
    of_trained = {kind.hears_audio for kind in kinds if kind.is_trained}
    return Needs(of_trained != {True} or any(label_counts), any(k.hears_audio for k in kinds))


@dataclass(frozen=True)
class Cell:
    data_key: str
    training_key: str
    method: str
    settings: dict[str, Any]
    labels: int | None
    """None means all labels."""
    seed: int
    clips_key: str = ""
    """Of a method that learns from audio, which gets more of the data than windows hold."""
    band: Band = WHOLE_BAND
    heard_tests: tuple[str, ...] = ()
    """The test cases whose audio its training is given without labels."""
    label_choice: LabelChoice = "balanced"
    unlabelled_share: float = 1

    @staticmethod
    def checked(
        plan: "DatasetPlan",
        method: str,
        settings: Mapping[str, Any],
        labels: int | None,
        seed: int,
        label_choice: LabelChoice = "balanced",
        unlabelled_share: float = 1,
    ) -> "Cell":
        if label_choice not in LABEL_CHOICES:
            raise InputError(unknown("label choice", label_choice, LABEL_CHOICES))
        if not (isinstance(seed, int) and 0 <= seed < 2**32):
            raise InputError(f"seed = {seed!r}: use a whole number from 0 to {2**32 - 1}.")
        values = settings_with_files(method, settings)
        kind = method_type(method)
        if kind.is_trained and not plan.scenario.training_case:
            raise InputError(
                f'{method} has nothing to train on. Add a case with role = "train", or score a '
                "stored model with `vaessl evaluate`."
            )
        count = plan.label_count(labels, kind.hears_audio, label_choice)
        if count == 0 and kind.is_trained and not unlabelled_share:
            raise InputError(f"{method} would get neither labels nor unlabelled audio. Give some.")
        if count == 0 and not runs_without_labels(method, values):
            raise InputError(
                f"{method} cannot train without labels. Give some, or use vae-ssl-circular with "
                "its pretrained part."
            )
        if plan.wiring_faults and kind.learns_the_response(values):
            raise_faults(
                [
                    f"{method} would learn a fault as if it were the array. {each}"
                    for each in plan.wiring_faults
                ]
            )
        clips_key = plan.clips_key if kind.hears_audio and kind.is_trained else ""
        heard_tests = plan.tests_heard_with(count, method) if kind.is_trained else ()
        keys = plan.key, plan.training_key
        cell = Cell(*keys, method, values, count, seed, clips_key, heard_tests=heard_tests)
        choice, share = split_of(method, count, label_choice, unlabelled_share)
        return replace(cell, label_choice=choice, unlabelled_share=share)

    def split(self, dataset: "Dataset") -> "Dataset":
        return dataset.split_by(self.label_choice, self.unlabelled_share)

    def model(self, files: dict[str, bytes], array: Array, device: str) -> Model:
        """It runs as it is stored, unless it must fit a band, or read files where they lie."""
        is_made_anew = not self.is_trained and (
            self.band.is_chosen or isinstance(self.method, OwnMethod)
        )
        stored = None if is_made_anew else files or None
        return Model(self.method, stored, array, self.band, (), device, self.settings)

    def localizer(self, grid_deg: np.ndarray, array: Array) -> Localizer:
        settings = method_settings(self.method, self.settings)
        return method_type(self.method)(grid_deg, array, settings)

    def cost(self, plan: "DatasetPlan", device: str) -> str | None:
        """A sentence on how long it will train, if that is long."""
        if not method_type(self.method).trains_for_long(self.settings):
            return None
        seconds = self.localizer(plan.grid_deg, plan.array).on_device(device).expected_seconds()
        length = f"{seconds / 3600:.1f} hours" if seconds > 5400 else f"{seconds / 60:.1f} minutes"
        return f"{self.variant} trains for {self.settings['steps']:,} steps: about {length} here."

    @property
    def is_trained(self) -> bool:
        return method_type(self.method).is_trained

    @property
    def params(self) -> dict[str, Any]:
        """What its fit depends on, beside the data. Without training, J and seed do not count."""
        split = {"labels": written_count(self.labels), "seed": self.seed}
        return (
            {"method": self.method}
            | (split if self.is_trained else {})
            | self.settings
            | self._band
            | self._unusual_split
        )

    @property
    def _unusual_split(self) -> dict[str, Any]:
        own = {"label_choice": self.label_choice, "unlabelled_share": self.unlabelled_share}
        return {name: value for name, value in own.items() if value != getattr(Cell, name)}

    @property
    def _band(self) -> dict[str, str]:
        hertz = f"{self.band.low_hz:g},{self.band.high_hz:g}"
        return {"band_hz": hertz} if self.band.is_chosen else {}

    @property
    def tags(self) -> dict[str, Any]:
        kind = method_type(self.method)
        heard = {HEARD_TESTS_TAG: ", ".join(self.heard_tests)} if self.heard_tests else {}
        return (
            heard
            | self.place_tags
            | {
                "method": self.method,
                "variant": self.variant,
                "vaessl.cell_key": self.key,
                TRAINING_KEY_TAG: self.training_key,
                "vaessl.revision": kind.revision,
                "vaessl.source_key": kind.source_key,
                FILES_KEY_TAG: self.files_key,
            }
        )

    @property
    def place_tags(self) -> dict[str, str]:
        """Where a user's file lies, by which a report tells two of one name apart."""
        if not (isinstance(self.method, OwnMethod) and (code := self.method.code).file):
            return {}
        return {SOURCE_PATH_TAG: Path(os.path.relpath(code.root / code.file)).as_posix()}

    @property
    def key(self) -> str:
        return self.key_on(self.data_key)

    @property
    def fit_key(self) -> str:
        """The same whatever the test cases are."""
        return self.key_on(self.training_key)

    @property
    def files_key(self) -> str:
        """Of the files that it depends on, beyond its source and the cases' keys."""
        return "".join([self.clips_key, *by_content(self.settings).values()])

    def key_on(self, data_key: str, source_key: str = "") -> str:
        """As it would be with other data or, of a user's method, with another source."""
        kind = method_type(self.method)
        params = self.params | by_content(self.settings) | RETIRED_SETTINGS.get(self.method, {})
        params = {
            name: v
            for name, v in params.items()
            if (name, v) not in ADDED_SETTINGS.get(self.method, ())
        }
        version = source_key or kind.source_key if kind.source_key else kind.revision
        return digest([data_key + self.clips_key, params, version])

    @property
    def variant(self) -> str:
        return _with(variant_name(self.method, self.settings) + self._in_band, self._unusual_split)

    @property
    def _in_band(self) -> str:
        return "".join(f" band={hertz}" for hertz in self._band.values())

    @property
    def name(self) -> str:
        split = map(self.params.get, ("labels", "seed"))
        return _with(
            run_name(self.method, self.settings, *split) + self._in_band, self._unusual_split
        )


def split_of(
    method: str, labels: int | None, choice: LabelChoice, share: float
) -> tuple[LabelChoice, float]:
    """As far as they matter to it. Of no labels or all of them, there is no choice."""
    kind = method_type(method)
    return (
        choice if kind.is_trained and labels else "balanced",
        float(share) if kind.is_trained and kind.hears_unlabelled else 1,
    )


def variant_name(method: str, settings: Mapping[str, Any]) -> str:
    """The method, with the settings that give it a row of its own."""
    changed = method_settings(method, settings).changed_from_defaults()
    return _with(method, {k: v for k, v in changed.items() if k not in TUNED_SETTINGS})


def run_name(method: str, settings: Mapping[str, Any], labels: object, seed: object) -> str:
    """Alpha is always shown, as in the paper, and the learning rate if it is not the usual one."""
    rate = settings.get("learning_rate")
    is_usual = rate == getattr(method_settings(method, {}), "learning_rate", None)
    shown = {
        "J": labels,
        "alpha": settings.get("alpha"),
        "learning_rate": None if is_usual else rate,
        "seed": seed,
    }
    return _with(variant_name(method, settings), {k: v for k, v in shown.items() if v is not None})


def _with(name: str, values: Mapping[str, Any]) -> str:
    words = (f"{k}={v:g}" if isinstance(v, float) else f"{k}={v}" for k, v in values.items())
    return " ".join([name, *words])


@dataclass(frozen=True, kw_only=True)
class GivenCell(Cell):
    source: str
    """Its URI or path, as the user wrote it."""
    content_key: str

    @property
    def is_trained(self) -> bool:
        return False

    def key_on(self, data_key: str, source_key: str = "") -> str:
        return digest([data_key, self.variant, self.content_key])

    @property
    def name(self) -> str:
        return self.variant


@dataclass(frozen=True, kw_only=True)
class StoredCell(GivenCell):
    stored: Model

    def model(self, files: dict[str, bytes], array: Array, device: str) -> Model:
        return replace(self.stored, method=self.method, device=device)

    @property
    def params(self) -> dict[str, Any]:
        return super().params | {"model": self.source}

    @property
    def tags(self) -> dict[str, Any]:
        return super().tags | {"model_uri": self.source}

    @property
    def variant(self) -> str:
        brief = re.sub(r"^models:/(m-\w{8})\w{24}$", r"\1", self.source)
        return f"{self.method} model={brief}{self._in_band}"


@dataclass(frozen=True, kw_only=True)
class EstimatesCell(GivenCell):
    """It has no method."""

    tracks: Mapping[str, Tracks]
    """By the clip's name."""
    fits_better: str = ""
    """How they would, if they seem to follow another convention."""

    @property
    def params(self) -> dict[str, Any]:
        return {"method": Path(self.source).name, "model": self.source}

    @property
    def tags(self) -> dict[str, Any]:
        keys = {"vaessl.cell_key": self.key, TRAINING_KEY_TAG: self.training_key}
        keys |= {CONVENTION_TAG: self.fits_better} if self.fits_better else {}
        return keys | {
            "method": Path(self.source).name,
            "variant": self.variant,
            "vaessl.revision": 1,
        }

    @property
    def variant(self) -> str:
        return self.source
