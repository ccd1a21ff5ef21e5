"""A user's `AudioMethod` as a `Localizer`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vaessl.core.errors import InputError, unknown
from vaessl.core.tracks.gate import checked_tracks
from vaessl.core.tracks.table import Tracks
from vaessl.io.audio.decoded import RATE_LIMITS_HZ
from vaessl.methods.base import AudioLocalizer, Progress, TrainingAudio
from vaessl.methods.plugins.base import Plugin, as_array, numeric_columns, place_in
from vaessl.methods.plugins.interface import Clips

_COLUMNS = ("time_s", "azimuth_deg", "confidence", "elevation_deg", "source")


class AudioPlugin(Plugin, AudioLocalizer):
    @staticmethod
    def learns_without_labels(settings: Mapping[str, Any]) -> bool:
        return True

    @property
    def rate_hz(self) -> int:
        rate_hz = getattr(self.settings, "sample_rate_hz", self.method.sample_rate_hz)
        low, high = RATE_LIMITS_HZ
        if not (isinstance(rate_hz, int | float) and low <= rate_hz <= high):
            raise InputError(f"{self.title}: sample_rate_hz = {rate_hz!r}: use {low} to {high}.")
        return round(rate_hz)

    def fit_audio(self, data: TrainingAudio, progress: Progress, checkpoint: bytes | None) -> None:
        parts = data.labelled, data.unlabelled, data.validation
        clips = (Clips(part, self.rate_hz, data.sources) for part in parts)
        self.fit_on((*clips, data.seed), progress, checkpoint, sources=data.sources)

    def hear(self, audio: np.ndarray, sources: int) -> Tracks:
        length_s, where = len(audio) / self.rate_hz, f"{self.title}: `locate`"
        with self.imports.running():
            given = _flat(_named_columns(self.instance(sources=sources).locate(audio), where))
        source, rows = given.pop("source", None), np.size(given.setdefault("time_s", [0]))
        columns = numeric_columns(given, where, rows, "time")
        found = Tracks.of(**columns, source=_numbered(source, rows, where))
        if not rows:
            found = Tracks.of([np.nan], time_s=length_s / 2)
        return checked_tracks(found, self.array, length_s, place_in(where))


def _named_columns(returned: Any, where: str) -> dict[str, Any]:
    if not hasattr(returned, "keys"):  # A DataFrame is no Mapping.
        raise InputError(
            f"{where} returned a {type(returned).__name__}. Return a dict of columns, with time_s "
            "and azimuth_deg."
        )
    given = {name: returned[name] for name in returned.keys() if returned[name] is not None}  # noqa: SIM118
    for name in given.keys() - {*_COLUMNS, "file"}:
        raise InputError(f"{where}: {unknown('column', str(name), _COLUMNS)}")
    if "azimuth_deg" not in given:
        raise InputError(f"{where}: the column azimuth_deg is missing. Add it.")
    if "time_s" not in given and as_array(given["azimuth_deg"]).size != 1:
        raise InputError(f"{where}: the column time_s is missing. Give each azimuth its time.")
    return {name: given[name] for name in _COLUMNS if name in given}


def _flat(given: dict[str, Any]) -> dict[str, Any]:
    """Networks give (times, sources). A single value fills its column."""
    arrays = {name: as_array(values) for name, values in given.items()}
    shape = arrays["azimuth_deg"].shape or arrays.get("time_s", np.zeros(1)).shape or (1,)
    if len(shape) == 2:
        arrays.setdefault("source", np.tile(np.arange(shape[1]), (shape[0], 1)))
    times = arrays.get("time_s", np.zeros(1))
    if times.ndim == 1 and len(times) != shape[0] and "time_s" in given:
        return given  # The fault is named with the shapes that were returned.
    flat = {}
    for name, values in arrays.items():
        if values.shape in ((), shape[:1], shape) and values.tolist() is not None:
            upright = values.reshape(values.shape + (1,) * (len(shape) - values.ndim))
            flat[name] = np.broadcast_to(upright, shape).ravel()
    return given | flat


def _numbered(source: Any, rows: int, where: str) -> np.ndarray | float:
    """From 1, in the order of their names."""
    if source is None:
        return 1.0
    if (names := as_array(source)).shape != (rows,):
        raise InputError(f"{where}: source has the shape {names.shape}, for {rows} times.")
    names = names.astype(str) if names.dtype == object else names
    return np.unique(names, return_inverse=True)[1] + 1.0
