"""Seeing what a user's method uses, through Python's audit events."""

import functools
import os
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import CodeType, FrameType
from typing import Any

from vaessl.methods.plugins.dependencies import UNKNOWN, VAESSL, Folders, Used, is_installed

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
