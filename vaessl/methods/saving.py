"""A trained method as two files, with no pickle: a description and the weights."""

import dataclasses
import json
from collections.abc import Mapping

import numpy as np
import safetensors.torch

from vaessl.diagnosis.character import Character
from vaessl.errors import InputError
from vaessl.features.frames import STFT
from vaessl.geometry.array import Array
from vaessl.methods.base import Localizer
from vaessl.methods.registry import method_settings, method_type

MODEL_FORMAT = 2
DESCRIPTION, WEIGHTS = "vaessl.json", "weights.safetensors"


def to_files(method: str, localizer: Localizer) -> dict[str, bytes]:
    description = {
        "format": MODEL_FORMAT,
        "method": method,
        "settings": localizer.settings.model_dump(),
        "array": dataclasses.asdict(localizer.array),
        "azimuth": "degrees, anticlockwise from +x",
        "grid_deg": localizer.grid_deg.tolist(),
        "stft": STFT,
        "normalisation": localizer.normalisation,
        "revision": localizer.revision,
        "trained_on": localizer.trained_on and dataclasses.asdict(localizer.trained_on),
    }
    weights = {name: value.cpu().contiguous() for name, value in localizer.state_dict().items()}
    return {
        DESCRIPTION: json.dumps(description, indent=2).encode(),
        WEIGHTS: safetensors.torch.save(weights),
    }


def from_files(files: Mapping[str, bytes], name: str) -> Localizer:
    try:
        description = json.loads(files[DESCRIPTION])
        if description["format"] not in range(1, MODEL_FORMAT + 1):
            raise InputError(
                f"{name}: model format {description['format']}, but this version reads up to "
                f"{MODEL_FORMAT}. Upgrade vaessl."
            )
        method = description["method"]
        kind = method_type(method)
        earlier = kind.settings_of_revisions.get(description.get("revision", 1), {})
        localizer = kind(
            np.array(description["grid_deg"]),
            stored_array(files),
            method_settings(method, earlier | description["settings"]),
        )
        if trained_on := description.get("trained_on"):
            localizer.trained_on = Character(**trained_on)
        localizer.load_state_dict(safetensors.torch.load(files[WEIGHTS]))
    except (
        KeyError,
        TypeError,
        RuntimeError,
        json.JSONDecodeError,
        safetensors.SafetensorError,
    ) as error:
        raise InputError(f"{name}: the model is damaged ({error!r}). Copy it again.") from None
    return localizer


def stored_array(files: Mapping[str, bytes]) -> Array:
    stored = json.loads(files[DESCRIPTION])["array"]
    if "mic_spacing_m" in stored:  # Format 1 knew only pairs.
        return Array.pair(stored["mic_spacing_m"])
    return Array.of(stored["positions_m"], stored["channels"], stored["name"])
