"""A model as MLflow loads and serves it: a column a channel in, a row a window out.

Logged models name this module as their loader, so its path must never change.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import Model, ModelSignature
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema, schema

from vaessl.checks.examination import warn_of_faults
from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.errors import InputError
from vaessl.io.arrays import given_speed
from vaessl.io.audio.band import given_band
from vaessl.io.audio.recordings import in_memory
from vaessl.methods.base import Localizer
from vaessl.methods.locating.offline import Source, check_sources, follow
from vaessl.methods.saving import bundled_method, from_files
from vaessl.tracking.folders import read_model_folder

_COLUMNS = {
    "time_s": "time_s",
    "azimuth_deg": "window_azimuth_deg",
    "confidence": "window_confidence",
    "file_azimuth_deg": "azimuth_deg",
    "file_confidence": "confidence",
    "sources": "window_sources",
    "steady": "window_steady",
    "file_steady": "steady",
    "elevation_deg": "window_elevation_deg",
    "file_elevation_deg": "elevation_deg",
}
"""The field of a `Track` that each column holds."""
_SOURCE_FIELDS = [
    schema.Property("id", "long"),
    schema.Property("azimuth_deg", "double"),
    schema.Property("confidence", "double", required=False),
    schema.Property("steady", "boolean"),
    schema.Property("elevation_deg", "double", required=False),
]


def signature(array: Array) -> ModelSignature:
    """MLflow drops the columns past those declared, such as a recorder's playback channel."""

    def column(name: str) -> ColSpec:
        if name == "sources":
            return ColSpec(schema.Array(schema.Object(_SOURCE_FIELDS)), name, required=False)
        return ColSpec("boolean" if name.endswith("steady") else "double", name)

    return ModelSignature(
        inputs=Schema([ColSpec("double")] * max(array.numbers)),
        outputs=Schema(list(map(column, _COLUMNS))),
        params=ParamSchema(
            [
                ParamSpec("sample_rate_hz", "long", SAMPLE_RATE_HZ),
                ParamSpec("sources", "long", 1),
                ParamSpec("band_hz", "double", [], shape=(-1,)),
                ParamSpec("speed_of_sound_m_s", "double", array.speed_of_sound_m_s),
            ]
        ),
    )


class _Served:
    def __init__(self, localizer: Localizer, declared: set[str]) -> None:
        """A model of an earlier release keeps to the columns that it declared."""
        self._localizer, self._declared = localizer, declared

    def predict(self, audio: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        params, array = params or {}, self._localizer.array
        rate_hz, sources = params.get("sample_rate_hz", SAMPLE_RATE_HZ), params.get("sources", 1)
        try:
            check_sources(self._localizer, sources)
            recording = in_memory(np.asarray(audio), rate_hz, array.selection)
            band = given_band(list(params.get("band_hz", ())) or None, "params").at_rate(rate_hz)
            band = band.for_a_model(array, given_speed(params.get("speed_of_sound_m_s"), "params"))
            track, summary = follow(self._localizer, recording, sources, band)
        except InputError as error:
            raise MlflowException.invalid_parameter_value(str(error)) from None
        warn_of_faults([summary], summary.array)
        columns = {name: getattr(track, field) for name, field in _COLUMNS.items()}
        columns["sources"] = [list(map(_as_row, there)) for there in track.window_sources]
        shown = self._declared | {"sources"} if sources > 1 else self._declared - {"sources"}
        table = pd.DataFrame({name: values for name, values in columns.items() if name in shown})
        # A server would write NaN, which is not JSON. Columns without any stay numbers.
        gaps = table.columns[table.isna().any()]
        return table.assign(**{name: table[name].replace(np.nan, None) for name in gaps})


def _as_row(source: Source) -> dict[str, Any]:
    values = {field.name: getattr(source, field.name) for field in _SOURCE_FIELDS}
    return {name: None if pd.isna(value) else value for name, value in values.items()}


def _load_pyfunc(path: str) -> _Served:
    # MLflow has put the model's own copy of vaessl first. If another is running, a sweep's workers
    # must go on importing that one.
    bundled = Path(path).resolve().parents[1] / "code"
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != bundled]
    files = read_model_folder(Path(path), path)
    declared = Model.load(str(bundled.parent)).get_output_schema().input_names()
    return _Served(from_files(files, path, bundled_method(files, path)), set(declared))
