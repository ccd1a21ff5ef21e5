"""A trained method as files, with no pickle: a description, the weights, and a user's source."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import safetensors.numpy

from vaessl.conventions import SPEED_OF_SOUND_M_S
from vaessl.diagnosis.gains_and_band import GainsAndBand
from vaessl.errors import InputError, warn
from vaessl.features.stft import STFT
from vaessl.geometry.array import Array
from vaessl.methods.base import Localizer
from vaessl.methods.plugins.loading import FileMethod, names_a_file
from vaessl.methods.registry import is_known, method_settings, method_type

MODEL_FORMAT = 4
DESCRIPTION, WEIGHTS, SOURCE = "vaessl.json", "weights.safetensors", "method.py"


def to_files(method: str, localizer: Localizer) -> dict[str, bytes]:
    # The oldest format that holds it. 3 adds users' methods, and 4 a response or a speed of sound.
    is_new = localizer.array.speed_of_sound_m_s != SPEED_OF_SOUND_M_S
    is_new |= any(name.startswith("response.") for name in localizer.weights())
    description = {
        "format": MODEL_FORMAT if is_new else 3 if localizer.source_key else 2,
        "method": method,
        "settings": localizer.settings.model_dump(),
        "array": dataclasses.asdict(localizer.array),
        "azimuth": "degrees, anticlockwise from +x",
        "grid_deg": localizer.grid_deg.tolist(),
        "stft": STFT,
        "normalisation": localizer.normalisation,
        "revision": localizer.revision,
        "source_key": localizer.source_key,
        "trained_on": localizer.trained_on and dataclasses.asdict(localizer.trained_on),
    }
    weights = {name: np.array(value, order="C") for name, value in localizer.weights().items()}
    source = {SOURCE: method.source.encode()} if isinstance(method, FileMethod) else {}
    return source | {
        DESCRIPTION: json.dumps(description, indent=2).encode(),
        WEIGHTS: safetensors.numpy.save(weights),
    }


def from_files(files: Mapping[str, bytes], name: str, plugin: str | None = None) -> Localizer:
    """`plugin` is the method that the user has named. The model's own copy is never run."""
    try:
        description = json.loads(files[DESCRIPTION])
        if description["format"] not in range(1, MODEL_FORMAT + 1):
            raise InputError(
                f"{name}: model format {description['format']}, but this version reads up to "
                f"{MODEL_FORMAT}. Upgrade vaessl."
            )
        method = _method_of(description, name, plugin)
        kind = method_type(method)
        earlier = kind.settings_of_revisions.get(description.get("revision", 1), {})
        localizer = kind(
            np.array(description["grid_deg"]),
            stored_array(files),
            method_settings(method, earlier | description["settings"]),
        )
        if trained_on := description.get("trained_on"):
            localizer.trained_on = GainsAndBand(**trained_on)
        localizer.load_weights(safetensors.numpy.load(files[WEIGHTS]))
    except (
        KeyError,
        TypeError,
        RuntimeError,
        json.JSONDecodeError,
        safetensors.SafetensorError,
    ) as error:
        raise InputError(f"{name}: the model is damaged ({error!r}). Copy it again.") from None
    return localizer


def _method_of(description: dict[str, Any], name: str, plugin: str | None) -> str:
    stored, key = description["method"], description.get("source_key", "")
    if plugin is None and key and not is_known(stored):
        remedy = (
            f"Name its file, as in --method {stored}; the model's folder has a copy, {SOURCE}, "
            "to read before you trust it"
        )
        remedy = remedy if names_a_file(stored) else "Install the package that provides it"
        raise InputError(f"{name}: made by the method {stored}, which is not vaessl's. {remedy}.")
    method = plugin or stored
    if method_type(method).source_key != key:
        if not key or str(method).rpartition(":")[2] != stored.rpartition(":")[2]:
            raise InputError(f"{name}: made by {stored}, not {method}. Correct --method.")
        warn(f"{name}: the source of {stored} has changed since training. Train it again.")
    return method


def bundled_method(files: Mapping[str, bytes]) -> str | None:
    """The model's own copy of a user's method, for MLflow, whose loader runs a model's code."""
    if SOURCE not in files:
        return None
    return FileMethod.of(stored_method(files), files[SOURCE].decode())


def stored_method(files: Mapping[str, bytes]) -> str:
    return json.loads(files[DESCRIPTION])["method"]


def stored_array(files: Mapping[str, bytes]) -> Array:
    stored = json.loads(files[DESCRIPTION])["array"]
    if "mic_spacing_m" in stored:  # Format 1 knew only pairs.
        return Array.pair(stored["mic_spacing_m"])
    array = Array.of(stored["positions_m"], stored["channels"], stored["name"])
    speed = stored.get("speed_of_sound_m_s", SPEED_OF_SOUND_M_S)
    return dataclasses.replace(array, speed_of_sound_m_s=speed)
