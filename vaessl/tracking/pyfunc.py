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

from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.diagnosis.examination import warn_of_faults
from vaessl.engine.pipeline import check_sources
from vaessl.engine.track import follow
from vaessl.errors import InputError
from vaessl.files.arrays import given_speed
from vaessl.files.audio.band import given_band
from vaessl.files.audio.recordings import in_memory
from vaessl.geometry.array import Array
from vaessl.methods.base import Localizer
from vaessl.methods.saving import bundled_method, from_files
from vaessl.tracking.folders import read_model_folder

_COLUMNS = ("time_s", "azimuth_deg", "confidence", "file_azimuth_deg", "file_confidence")
_SOURCE_FIELDS = {
    "id": "long",
    "azimuth_deg": "double",
    "confidence": "double",
    "steady": "boolean",
}


def signature(array: Array) -> ModelSignature:
    """MLflow drops the columns past those declared, such as a recorder's playback channel."""
    source = schema.Object([schema.Property(*field) for field in _SOURCE_FIELDS.items()])
    sources = ColSpec(schema.Array(source), "sources", required=False)
    steady = [ColSpec("boolean", name) for name in ("steady", "file_steady")]
    return ModelSignature(
        inputs=Schema([ColSpec("double")] * max(array.numbers)),
        outputs=Schema([*(ColSpec("double", name) for name in _COLUMNS), sources, *steady]),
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
    def __init__(self, localizer: Localizer, has_steady: bool) -> None:
        """A model that was logged without the columns on steadiness keeps to those it declared."""
        self._localizer, self._has_steady = localizer, has_steady

    def predict(self, audio: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        params, array = params or {}, self._localizer.array
        rate_hz, sources = params.get("sample_rate_hz", SAMPLE_RATE_HZ), params.get("sources", 1)
        try:
            check_sources(self._localizer, sources)
            band = given_band(list(params.get("band_hz", ())) or None, "params")
            band = band.for_a_model(array, given_speed(params.get("speed_of_sound_m_s"), "params"))
            recording = in_memory(np.asarray(audio), rate_hz, array.selection)
            track, summary = follow(self._localizer, recording, sources, band)
        except InputError as error:
            raise MlflowException.invalid_parameter_value(str(error)) from None
        warn_of_faults([summary], summary.array)
        windows = track.time_s, track.window_azimuth_deg, track.window_confidence
        table = pd.DataFrame(
            dict(zip(_COLUMNS, (*windows, track.azimuth_deg, track.confidence), strict=True))
        )
        if sources > 1:
            table["sources"] = [
                [{field: getattr(source, field) for field in _SOURCE_FIELDS} for source in there]
                for there in track.window_sources
            ]
        if self._has_steady:
            table = table.assign(steady=track.window_steady, file_steady=track.steady)
        # A server would write NaN, which is not JSON.
        return table.replace(np.nan, None) if table.isna().any(axis=None) else table


def _load_pyfunc(path: str) -> _Served:
    # MLflow has put the model's own copy of vaessl first. If this is another, a sweep's workers
    # must go on importing this one.
    bundled, running = Path(path).resolve().parents[1] / "code", Path(__file__).resolve().parents[2]
    if bundled != running:
        sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != bundled]
    files = read_model_folder(Path(path), path)
    declared = Model.load(str(bundled.parent)).get_output_schema().input_names()
    return _Served(from_files(files, path, bundled_method(files)), "steady" in declared)
