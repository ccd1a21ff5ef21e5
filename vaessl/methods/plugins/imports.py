"""A user's method's own imports. They count only while its code runs, since names may clash."""

import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, nullcontext
from pathlib import Path
from types import ModuleType

from vaessl.methods.plugins.dependencies import is_installed
from vaessl.methods.plugins.watching import Watcher

_ONE_AT_A_TIME = threading.RLock()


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
