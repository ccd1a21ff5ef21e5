"""A trained method as files, with no pickle: a description, the weights, and a user's source."""

import dataclasses
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from vaessl.checks.gains_and_band import GainsAndBand
from vaessl.core.array import Array
from vaessl.core.conventions import SPEED_OF_SOUND_M_S
from vaessl.core.digests import sha256
from vaessl.core.errors import InputError, brief_cause, listed, warn
from vaessl.engine.spectra.stft import STFT
from vaessl.methods.base import Localizer
from vaessl.methods.plugins.copies import Files, FileSetting
from vaessl.methods.plugins.dependencies import Used, files_in
from vaessl.methods.plugins.naming import OwnMethod, names_a_file, source_key
from vaessl.methods.plugins.packing import Pack, packed
from vaessl.methods.registry import is_known, method_settings, method_type, named_by_user

MODEL_FORMAT = 6
DESCRIPTION, WEIGHTS, SOURCE = "vaessl.json", "weights.safetensors", "method.py"
_PATH_SETTINGS = "path-settings/"  # No module can have this name.
_ZEROS_OF_A_CUT_COPY = 16


def to_files(method: str, localizer: Localizer) -> dict[str, bytes]:
    """Without a user's code, which is known only once the model has run."""
    more = {}
    for key, value in localizer.settings:
        for path, content in value.files.items() if isinstance(value, FileSetting) else ():
            more[f"{_PATH_SETTINGS}{key}/{path}"] = content
    weights = safetensors.numpy.save(
        {name: np.array(value, order="C") for name, value in localizer.weights().items()}
    )
    description = {
        "format": _oldest_format(localizer),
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
    return more | {DESCRIPTION: json.dumps(description, indent=2).encode(), WEIGHTS: weights}


def described(model: Mapping[str, bytes], **more: Any) -> dict[str, bytes]:
    """Its files, with more in its description."""
    return {**model, DESCRIPTION: json.dumps(description_of(model) | more, indent=2).encode()}


def with_code(
    files: Mapping[str, bytes], method: OwnMethod, used: Used, libraries: list[str]
) -> dict[str, bytes]:
    """The model, with a user's method and the files that it used, in place of any that it had."""
    if method.code.module:
        return described(files, libraries=[method.code.module.partition(".")[0]])
    pack = packed(method, files_in(used))
    if pack.files.keys() & {DESCRIPTION, WEIGHTS, SOURCE}:
        pack = pack.below("method")
    more = {name: each for name, each in files.items() if name.startswith(_PATH_SETTINGS)}
    more |= pack.files
    # One name under which to find it, in any model.
    source = (
        {SOURCE: (method.code.root / method.code.file).read_bytes()} if method.code.file else {}
    )
    return described(
        more | source | {name: files[name] for name in (DESCRIPTION, WEIGHTS)},
        format=MODEL_FORMAT,
        source_key=method.code.key,
        files={name: sha256(content) for name, content in more.items()},
        code=pack.layout,
        used=used,
        libraries=libraries,
    )


def _oldest_format(localizer: Localizer) -> int:
    """That holds it. 4 adds a speed of sound, and 5 a response with a turn."""
    if localizer.source_key:
        return MODEL_FORMAT
    if any(name.startswith("response.") for name in localizer.weights()):
        return 5
    if localizer.array.speed_of_sound_m_s != SPEED_OF_SOUND_M_S:
        return 4
    return 2


def from_files(files: Mapping[str, bytes], name: str, method: str | None = None) -> Localizer:
    """`method` is as `maker_of` gives it."""
    with _refusing_damage(name):
        description = description_of(files, name)
        kind = method_type(method := method or maker_of(files, name))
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


def maker_of(files: Mapping[str, bytes], name: str, named: Sequence[str] = ()) -> str:
    """The model's method: one of those that the user has `named`, or else vaessl's or a package's.

    The model's own copy of its code is never run.
    """
    description = description_of(files, name)
    stored, is_own = description["method"], bool(description.get("source_key"))
    alike = [m for m in named if is_own and _class_name(m) == _class_name(stored)]
    if not alike and not is_known(stored):
        remedy = "Name that with --method, or install the package that provides it"
        if names_a_file(stored):
            remedy = (
                f"Name its file, as in --method {stored}; the model's folder has a copy, {SOURCE}, "
                "to read before you trust it"
            )
        raise InputError(f"{name}: made by the method {stored}, which is not vaessl's. {remedy}.")
    changes = {m: changed_since(files, m) for m in alike or named_by_user([stored])}
    likest = min(changes, key=lambda m: (len(changes[m]), Path(m).name != Path(stored).name))
    if changes[likest]:
        warn(f"{name}: {listed(changes[likest])} has changed since training. Train it again.")
    return likest


def _class_name(method: str) -> str:
    return method.rpartition(":")[2]


def changed_since(files: Mapping[str, bytes], method: str) -> list[str]:
    """The files of a user's method that are not as they were when it made the model."""
    if not isinstance(method, OwnMethod):
        return []
    description, code = description_of(files), method.code
    key = source_key(files[SOURCE]) if SOURCE in files else description["source_key"]
    used = files_in(used_by_model(description))
    changed = [code.file or method] * (key != code.key) + code.folders.changed(used)
    return list(dict.fromkeys(changed))


def used_by_model(description: Mapping[str, Any]) -> Used:
    """Up to format 5, that was taken to be the modules which it holds."""
    return description.get("used") or _code_in(description.get("files", {}))


def _code_in(files: Mapping[str, Any]) -> dict[str, Any]:
    return {path: each for path, each in files.items() if not path.startswith(_PATH_SETTINGS)}


def bundled_method(files: Mapping[str, bytes], name: str) -> str | None:
    """The model's own copy of a user's method, for MLflow, whose loader runs a model's code."""
    description = description_of(files, name)
    with _refusing_damage(name):
        code = _code_in(_further_files(files))
        if layout := description.get("code"):
            pack = Pack(layout, code)
        elif SOURCE in files:  # Up to format 5, its modules lay beside it.
            attribute = _class_name(description["method"])
            layout = {"root": ".", "file": SOURCE, "attribute": attribute, "path": ["."]}
            pack = Pack(layout | {"working": None}, code | {SOURCE: files[SOURCE]})
        else:
            return None
        return pack.unpacked(description["method"], description["source_key"])


def description_of(files: Mapping[str, bytes], name: str = "model") -> dict[str, Any]:
    with _refusing_damage(name):
        description = json.loads(files[DESCRIPTION])
        if description["format"] not in range(1, MODEL_FORMAT + 1):
            raise InputError(
                f"{name}: model format {description['format']}, but this version reads up to "
                f"{MODEL_FORMAT}. Upgrade vaessl."
            )
        return description | {"method": str(description["method"])}


def stored_array(files: Mapping[str, bytes]) -> Array:
    stored = json.loads(files[DESCRIPTION])["array"]
    if "mic_spacing_m" in stored:  # Format 1 knew only pairs.
        return Array.pair(stored["mic_spacing_m"])
    array = Array.of(stored["positions_m"], stored["channels"], stored["name"])
    speed = stored.get("speed_of_sound_m_s", SPEED_OF_SOUND_M_S)
    return dataclasses.replace(array, speed_of_sound_m_s=speed)
