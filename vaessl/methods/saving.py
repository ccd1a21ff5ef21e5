"""A trained method as files, with no pickle: a description, the weights, and a user's source."""

import dataclasses
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import safetensors.numpy

from vaessl.conventions import SPEED_OF_SOUND_M_S
from vaessl.diagnosis.gains_and_band import GainsAndBand
from vaessl.errors import InputError, brief_cause, warn
from vaessl.features.digests import sha256
from vaessl.features.stft import STFT
from vaessl.geometry.array import Array
from vaessl.methods.base import Localizer
from vaessl.methods.plugins.copies import Files, FileSetting, key_of
from vaessl.methods.plugins.loading import SOURCE, FileMethod, names_a_file
from vaessl.methods.registry import is_known, method_settings, method_type

MODEL_FORMAT = 5
DESCRIPTION, WEIGHTS = "vaessl.json", "weights.safetensors"
_PATH_SETTINGS = "path-settings/"  # No module can have this name.
_ZEROS_OF_A_CUT_COPY = 16


def to_files(method: str, localizer: Localizer) -> dict[str, bytes]:
    more = dict(method.modules) if isinstance(method, FileMethod) else {}
    for key, value in localizer.settings:
        for path, content in value.files.items() if isinstance(value, FileSetting) else ():
            more[f"{_PATH_SETTINGS}{key}/{path}"] = content
    weights = safetensors.numpy.save(
        {name: np.array(value, order="C") for name, value in localizer.weights().items()}
    )
    description = {
        "format": MODEL_FORMAT if more or localizer.hears_audio else _oldest_format(localizer),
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
        "weights_sha256": sha256(weights),
        "files": {path: sha256(content) for path, content in more.items()},
    }
    more |= {SOURCE: method.source.encode()} if isinstance(method, FileMethod) else {}
    return more | {DESCRIPTION: json.dumps(description, indent=2).encode(), WEIGHTS: weights}


def _oldest_format(localizer: Localizer) -> int:
    """That holds it. 3 adds users' methods, 4 a speed of sound, and 5 a response with a turn."""
    if any(name.startswith("response.") for name in localizer.weights()):
        return 5
    if localizer.array.speed_of_sound_m_s != SPEED_OF_SOUND_M_S:
        return 4
    return 3 if localizer.source_key else 2


def from_files(files: Mapping[str, bytes], name: str, plugin: str | None = None) -> Localizer:
    """`plugin` is the method that the user has named. The model's own copy is never run."""
    with _refusing_damage(name):
        description = json.loads(files[DESCRIPTION])
        if description["format"] not in range(1, MODEL_FORMAT + 1):
            raise InputError(
                f"{name}: model format {description['format']}, but this version reads up to "
                f"{MODEL_FORMAT}. Upgrade vaessl."
            )
        method = _method_of(description, name, plugin)
        kind = method_type(method)
        earlier = kind.settings_of_revisions.get(description.get("revision", 1), {})
        settings = dict(method_settings(method, earlier | description["settings"]))
        for key in (key for key in kind.path_settings if settings[key] is not None):
            # Only the model's own copy: its description must not choose files of this machine.
            if not (own := _below(f"{_PATH_SETTINGS}{key}/", _further_files(files))):
                raise InputError(f"{name}: holds no file for the setting {key}. Train it again.")
            settings[key] = FileSetting.of(settings[key], own)
        localizer = kind(
            np.array(description["grid_deg"]),
            stored_array(files),
            method_settings(method, settings),
        )
        if trained_on := description.get("trained_on"):
            localizer.trained_on = GainsAndBand(**trained_on)
        localizer.load_weights(_whole_weights(files[WEIGHTS], description, localizer))
    return localizer


def _further_files(files: Mapping[str, bytes]) -> Files:
    checksums = json.loads(files[DESCRIPTION]).get("files", {})
    for path, checksum in checksums.items():
        if path not in files or sha256(files[path]) != checksum:
            raise ValueError(f"its file {path} is missing or has changed")
    return {path: files[path] for path in checksums}


def _below(folder: str, files: Files) -> Files:
    return {p.removeprefix(folder): content for p, content in files.items() if p.startswith(folder)}


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, RuntimeError, safetensors.SafetensorError) as error:
        cause = brief_cause(error) if type(error) is ValueError else repr(error)[:200]
        raise InputError(f"{name}: the model is damaged ({cause}). Copy it again.") from None


def _whole_weights(
    content: bytes, description: dict[str, Any], localizer: Localizer
) -> dict[str, np.ndarray]:
    """Earlier releases stored no checksum. A user's method may have learned any values."""
    weights, checksum = safetensors.numpy.load(content), description.get("weights_sha256")
    if checksum and checksum != sha256(content):
        raise ValueError("its weights do not match their checksum")
    if not (localizer.source_key or all(np.isfinite(each).all() for each in weights.values())):
        raise ValueError("its weights hold NaN or infinity")
    zeros = len(content) - len(content.rstrip(b"\0"))
    if not checksum and zeros >= localizer.sound_zero_bytes() + _ZEROS_OF_A_CUT_COPY:
        raise ValueError("its weights end in zeros")
    return weights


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
    keys = [method_type(method).source_key]
    if isinstance(method, FileMethod) and "files" not in description:
        keys.append(key_of([method.source.encode()]))  # Its modules did not count then.
    if key not in keys:
        if not key or str(method).rpartition(":")[2] != stored.rpartition(":")[2]:
            raise InputError(f"{name}: made by {stored}, not {method}. Correct --method.")
        warn(f"{name}: the source of {stored} has changed since training. Train it again.")
    return method


def bundled_method(files: Mapping[str, bytes], name: str) -> str | None:
    """The model's own copy of a user's method, for MLflow, whose loader runs a model's code."""
    if SOURCE not in files:
        return None
    with _refusing_damage(name):
        further = _further_files(files).items()
        modules = {path: each for path, each in further if not path.startswith(_PATH_SETTINGS)}
        return FileMethod.of(stored_method(files, name), files[SOURCE].decode(), modules)


def stored_method(files: Mapping[str, bytes], name: str = "model") -> str:
    with _refusing_damage(name):
        return json.loads(files[DESCRIPTION])["method"]


def stored_array(files: Mapping[str, bytes]) -> Array:
    stored = json.loads(files[DESCRIPTION])["array"]
    if "mic_spacing_m" in stored:  # Format 1 knew only pairs.
        return Array.pair(stored["mic_spacing_m"])
    array = Array.of(stored["positions_m"], stored["channels"], stored["name"])
    speed = stored.get("speed_of_sound_m_s", SPEED_OF_SOUND_M_S)
    return dataclasses.replace(array, speed_of_sound_m_s=speed)
