"""From a user's class to a `Localizer`."""

import sys
from pathlib import Path
from typing import Any

from vaessl.core.errors import InputError
from vaessl.methods.base import Localizer
from vaessl.methods.plugins import interface
from vaessl.methods.plugins.imports import Imports
from vaessl.methods.plugins.naming import Code
from vaessl.methods.plugins.of_audio import AudioPlugin
from vaessl.methods.plugins.of_windows import WindowsPlugin
from vaessl.methods.plugins.settings import settings_of

_KINDS: dict[Any, tuple[type[Localizer], str]] = {
    interface.Method: (WindowsPlugin, "estimate"),
    interface.AudioMethod: (AudioPlugin, "locate"),
}


def adapted(name: str, method: object, code: Code, imports: Imports) -> type[Localizer]:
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
    file = getattr(sys.modules.get(method.__module__), "__file__", None) if code.module else None
    home = Path(file).parent if file else (code.root / code.file).parent if code.file else code.root
    settings_type, path_settings = settings_of(name, method, home)
    members = {
        "title": name,
        "method": method,
        "imports": imports,
        "home": home,
        "source_key": code.key,
        "settings_type": settings_type,
        "path_settings": path_settings,
        "is_trained": overrides("fit"),
    }
    return type(method.__name__, (plugin,), members)
