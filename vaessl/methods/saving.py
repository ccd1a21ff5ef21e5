"""A trained method as files, with no pickle: a description, the weights, and a user's source."""

import dataclasses
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from vaessl.checks.gains import GainsAndBand
from vaessl.core.array import Array
from vaessl.core.digests import sha256
from vaessl.core.errors import InputError, brief_cause, listed, warn
from vaessl.engine.spectra.stft import STFT
from vaessl.methods.base import Localizer
from vaessl.methods.plugins.copies import Files, FileSetting
from vaessl.methods.plugins.dependencies import Used, files_in
from vaessl.methods.plugins.naming import OwnMethod, names_a_file, source_key
from vaessl.methods.plugins.packing import Pack, packed
from vaessl.methods.registry import is_known, method_settings, method_type, named_by_user
from vaessl.methods.upgrade import refuse_cut_copy, upgrade

MODEL_FORMAT = 6
DESCRIPTION, WEIGHTS, SOURCE = "vaessl.json", "weights.safetensors", "method.py"
_PATH_SETTINGS = "path-settings/"  # No module can have this name.


def to_files(method: str, localizer: Localizer) -> dict[str, bytes]:
    """Without a user's code, which is known only once the model has run."""
    more = {}
    for key, value in localizer.settings:
        for path, content in value.files.items() if isinstance(value, FileSetting) else ():
            more[f"{_PATH_SETTINGS}{key}/{path}"] = content
    description = {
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
        "files": {path: sha256(content) for path, content in more.items()},
    }
    return more | _as_files(description, localizer.weights())


def _as_files(description: dict[str, Any], weights: Mapping[str, np.ndarray]) -> dict[str, bytes]:
    content = safetensors.numpy.save({k: np.array(v, order="C") for k, v in weights.items()})
    description = description | {"format": MODEL_FORMAT, "weights_sha256": sha256(content)}
    return {DESCRIPTION: json.dumps(description, indent=2).encode(), WEIGHTS: content}


def in_present_format(files: dict[str, bytes], name: str) -> dict[str, bytes]:
    """Every model that is read passes here, so no other code asks for its format."""
    with _refusing_damage(name):
        if (stored := description_of(files, name))["format"] == MODEL_FORMAT:
            return files
        if stored["format"] not in range(1, MODEL_FORMAT):
            raise InputError(
                f"{name}: model format {stored['format']}, but this version reads up to "
                f"{MODEL_FORMAT}. Upgrade vaessl."
            )
        content = files[WEIGHTS]
        weights = _checked_weights(content, stored.get("weights_sha256") or sha256(content))
        if "weights_sha256" not in stored:
            refuse_cut_copy(stored, content, weights)
        return files | _as_files(*upgrade(stored, weights))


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
        source_key=method.code.key,
        files={name: sha256(content) for name, content in more.items()},
        code=pack.layout,
        used=used,
        libraries=libraries,
    )


def from_files(files: Mapping[str, bytes], name: str, method: str | None = None) -> Localizer:
    """`method` is as `maker_of` gives it."""
    with _refusing_damage(name):
        description = description_of(files, name)
        kind = method_type(method := method or maker_of(files, name))
        settings = dict(method_settings(method, description["settings"]))
        for key in (key for key in kind.path_settings if settings[key] is not None):
            # Only the model's own copy: its description must not choose files of this machine.
            if not (own := files_in_folder(f"{_PATH_SETTINGS}{key}/", _further_files(files))):
                raise InputError(f"{name}: holds no file for the setting {key}. Train it again.")
            settings[key] = FileSetting.of(settings[key], own)
        localizer = kind(
            np.array(description["grid_deg"]),
            stored_array(files),
            method_settings(method, settings),
        )
        if trained_on := description["trained_on"]:
            localizer.trained_on = GainsAndBand(**trained_on)
        weights = _checked_weights(files[WEIGHTS], description["weights_sha256"])
        # A user's method may have learned any values.
        if not (kind.source_key or all(np.isfinite(each).all() for each in weights.values())):
            raise ValueError("its weights hold NaN or infinity")
        localizer.load_weights(weights)
    return localizer


def _further_files(files: Mapping[str, bytes]) -> Files:
    checksums = json.loads(files[DESCRIPTION])["files"]
    for path, checksum in checksums.items():
        if path not in files or sha256(files[path]) != checksum:
            raise ValueError(f"its file {path} is missing or has changed")
    return {path: files[path] for path in checksums}


def files_in_folder(folder: str, files: Files) -> Files:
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


def _checked_weights(content: bytes, checksum: str) -> dict[str, np.ndarray]:
    if checksum != sha256(content):
        raise ValueError("its weights do not match their checksum")
    return safetensors.numpy.load(content)


def maker_of(files: Mapping[str, bytes], name: str, named: Sequence[str] = ()) -> str:
    """The model's method: one of those that the user has `named`, or else vaessl's or a package's.

    The model's own copy of its code is never run.
    """
    description = description_of(files, name)
    stored, is_own = description["method"], bool(description["source_key"])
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
    used = files_in(description.get("used", {}))
    changed = [code.file or method] * (key != code.key) + code.folders.changed(used)
    return list(dict.fromkeys(changed))


def bundled_method(files: Mapping[str, bytes], name: str) -> str | None:
    """The model's own copy of a user's method, for MLflow, whose loader runs a model's code."""
    description = description_of(files, name)
    if "code" not in description:
        return None
    with _refusing_damage(name):
        code = {
            p: own for p, own in _further_files(files).items() if not p.startswith(_PATH_SETTINGS)
        }
        code |= {SOURCE: files[SOURCE]} if description["code"]["file"] == SOURCE else {}
        pack = Pack(description["code"], code)
        return pack.unpacked(description["method"], description["source_key"])


def description_of(files: Mapping[str, bytes], name: str = "model") -> dict[str, Any]:
    with _refusing_damage(name):
        description = json.loads(files[DESCRIPTION])
        return description | {"method": str(description["method"])}


def stored_array(files: Mapping[str, bytes]) -> Array:
    return Array.stored(description_of(files)["array"])
