"""The name table: adding a method is one module and one row here."""

import importlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vaessl.errors import InputError, raise_faults, unknown
from vaessl.files.text.reading import resolve
from vaessl.methods.plugins import loading
from vaessl.methods.plugins.copies import FileSetting

if TYPE_CHECKING:
    from vaessl.methods.base import Localizer, Settings

# Named, not imported, so that listing the methods does not load torch.
METHODS = {
    "vae-ssl": "paper.vae_ssl:VaeSsl",
    "vae-ssl-circular": "circular.localizer:CircularVaeSsl",
    "cnn": "paper.cnn:Cnn",
    "srp-phat": "classical.srp_phat:SrpPhat",
    "fingerprint": "fingerprint:Fingerprint",
    "music": "classical.music:Music",
    "srp-onset": "classical.srp_onset:SrpOnset",
    "pretrained": "pretrained.localizer:Pretrained",
}
DEFAULT_METHODS = ("vae-ssl", "vae-ssl-circular", "cnn", "srp-phat", "fingerprint")
DEFAULT_FOR_RECORDINGS = ("vae-ssl-circular",)
BASELINE = "pretrained"
RUN_BY_TORCH = ("vae-ssl", "cnn")


def named_by_user(given: Iterable[str]) -> list[str]:
    """The methods, each once. Only here is FILE.py:Class read."""
    names: dict[str, str] = {}
    for text in given:
        if not isinstance(text, str):
            raise InputError(f"{text!r}: give a method by its name, or as 'FILE.py:Class'.")
        name = loading.FileMethod.read(text) if loading.names_a_file(text) else text
        if method_type(names.setdefault(name, name)) is not method_type(name):
            raise InputError(f"two different files are called {name}. Rename one.")
    return list(names.values())


def is_known(name: str) -> bool:
    return name in METHODS or (":/" not in name and name in loading.installed())


def method_type(name: str) -> "type[Localizer]":
    if isinstance(name, loading.FileMethod):
        return loading.from_file(name)
    if name in METHODS:
        module, attribute = METHODS[name].split(":")
        return getattr(importlib.import_module(f"vaessl.methods.{module}"), attribute)
    try:
        return loading.from_package(name)
    except KeyError:
        known = [*METHODS, *loading.installed()]
        raise InputError(f"{unknown('method', name, known)} Or give FILE.py:Class.") from None


def runs_without_labels(name: str, settings: Mapping[str, Any]) -> bool:
    kind = method_type(name)
    return not kind.is_trained or kind.learns_without_labels(settings)


def method_settings(name: str, given: Mapping[str, Any], beside: Iterable[str] = ()) -> "Settings":
    """It takes the settings that it has, and passes over those of ours and of methods `beside`."""
    from vaessl.files.text.settings import validate

    schema = method_type(name).settings_type
    if foreign := [key for key in given if key not in schema.model_fields]:
        kinds = map(method_type, [name, *METHODS, *beside])
        known = sorted({key for kind in kinds for key in kind.settings_type.model_fields})
        raise_faults([unknown("setting", key, known) for key in foreign if key not in known])
    return validate(schema, {k: v for k, v in given.items() if k not in foreign}, name)


def settings_with_files(
    name: str,
    given: Mapping[str, Any],
    folder: Path = Path(),
    read: Callable[[str, Path], FileSetting] = FileSetting.read,
) -> dict[str, Any]:
    """All of its settings. Given paths are relative to `folder`, and defaults to the method."""
    kind, values = method_type(name), dict(method_settings(name, given))
    home = name.folder if isinstance(name, loading.FileMethod) else kind.home
    for key in kind.path_settings:
        if (written := values[key]) is None or isinstance(written, FileSetting):
            continue
        paths = [resolve(written, each) for each in ([folder] if key in given else [home, Path()])]
        try:
            values[key] = read(written, next(filter(Path.exists, paths), paths[0]))
        except (InputError, OSError) as error:
            raise InputError(f"{name}: {key} = {written!r}: {error}") from None
    return values


def by_content(settings: Mapping[str, Any]) -> dict[str, str]:
    """What stands in a key for those that name files."""
    return {name: each.key for name, each in settings.items() if isinstance(each, FileSetting)}
