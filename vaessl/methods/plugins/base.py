"""A user's `Method` as a `Localizer`: an instance with its settings, and its stored state."""

import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from vaessl.core.errors import InputError
from vaessl.core.tracks.gate import Place, checked_directions
from vaessl.core.tracks.table import Tracks
from vaessl.engine.spectra.windows import Windows
from vaessl.methods.base import Localizer, Progress, TrainingData
from vaessl.methods.plugins import interface
from vaessl.methods.plugins.copies import FileSetting
from vaessl.methods.plugins.loading import Imports
from vaessl.methods.plugins.progress import Reporter

# safetensors has no complex numbers of double precision, so their parts are stored.
_COMPLEX = "#complex"


class Plugin(Localizer):
    title: ClassVar[str]
    method: ClassVar[Any]
    imports: ClassVar[Imports]
    normalisation = "the method's own"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # Never the one that was fitted, so that a run is scored on just what its model holds.
        self.instance = functools.cache(self._new_instance)

    def _new_instance(self, **offered: Any) -> Any:
        """Call it while the method's imports are running."""
        own = {key: self._given_value(value) for key, value in self.settings}
        given = {"speed_of_sound_m_s": self.array.speed_of_sound_m_s} | own
        given |= {"positions_m": self.array.centred_m.copy(), "grid_deg": self.grid_deg.copy()}
        given["learned"] = self._weights
        instance = self.method.__new__(self.method)
        self._offer(instance, device=self.device, **offered)
        vars(instance).update(given)  # Also before `__init__`, which may load a network.
        instance.__init__()
        vars(instance).update(given)
        return instance

    def _given_value(self, setting: Any) -> Any:
        watcher = self.imports.watcher
        if isinstance(setting, FileSetting):  # Its files count in the cell's key.
            watcher.passed_over.add(Path(os.path.normpath(location := setting.location())))
            return location
        if isinstance(setting, str):  # Compiled code may read it, which no watcher sees.
            for folder in (Path(), self.home):
                watcher.note_file(str(folder / setting))
        return setting

    def _offer(self, instance: Any, **attributes: Any) -> None:
        """A method that has its own use for such a name keeps it."""
        for name, value in attributes.items():
            if getattr(self.method, name, None) is getattr(interface.Method, name, None):
                vars(instance)[name] = value

    def fit_on(
        self, data: tuple[Any, ...], progress: Progress, checkpoint: bytes | None, **offered: Any
    ) -> None:
        reporter = Reporter(self.title, progress, checkpoint)
        offered |= {"report": reporter, "resumed": reporter.resumed}
        with self.imports.running():
            instance = self._new_instance(**offered)
            with self.imports.watcher.fitting():
                learned = instance.fit(*data)
        if not isinstance(learned, Mapping):
            raise InputError(f"{self.title}: `fit` must return a dict of numeric arrays, by name.")
        self._weights = {key: as_array(values) for key, values in learned.items()}
        for key, values in self._weights.items():
            if not isinstance(key, str) or values.dtype.kind not in "biufc":
                raise InputError(
                    f"{self.title}: `fit` must return a dict of numeric arrays, by name, but "
                    f"{key!r} is a {type(learned[key]).__name__}."
                )

    def weights(self) -> dict[str, np.ndarray]:
        return {
            key + _COMPLEX * is_complex: np.stack([w.real, w.imag], axis=-1) if is_complex else w
            for key, w in self._weights.items()
            for is_complex in [w.dtype.kind == "c"]
        }

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        self._weights = {
            key.removesuffix(_COMPLEX): w[..., 0] + 1j * w[..., 1] if key.endswith(_COMPLEX) else w
            for key, w in weights.items()
        }


def as_array(values: Any) -> np.ndarray:
    """A copy, of a tensor on any device too. What makes no array of numbers holds objects."""
    if str(getattr(values, "dtype", "")) == "torch.bfloat16":  # NumPy has no such type.
        values = values.float()
    try:
        return np.array(values.numpy(force=True) if hasattr(values, "detach") else values)
    except (TypeError, ValueError, RuntimeError):
        return np.array(None)


def place_in(where: str) -> Place:
    return lambda column, row: f"{where}: {column}[{row}]"


def numeric_columns(
    given: Mapping[str, object], where: str, rows: int, row_name: str
) -> dict[str, np.ndarray]:
    columns = {}
    for name, returned in given.items():
        values = as_array(returned)
        try:
            if values.dtype.kind == "c" or (returned is not None and values.tolist() is None):
                raise TypeError
            columns[name] = values.astype(float)  # None becomes NaN.
        except (TypeError, ValueError):
            raise InputError(f"{where}: {name} holds more than numbers and NaN.") from None
        if values.shape != (rows,):
            raise InputError(
                f"{where}: {name} has the shape {values.shape}, for {rows} {row_name}s. Give a "
                f"value for each {row_name}."
            )
    return columns


class WindowsPlugin(Plugin):
    def fit(self, data: TrainingData, progress: Progress, checkpoint: bytes | None = None) -> None:
        labelled, validation = (_shown(w, w.azimuth_deg) for w in (data.labelled, data.validation))
        shown = labelled, _shown(data.unlabelled), validation, data.seed
        self.fit_on(shown, progress, checkpoint)

    def estimate(self, windows: Windows) -> Tracks:
        with self.imports.running():
            returned = self.instance().estimate(_shown(windows))
        where = f"{self.title}: `estimate`"
        try:
            azimuth_deg, confidence = returned
        except (TypeError, ValueError):
            raise InputError(f"{where} must return two arrays: azimuths and confidences.") from None
        given = {"azimuth_deg": azimuth_deg, "confidence": confidence}
        columns = numeric_columns(given, where, len(windows), "window")
        found = checked_directions(Tracks.of(**columns), self.array, place_in(where))
        if np.isnan(found.sounding().confidence).any():
            raise InputError(f"{where}: confidence is NaN for a source. Use 0 to 1.")
        return found._replace(confidence=found.confidence + 0 * found.azimuth_deg)


def _shown(windows: Windows, azimuth_deg: np.ndarray | None = None) -> interface.Windows:
    bare = Windows(windows.frames, windows.starts)
    return interface.Windows(bare, np.arange(len(windows)), azimuth_deg)
