"""Cells of what has been made already: a stored model, or another program's estimates."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from vaessl.core.array import Array
from vaessl.core.digests import digest
from vaessl.core.tracks.table import Tracks
from vaessl.experiments.scoring.cell import Cell
from vaessl.experiments.scoring.estimating import Model
from vaessl.tracking.records import TRAINING_KEY_TAG, Outcome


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

    def model(self, fitted: Outcome, array: Array, device: str) -> Model:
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

    @property
    def params(self) -> dict[str, Any]:
        return {"method": Path(self.source).name, "model": self.source}

    @property
    def tags(self) -> dict[str, Any]:
        keys = {"vaessl.cell_key": self.key, TRAINING_KEY_TAG: self.training_key}
        return keys | {
            "method": Path(self.source).name,
            "variant": self.variant,
            "vaessl.revision": 1,
        }

    @property
    def variant(self) -> str:
        return self.source
