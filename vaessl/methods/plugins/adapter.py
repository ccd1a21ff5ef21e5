"""From a user's class to a `Localizer`."""

import inspect
from pathlib import Path
from typing import Any

from vaessl.errors import InputError
from vaessl.methods.base import Localizer
from vaessl.methods.plugins import interface
from vaessl.methods.plugins.modules import Modules
from vaessl.methods.plugins.of_audio import AudioPlugin
from vaessl.methods.plugins.of_windows import WindowsPlugin
from vaessl.methods.plugins.settings import settings_of

_KINDS: dict[Any, tuple[type[Localizer], str]] = {
    interface.Method: (WindowsPlugin, "estimate"),
    interface.AudioMethod: (AudioPlugin, "locate"),
}


def adapted(name: str, method: object, source_key: str, modules: Modules | None) -> type[Localizer]:
    """A package's method has no `modules` of its own."""
    if not (isinstance(method, type) and issubclass(method, tuple(_KINDS))):
        raise InputError(
            f"{name}: not a subclass of vaessl.Method or AudioMethod. See docs/own-method.md."
        )
    base = next(base for base in _KINDS if issubclass(method, base))
    plugin, required = _KINDS[base]

    def overrides(name: str) -> bool:
        return getattr(method, name) is not getattr(base, name)

    if not overrides(required):
        raise InputError(f"{name}: has no `{required}`. See docs/own-method.md.")
    home = modules.folder if modules else Path(inspect.getfile(method)).parent
    settings_type, path_settings = settings_of(name, method, home)
    members = {
        "title": name,
        "method": method,
        "modules": modules,
        "home": home,
        "source_key": source_key,
        "settings_type": settings_type,
        "path_settings": path_settings,
        "is_trained": overrides("fit"),
    }
    return type(method.__name__, (plugin,), members)
