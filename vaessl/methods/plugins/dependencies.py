"""What a user's method really used, like a compiler's list of dependencies.

Each file has a name and a checksum. A name that begins with $PWD/ is relative to the working
folder, and any other to the method's own. One that ends in / stands for the names in a folder.
"""

import functools
import os
import site
import sys
import sysconfig
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import CodeType, FrameType
from typing import Any, NamedTuple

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
_UNSEEN = {"os.exec", "os.fork", "os.posix_spawn", "os.spawn", "os.system", "subprocess.Popen"}
_UNSEEN |= {"socket.connect"}
_LISTINGS, _OPENINGS = {"os.listdir", "os.scandir"}, {"open", "ctypes.dlopen", "sqlite3.connect"}
_EVENTS = {"exec", "import", *_UNSEEN, *_LISTINGS, *_OPENINGS}
# Compiled code reads these, which raises no event. So they count wherever the source names them.
_READ_BY_COMPILED_CODE = (
    *(".onnx", ".safetensors", ".pt", ".pth", ".ckpt", ".h5", ".hdf5", ".keras", ".tflite", ".pb"),
    *(".bin", ".mat", ".nc", ".sofa", ".wav", ".flac"),
)
_FOLDERS_DEEP = 3
_watchers: list["Watcher"] = []
_busy = threading.local()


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


class Watcher:
    def __init__(self, folders: Folders, package: str = "") -> None:
        """`package` is the folder of a method that is installed."""
        self.folders, self._package = folders, package
        self._is_fitting = False
        self.passed_over: set[Path] = set()
        """Files that it writes, and files or folders that count in another way."""
        self.names: set[str] = set()
        """All that its code refers to, among which are the libraries that it needs."""
        self._read: Used = {}
        self._named: Used = {}

    def used(self) -> Used:
        """A file that it only names, and that has changed since, counts as one that it writes."""
        named = {n: own for n, own in self._named.items() if self.folders.checksum(n) == own}
        return {n: own for n, own in (named | self._read).items() if not self._is_passed_over(n)}

    @contextmanager
    def watching(self) -> Iterator[None]:
        _listen()
        _watchers.append(self)
        try:
            yield
        finally:
            _watchers.pop()

    @contextmanager
    def fitting(self) -> Iterator[None]:
        """What cannot be known of a fit is no reason to score its model again."""
        self._is_fitting = True
        try:
            yield
        finally:
            self._is_fitting = False

    def note_file(self, written: str) -> None:
        """Count it, if there is such a file."""
        if os.path.isfile(written):  # noqa: PTH113 (Path's raises on a name that is too long)
            self._note(self._named, written)

    def note_texts(self, texts: Iterable[str], beside: Path) -> None:
        """Count the files that the source's strings name, alone or with others as folders."""
        parts = {text for text in texts if text.strip("/") and text.isprintable()}
        self.names |= {part.partition(".")[0] for part in parts}
        files, folders = [p for p in parts if p.endswith(_READ_BY_COMPILED_CODE)], {Path(), beside}
        for _ in range(_FOLDERS_DEEP * bool(files)):
            for path in (folder / file for folder in folders for file in files):
                self.note_file(str(path))
            folders = set(filter(os.path.isdir, (f / part for f in folders for part in parts)))

    def see(self, event: str, arguments: tuple[Any, ...], frame: FrameType | None) -> None:
        if event == "exec":
            self._see_code(arguments[0])
        elif event == "import":
            if arguments[1]:  # Only that of a compiled module names its file.
                self._note(self._read, arguments[1])
        elif event in _UNSEEN:
            if not self._is_fitting and self._is_the_methods(frame):
                self._read[UNKNOWN] = event
        elif isinstance(arguments[0], str | bytes | os.PathLike):
            self._see_path(event, os.fsdecode(arguments[0]), arguments, frame)

    def _see_code(self, code: Any) -> None:
        file = getattr(code, "co_filename", "")
        if self._is_own(file) and os.path.isfile(file):  # noqa: PTH113
            self._note(self._read, file)
            self.note_texts(_texts_in(code), Path(file).parent)

    def _see_path(
        self, event: str, path: str, arguments: tuple[Any, ...], frame: FrameType | None
    ) -> None:
        if is_installed(whole := os.path.abspath(path)):  # noqa: PTH100
            return
        if Path(path).parent.name == "__pycache__" and ".pyc" in path:
            # Python knows a source by its size and its whole second, and would miss a quick edit.
            raise FileNotFoundError(path)
        if not self._is_the_methods(frame):
            return
        if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
            self.passed_over.add(Path(whole))
        else:
            self._note(self._read, path, "/" * (event in _LISTINGS))

    def _note(self, notes: Used, path: str, ending: str = "") -> None:
        name = self.folders.name_of(path) + ending
        if not (name in notes or is_installed(os.path.abspath(path)) or self._is_passed_over(name)):  # noqa: PTH100
            notes[name] = self.folders.checksum(name)

    def _is_passed_over(self, name: str) -> bool:
        path = self.folders.path_of(name)
        return not self.passed_over.isdisjoint([path, *path.parents])

    def _is_own(self, file: str) -> bool:
        return not is_installed(file) or bool(self._package and file.startswith(self._package))

    def _is_the_methods(self, frame: FrameType | None) -> bool:
        """It is not if vaessl does it, as in reading a clip, or a library as it is imported."""
        while frame and not self._is_own(file := frame.f_code.co_filename):
            if file.startswith(VAESSL) or frame.f_code.co_name == "_find_and_load":
                return False
            frame = frame.f_back
        return True


def _texts_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, CodeType | tuple):
        for each in (*value.co_consts, *value.co_names) if isinstance(value, CodeType) else value:
            yield from _texts_in(each)


@functools.cache
def _listen() -> None:
    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        if event in _EVENTS and _watchers and not getattr(_busy, "is_so", False):
            _busy.is_so = True  # Taking a checksum raises events too.
            try:
                _watchers[-1].see(event, arguments, sys._getframe().f_back)
            finally:
                _busy.is_so = False

    sys.addaudithook(on_event)
