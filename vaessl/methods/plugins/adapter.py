"""A user's `Method` as a `Localizer`, with the settings and stored state that go with one."""

import typing
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pydantic

from vaessl.errors import InputError
from vaessl.features.windows import Windows
from vaessl.geometry import angles
from vaessl.methods.base import Localizer, Progress, Settings, TrainingData
from vaessl.methods.plugins import interface
from vaessl.tracks.table import Tracks

_RUNS_OWN_PARAMS = {"method", "scenario", "array", "labels", "seed", "device"}
# safetensors has no complex numbers of double precision, so their parts are stored.
_COMPLEX = "#complex"


def adapted(name: str, method: object, source_key: str) -> type[Localizer]:
    if not (isinstance(method, type) and issubclass(method, interface.Method)):
        raise InputError(f"{name}: not a subclass of vaessl.Method. See docs/own-method.md.")
    if method.estimate is interface.Method.estimate:
        raise InputError(f"{name}: has no `estimate`. See docs/own-method.md.")
    members = {
        "title": name,
        "method": method,
        "source_key": source_key,
        "settings_type": _settings_of(name, method),
        "is_trained": method.fit is not interface.Method.fit,
    }
    return type(method.__name__, (_Plugin,), members)


def _settings_of(name: str, method: type) -> type[Settings]:
    fields: dict[str, Any] = {
        key: (kind, getattr(method, key))
        for key, kind in typing.get_type_hints(method, include_extras=True).items()
        if hasattr(method, key) and key[0] != "_" and typing.get_origin(kind) is not ClassVar
    }
    for key, (_, default) in fields.items():
        if key in _RUNS_OWN_PARAMS or hasattr(Settings, key):
            raise InputError(f"{name}: a setting cannot be called '{key}'. Rename it.")
        if not isinstance(default, bool | int | float | str | None):
            raise InputError(
                f"{name}: the setting '{key}' must be a number, a string or a bool. If it is a "
                "constant, remove its annotation."
            )
    # So that a default of 1 and a given 1.0 make the same cell.
    checked = type("Checked", (Settings,), {"model_config": {"validate_default": True}})
    return pydantic.create_model("Settings", __base__=checked, **fields)


def _shown(windows: Windows, azimuth_deg: np.ndarray | None = None) -> interface.Windows:
    bare = Windows(windows.frames, windows.starts)
    return interface.Windows(bare, np.arange(len(windows)), azimuth_deg)


class _Plugin(Localizer):
    title: ClassVar[str]
    method: ClassVar[type[interface.Method]]
    normalisation = "the method's own"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._keep({})

    def _keep(self, learned: Mapping[str, np.ndarray]) -> None:
        """A new instance, so that a run is scored on just what its stored model holds."""
        self._instance = self.method()
        given = {"positions_m": self.array.centred_m.copy(), "grid_deg": self.grid_deg.copy()}
        vars(self._instance).update(
            {"speed_of_sound_m_s": self.array.speed_of_sound_m_s}
            | self.settings.model_dump()
            | given,
            learned=learned,
        )

    def fit(self, data: TrainingData, progress: Progress, checkpoint: bytes | None = None) -> None:
        labelled, validation = (_shown(w, w.azimuth_deg) for w in (data.labelled, data.validation))
        learned = self._instance.fit(labelled, _shown(data.unlabelled), validation, data.seed)
        if not isinstance(learned, Mapping) or not all(
            isinstance(key, str) and np.asarray(values).dtype.kind in "biufc"
            for key, values in learned.items()
        ):
            raise InputError(f"{self.title}: `fit` must return a dict of numeric arrays, by name.")
        self._keep({key: np.asarray(values).copy() for key, values in learned.items()})

    def estimate(self, windows: Windows) -> Tracks:
        returned = self._instance.estimate(_shown(windows))
        try:
            azimuth_deg, confidence = found = np.array(returned, float)
            is_sound = found.shape == (2, len(windows)) and np.isfinite(found).all()
        except (TypeError, ValueError):
            is_sound = False
        if not (is_sound and (abs(confidence - 0.5) < 0.5001).all()):
            raise InputError(
                f"{self.title}: `estimate` must return two arrays with a value for each window: "
                "finite azimuths, and confidences from 0 to 1."
            )
        return Tracks.of(angles.wrap(azimuth_deg), confidence.clip(0, 1))

    def weights(self) -> dict[str, np.ndarray]:
        return {
            key + _COMPLEX * is_complex: np.stack([w.real, w.imag], axis=-1) if is_complex else w
            for key, w in self._instance.learned.items()
            for is_complex in [w.dtype.kind == "c"]
        }

    def sound_zero_bytes(self) -> float:
        return np.inf

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        self._keep(
            {
                key.removesuffix(_COMPLEX): w[..., 0] + 1j * w[..., 1]
                if key.endswith(_COMPLEX)
                else w
                for key, w in weights.items()
            }
        )
