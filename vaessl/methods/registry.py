"""The name table: adding a method is one module and one row here."""

import importlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vaessl.core.errors import InputError, raise_faults, unknown
from vaessl.io.text.reading import resolve
from vaessl.methods.plugins.copies import FileSetting
from vaessl.methods.plugins.loading import forget_if_changed, loaded
from vaessl.methods.plugins.naming import (
    GivenMethod,
    OwnMethod,
    installed,
    names_own_code,
    own_method,
    told_apart,
)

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
RETIRED_SETTINGS = {"vae-ssl-circular": {"match_gains": True, "match_noise": True}}
"""With the value that now always holds. Stored sweeps may state it, and it is in their keys."""
ADDED_SETTINGS = {"vae-ssl": [("inference", "direct")]}
"""With the value that held before. It is in no key, so that finished cells stay finished."""


def named_by_user(given: Iterable[GivenMethod]) -> list[str]:
    """The methods, each once."""
    return list(dict.fromkeys(methods_named(given).values()))


def methods_named(given: Iterable[GivenMethod]) -> dict[GivenMethod, str]:
    """Only here does a name come to run a user's code. Files of one name get their folders'."""
    methods = {each: _method_named(each) for each in given}
    own = {each: method for each, method in methods.items() if isinstance(method, OwnMethod)}
    for name in set(own.values()):
        alike = {each: method.code for each, method in own.items() if method == name}
        folders = told_apart(str(code.root / code.file) for code in alike.values())
        if len(folders) > 1:
            for each, code in alike.items():
                file = folders[str(code.root / code.file)]
                methods[each] = OwnMethod.of(f"{file}:{code.attribute}", code)
        elif len({code.key for code in alike.values()}) > 1:
            raise InputError(f"two different classes are called {name}. Rename one.")
    for method in methods.values():
        method_type(method)
    return methods


def _method_named(given: GivenMethod) -> str:
    if not isinstance(given, GivenMethod):
        raise InputError(f"{given!r}: give a method by its name, as 'FILE.py:Class' or as a class.")
    if isinstance(given, OwnMethod) or given in METHODS:
        return given
    if not (names_own_code(given) or is_known(str(given))):
        raise _unknown_method(str(given))
    forget_if_changed(method := own_method(given))
    return method


def is_known(name: str) -> bool:
    return name in METHODS or (":/" not in name and name in installed())


def method_type(name: str) -> "type[Localizer]":
    if isinstance(name, OwnMethod):
        return loaded(name)
    if name not in METHODS:
        raise _unknown_method(name)
    module, attribute = METHODS[name].split(":")
    return getattr(importlib.import_module(f"vaessl.methods.{module}"), attribute)


def _unknown_method(name: str) -> InputError:
    return InputError(f"{unknown('method', name, [*METHODS, *installed()])} Or give FILE.py:Class.")


def runs_without_labels(name: str, settings: Mapping[str, Any]) -> bool:
    kind = method_type(name)
    return not kind.is_trained or kind.learns_without_labels(settings)


def depends_on_the_seed(name: str, labels: str) -> bool:
    """`labels` is J, and empty for no training. At J = 0, no method of ours draws anything."""
    return bool(labels) and not (name in METHODS and labels == "0")


def method_settings(name: str, given: Mapping[str, Any], beside: Iterable[str] = ()) -> "Settings":
    """It takes the settings that it has, and passes over those of ours and of methods `beside`."""
    from vaessl.io.text.settings import validate

    schema = method_type(name).settings_type
    for key, value in RETIRED_SETTINGS.get(name, {}).items():
        if given.get(key, value) not in (value, [value]):
            raise InputError(
                f"{name}: {key} = false gave only worse results, and is gone. Remove it."
            )
    if foreign := [key for key in given if key not in schema.model_fields]:
        kinds = map(method_type, [name, *METHODS, *beside])
        known = sorted({key for kind in kinds for key in kind.settings_type.model_fields})
        passed = set(known).union(*RETIRED_SETTINGS.values())
        raise_faults([unknown("setting", key, known) for key in foreign if key not in passed])
    return validate(schema, {k: v for k, v in given.items() if k not in foreign}, name)


def settings_with_files(
    name: str,
    given: Mapping[str, Any],
    folder: Path = Path(),
    read: Callable[[str, Path], FileSetting] = FileSetting.read,
) -> dict[str, Any]:
    """All of its settings. Given paths are relative to `folder`, and defaults to the method."""
    kind, values = method_type(name), dict(method_settings(name, given))
    for key in kind.path_settings:
        if (written := values[key]) is None or isinstance(written, FileSetting):
            continue
        paths = [
            resolve(written, each) for each in ([folder] if key in given else [kind.home, Path()])
        ]
        try:
            values[key] = read(written, next(filter(Path.exists, paths), paths[0]))
        except (InputError, OSError) as error:
            raise InputError(f"{name}: {key} = {written!r}: {error}") from None
    return values


def by_content(settings: Mapping[str, Any]) -> dict[str, str]:
    """What stands in a key for those that name files."""
    return {name: each.key for name, each in settings.items() if isinstance(each, FileSetting)}
