"""Importing a user's method from where it lies. Names may clash, so they count only as it runs."""

import importlib
import importlib.util
import os
import pickle
import pickletools
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, nullcontext
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

from vaessl.core.errors import InputError, unknown
from vaessl.methods.plugins.dependencies import Used, Watcher, files_in, is_installed
from vaessl.methods.plugins.naming import Code, OwnMethod

_ONE_AT_A_TIME = threading.RLock()
if TYPE_CHECKING:
    from vaessl.methods.base import Localizer


class Imports:
    def __init__(self, path: Sequence[Path], watcher: Watcher, working: Path | None) -> None:
        """`path` goes before `sys.path`. A copy of a method has a `working` folder of its own."""
        self.watcher, self._working = watcher, working
        self.path = list(map(str, path))
        """With the folders that the method has added."""
        self._modules: dict[str, ModuleType] = {}
        self._names = {own.stem for folder in path for own in folder.glob("[!_]*")}
        self._names -= {"vaessl", *sys.stdlib_module_names}

    @contextmanager
    def running(self) -> Iterator[None]:
        with _ONE_AT_A_TIME, chdir(self._working) if self._working else nullcontext():
            usual = sys.path[:]
            tops = [n for n in self._names | self._modules.keys() if n in sys.modules]
            tops = [n for n in tops if not is_installed(_place_of(sys.modules[n]))]
            clashing = (
                [n for n in sys.modules.copy() if n.partition(".")[0] in tops] if tops else []
            )
            others = {name: sys.modules.pop(name) for name in clashing}
            before = set(sys.modules)
            sys.modules |= self._modules
            sys.path[:0] = self.path
            try:
                with self.watcher.watching():
                    yield
            finally:
                self.path = [each for each in sys.path if each in self.path or each not in usual]
                own = [n for n in sys.modules.keys() - before if n in self._modules or self._has(n)]
                self._modules = {name: sys.modules.pop(name) for name in own}
                sys.modules |= others
                sys.path[:] = [*usual, *filter(is_installed, self.path)]
                self.path = [os.path.abspath(p) for p in self.path if not is_installed(p)]  # noqa: PTH100

    def _has(self, name: str) -> bool:
        place = Path(_place_of(sys.modules[name]))
        is_below = any(place.is_relative_to(Path(folder).absolute()) for folder in self.path)
        return is_below and not is_installed(place)


def _place_of(module: object) -> str:
    """Some modules make up any attribute that they are asked for."""
    own = getattr(module, "__dict__", {})
    return str(own.get("__file__") or next(iter(own.get("__path__") or ()), ""))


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
