"""From a user's class to a `Localizer`."""

import inspect
from pathlib import Path

from vaessl.errors import InputError
from vaessl.methods.base import Localizer
from vaessl.methods.plugins import interface
from vaessl.methods.plugins.modules import Modules
from vaessl.methods.plugins.of_windows import WindowsPlugin
from vaessl.methods.plugins.settings import settings_of


def adapted(name: str, method: object, source_key: str, modules: Modules | None) -> type[Localizer]:
    """A package's method has no `modules` of its own."""
    if not (isinstance(method, type) and issubclass(method, interface.Method)):
        raise InputError(f"{name}: not a subclass of vaessl.Method. See docs/own-method.md.")
    if method.estimate is interface.Method.estimate:
        raise InputError(f"{name}: has no `estimate`. See docs/own-method.md.")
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
        "is_trained": method.fit is not interface.Method.fit,
    }
    return type(method.__name__, (WindowsPlugin,), members)
