"""What a user's method really used, like a compiler's list of dependencies.

Each file has a name and a checksum. A name that begins with $PWD/ is relative to the working
folder, and any other to the method's own. One that ends in / stands for the names in a folder.
"""

import functools
import os
import site
import sysconfig
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from vaessl.core.digests import digest, file_digest
from vaessl.core.errors import InputError

Used = dict[str, str]
UNKNOWN = "?"
"""As a name: it ran another program, or used the network. As a checksum: it changed meanwhile."""
ABSENT, WORKING = "", "$PWD/"
VAESSL = os.path.join(Path(__file__).parents[2], "")  # noqa: PTH118 (Path drops the last slash)
_LIBRARIES = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]
_SYSTEM = ["/etc", "/proc", "/sys", "/usr/lib", "/usr/share"]
_INSTALLED = (
    VAESSL,
    "<frozen ",
    *(
        spelling + os.sep
        for folder in [*_LIBRARIES, *_SYSTEM, *site.getsitepackages(), site.getusersitepackages()]
        for spelling in (folder, os.path.realpath(folder))
    ),
)
_MOST_FOLDERS_UP = 2


def is_installed(path: str | Path) -> bool:
    """Whether it belongs to Python, a library or the system, and so is no part of any method."""
    return f"{path}{os.sep}".startswith(_INSTALLED) or f"{os.sep}site-packages" in str(path)


class Folders(NamedTuple):
    """Those that names are relative to, so that a project may move."""

    root: Path
    working: Path

    def name_of(self, written: str) -> str:
        path = Path(os.path.abspath(written))  # noqa: PTH100 (links stay as they are)
        if not Path(written).is_absolute():
            return WORKING + Path(os.path.relpath(path, self.working)).as_posix()
        is_near = any(
            map(path.is_relative_to, [self.root, *self.root.parents[:-1][:_MOST_FOLDERS_UP]])
        )
        return Path(os.path.relpath(path, self.root) if is_near else path).as_posix()

    def path_of(self, name: str) -> Path:
        folder = self.working if name.startswith(WORKING) else self.root
        return Path(os.path.normpath(folder / name.removeprefix(WORKING)))

    def checksum(self, name: str) -> str:
        path = self.path_of(name)
        try:
            if name.endswith("/"):
                return digest(sorted(each.name for each in path.iterdir() if is_shown(each.name)))
            status = path.stat()
            return _digest(path, status.st_ctime_ns, status.st_size) if path.is_file() else ABSENT
        except (OSError, InputError):
            return ABSENT

    def changed(self, used: Mapping[str, str]) -> list[str]:
        """The files that are known to be others now."""
        return [n for n in used if self._can_tell(n) and self.checksum(n) != used[n]]

    def are_as(self, used: Mapping[str, str]) -> bool:
        """Whether all is known to be as it was."""
        return all(name != UNKNOWN and self.checksum(name) == used[name] for name in used)

    def _can_tell(self, name: str) -> bool:
        """A file far from the method may lie on a worker's disk alone."""
        return name != UNKNOWN and not (Path(name).is_absolute() and self.checksum(name) == ABSENT)


def is_shown(name: str) -> bool:
    return name in (".", "..") or not (name.startswith(".") or name == "__pycache__")


def merged(parts: Iterable[Mapping[str, str]]) -> Used:
    used: Used = {}
    for part in parts:
        for name, checksum in part.items():
            used[name] = checksum if used.get(name, checksum) == checksum else UNKNOWN
    return used


def files_in(used: Mapping[str, str]) -> Used:
    return {name: each for name, each in used.items() if name != UNKNOWN and name[-1] != "/"}


@functools.cache
def _digest(path: Path, *version: int) -> str:
    return file_digest(path)
