"""From a user's class to a `Localizer`."""

import sys
import typing
from pathlib import Path
from typing import Annotated, Any, ClassVar

import pydantic

from vaessl.core.errors import InputError
from vaessl.methods.base import Localizer, Settings
from vaessl.methods.plugins import interface
from vaessl.methods.plugins.base import WindowsPlugin
from vaessl.methods.plugins.loading import Imports
from vaessl.methods.plugins.naming import Code
from vaessl.methods.plugins.of_audio import AudioPlugin

_KINDS: dict[Any, tuple[type[Localizer], str]] = {
    interface.Method: (WindowsPlugin, "estimate"),
    interface.AudioMethod: (AudioPlugin, "locate"),
}
_RUNS_OWN_PARAMS = {"method", "scenario", "array", "labels", "seed", "device"}
_RUNS_OWN_PARAMS |= {"label_choice", "unlabelled_share"}


def adapted(name: str, method: Any, code: Code, imports: Imports) -> type[Localizer]:
    base, plugin, schema = _kind_of(name, method)
    file = getattr(sys.modules.get(method.__module__), "__file__", None) if code.module else None
    home = Path(file).parent if file else (code.root / code.file).parent if code.file else code.root
    settings_type, path_settings = settings_of(name, method, home, base, schema)
    members = {
        "title": name,
        "method": method,
        "imports": imports,
        "home": home,
        "source_key": code.key,
        "settings_type": settings_type,
        "path_settings": path_settings,
        "is_trained": base not in _KINDS or method.fit is not base.fit,
    }
    return type(method.__name__, (plugin,), members)


def _kind_of(name: str, method: object) -> tuple[Any, type[Localizer], type[Settings]]:
    """Its base class, the plugin for that, and the settings that all of that kind have."""
    bases = getattr(method, "__mro__", ())
    for base, (plugin, required) in ((base, _KINDS[base]) for base in bases if base in _KINDS):
        if getattr(method, required) is getattr(base, required):
            raise InputError(f"{name}: has no `{required}`. See docs/own-method.md.")
        return base, plugin, Settings
    from vaessl.methods.paper.objective import M2  # Other methods may have no use for torch.
    from vaessl.methods.plugins.of_m2 import M2Plugin, SviSettings

    if M2 not in bases:
        raise InputError(
            f"{name}: not a subclass of vaessl.Method, AudioMethod or M2. See docs/own-method.md."
        )
    return M2, M2Plugin, SviSettings


def _as_written(value: object) -> str | None:
    if not (value is None or (isinstance(value, str | Path) and value)):
        raise ValueError("give the path of a file or a folder")
    return str(value) if isinstance(value, Path) else value


# Any, since pydantic would make a plain string of a `FileSetting`.
_PathSetting = Annotated[Any, pydantic.AfterValidator(_as_written)]


def settings_of(
    name: str, method: type, home: Path, base: type, schema: type[Settings]
) -> tuple[type[Settings], tuple[str, ...]]:
    """Their schema, and the names of those that are paths. `home` is the folder of `__file__`."""
    fields: dict[str, Any] = {}
    paths, inherited = [], () if base in _KINDS else typing.get_type_hints(base)
    for key, kind in typing.get_type_hints(method, include_extras=True).items():
        if not hasattr(method, key) or key[0] == "_" or typing.get_origin(kind) is ClassVar:
            continue
        if key in inherited:
            continue
        default = getattr(method, key)
        if key in _RUNS_OWN_PARAMS or hasattr(Settings, key):
            raise InputError(f"{name}: a setting cannot be called '{key}'. Rename it.")
        if Path in (kind, *typing.get_args(kind)):
            paths.append(key)
            kind, default = _PathSetting, default and _relative(Path(default), home)
        elif not isinstance(default, bool | int | float | str | None):
            raise InputError(
                f"{name}: the setting '{key}' must be a number, a string, a bool or a Path. If it "
                "is a constant, remove its annotation."
            )
        fields[key] = kind, default
    # So that a default of 1 and a given 1.0 make the same cell.
    checked = type("Checked", (schema,), {"model_config": {"validate_default": True}})
    return pydantic.create_model("Settings", __base__=checked, **fields), tuple(paths)


def _relative(path: Path, home: Path) -> str:
    homes = [each for each in (home, home.resolve()) if path.is_relative_to(each)]
    return (path.relative_to(homes[0]) if homes else path).as_posix()
