"""Importing a user's method from where it lies, as Python would."""

import importlib
import importlib.util
import pickle
import pickletools
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

from vaessl.core.errors import InputError, unknown
from vaessl.methods.plugins.dependencies import Used, files_in, is_installed
from vaessl.methods.plugins.imports import Imports
from vaessl.methods.plugins.naming import Code, OwnMethod
from vaessl.methods.plugins.watching import Watcher

if TYPE_CHECKING:
    from vaessl.methods.base import Localizer


class _Loaded(NamedTuple):
    imports: Imports
    kinds: dict[str, "type[Localizer]"]
    """By the name that it goes by."""


_LOADED: dict[Code, _Loaded] = {}


def loaded(method: OwnMethod) -> "type[Localizer]":
    from vaessl.methods.plugins.adapter import adapted

    imports, kinds = _LOADED.get(method.code) or _LOADED.setdefault(method.code, _new(method))
    if method not in kinds:
        try:
            with imports.running():
                found = method.given or _class_of(method.code, imports.watcher)
                kinds[method] = adapted(str(method), found, method.code, imports)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"{place_of(error, method)}: {cause}. Correct it.") from error
    return kinds[method]


def imports_of(method: str) -> Imports | None:
    """In this process, if it has begun to load there."""
    known = isinstance(method, OwnMethod) and _LOADED.get(method.code)
    return known.imports if known else None


def used_by(method: str) -> Used:
    """In this process, so far."""
    return imports.watcher.used() if (imports := imports_of(method)) else {}


def libraries_of(method: str) -> list[str]:
    """The modules that it refers to, and that this process has loaded."""
    names = imports.watcher.names if (imports := imports_of(method)) else set()
    return sorted(names & sys.modules.keys() - sys.stdlib_module_names)


def forget_if_changed(method: OwnMethod) -> None:
    """A notebook goes on while its user edits the files."""
    if known := _LOADED.get(method.code):
        has_changed = method.code.folders.changed(files_in(used_by(method)))
        has_moved = known.imports.watcher.folders != method.code.folders
        if has_changed or has_moved or method.given or not known.kinds:
            del _LOADED[method.code]


def place_of(error: BaseException, method: str) -> str:
    """The last line of the user's own that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not is_installed(frame.filename)]
    return f"{Path(own[-1].filename).name}, line {own[-1].lineno}" if own else method


def _new(method: OwnMethod) -> _Loaded:
    code = method.code
    watcher = Watcher(code.folders, str(code.root) if code.module else "")
    return _Loaded(Imports(() if method.given else code.path, watcher, code.working), {})


def _class_of(code: Code, watcher: Watcher) -> Any:
    if code.pickle:
        texts = (each for _, each, _ in pickletools.genops(code.pickle) if isinstance(each, str))
        watcher.note_texts(texts, code.root)
        return pickle.loads(code.pickle)
    importlib.invalidate_caches()
    module = importlib.import_module(code.module) if code.module else _module_in(code)
    if not hasattr(module, code.attribute):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise InputError(f"{code.file or code.module}: {unknown('class', code.attribute, classes)}")
    return getattr(module, code.attribute)


def _module_in(code: Code) -> ModuleType:
    *package, stem = Path(code.file).with_suffix("").parts
    if package:
        return importlib.import_module(".".join([*package, stem]).removesuffix(".__init__"))
    # A script may have any name, that of a library too.
    is_free = stem.isidentifier() and stem not in {*sys.modules, *sys.stdlib_module_names}
    name = stem if is_free else f"_vaessl_{code.key}"
    spec: Any = importlib.util.spec_from_file_location(name, code.root / code.file)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
