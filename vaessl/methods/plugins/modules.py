"""The modules beside a method's file: finding those that it imports, and letting it do so."""

import ast
import importlib.util
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from types import ModuleType

from vaessl.files.text.reading import read_bytes
from vaessl.methods.plugins.copies import Files, copied

MAX_SOURCE_BYTES = 1_000_000
_ONE_AT_A_TIME = threading.RLock()


def imported_by(source: bytes) -> set[str]:
    """Top-level names, those in a call of `import_module` too."""
    names = []
    with suppress(SyntaxError, ValueError):  # It is reported if the module is ever run.
        for node in ast.walk(ast.parse(source)):
            match node:
                case ast.Import(aliases):
                    names += [alias.name for alias in aliases]
                case ast.ImportFrom(str(module), _, 0):
                    names.append(module)
                case ast.Call(function, [first, *_]) if "import" in ast.unparse(function):
                    texts = (n.value for n in ast.walk(first) if isinstance(n, ast.Constant))
                    names += [text for text in texts if isinstance(text, str)]
    tops = {name.partition(".")[0] for name in names} - {"vaessl", *sys.stdlib_module_names}
    return set(filter(str.isidentifier, tops))


def modules_beside(file: Path, source: bytes) -> Files:
    """Those that it imports, and that they import in turn. A package counts whole."""
    found: Files = {}
    wanted, seen = imported_by(source), set[str]()
    while wanted := wanted - seen:
        seen.add(name := wanted.pop())
        for path in _files_of(name, file.parent):
            content = read_bytes(path, MAX_SOURCE_BYTES)
            found[path.relative_to(file.parent).as_posix()] = content
            wanted |= imported_by(content)
    return dict(sorted(found.items()))


def top_names(modules: Files) -> set[str]:
    return {path.partition("/")[0].removesuffix(".py") for path in modules}


def _files_of(name: str, folder: Path) -> list[Path]:
    """In Python's order: a package, a module, what is installed, and last a plain folder."""
    if not (folder / name / "__init__.py").is_file():
        if (module := folder / f"{name}.py").is_file():
            return [module]
        with suppress(ValueError):
            if (spec := importlib.util.find_spec(name)) and spec.origin:
                return []
    return list((folder / name).rglob("[!.]*.py"))


class Modules:
    """A method's own. They are importable only while its code runs, since names may clash."""

    def __init__(self, name: str, source: bytes, beside: Files) -> None:
        # The method's file is there too, for the processes that a DataLoader may start afresh.
        self.folder, self._names = copied(beside | {f"{name}.py": source}), top_names(beside)
        self._loaded: dict[str, ModuleType] = {}

    @contextmanager
    def importable(self) -> Iterator[None]:
        with _ONE_AT_A_TIME if self._names else nullcontext():
            others = self._swapped_for(self._loaded)
            sys.path.insert(0, str(self.folder))
            try:
                yield
            finally:
                with suppress(ValueError):
                    sys.path.remove(str(self.folder))
                self._loaded = self._swapped_for(others)

    def _swapped_for(self, modules: dict[str, ModuleType]) -> dict[str, ModuleType]:
        loaded = list(sys.modules) if self._names else []
        names = [name for name in loaded if name.partition(".")[0] in self._names]
        former = {name: sys.modules.pop(name) for name in names}
        sys.modules |= modules
        return former
