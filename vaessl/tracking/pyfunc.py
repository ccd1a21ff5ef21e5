"""A model as MLflow loads and serves it: two columns of samples in, a row for each window out."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema

from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.errors import InputError
from vaessl.files.audio import stream_array
from vaessl.locating.track import follow
from vaessl.methods.base import Localizer
from vaessl.methods.saving import from_files
from vaessl.tracking.folders import read_model_folder

_COLUMNS = ("time_s", "azimuth_deg", "confidence", "file_azimuth_deg", "file_confidence")
SIGNATURE = ModelSignature(
    inputs=Schema([ColSpec("double"), ColSpec("double")]),
    outputs=Schema([ColSpec("double", name) for name in _COLUMNS]),
    params=ParamSchema([ParamSpec("sample_rate_hz", "long", SAMPLE_RATE_HZ)]),
)


class _Served:
    def __init__(self, localizer: Localizer) -> None:
        self._localizer = localizer

    def predict(self, audio: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        rate_hz = (params or {}).get("sample_rate_hz", SAMPLE_RATE_HZ)
        try:
            track = follow(self._localizer, stream_array(np.asarray(audio), rate_hz, None), "audio")
        except InputError as error:
            raise MlflowException.invalid_parameter_value(str(error)) from None
        windows = track.time_s, track.window_azimuth_deg, track.window_confidence
        table = pd.DataFrame(
            dict(zip(_COLUMNS, (*windows, track.azimuth_deg, track.confidence), strict=True))
        )
        # A server would write NaN, which is not JSON.
        return table.replace(np.nan, None) if table.isna().any(axis=None) else table


def _load_pyfunc(path: str) -> _Served:
    return _Served(from_files(read_model_folder(Path(path), path), path))
