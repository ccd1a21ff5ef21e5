"""The ways in which users name a method of their own, and where its code then lies."""

import importlib.metadata
import importlib.util
import io
import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vaessl.core.errors import InputError
from vaessl.io.text.reading import read_bytes
from vaessl.methods.plugins.copies import key_of
from vaessl.methods.plugins.dependencies import Folders, is_installed

GROUP = "vaessl.methods"
MAX_SOURCE_BYTES = 1_000_000
GivenMethod = str | type
_NOT_OF_A_CLASS = ("__dict__", "__weakref__", "__slotnames__", "_abc_impl")


@dataclass(frozen=True)
class Code:
    """Where a method lies: in a file, in an installed module, or else in a pickle."""

    key: str
    """Of the code that is named. What that goes on to use is known only once it has run."""
    root: Path
    attribute: str = ""
    file: str = ""
    """Below `root`."""
    module: str = ""
    pickle: bytes = b""
    path: tuple[Path, ...] = ()
    """Where its imports are looked for first."""
    working: Path | None = None
    """The folder that it runs in, if not this process's."""

    @property
    def folders(self) -> Folders:
        return Folders(self.root, self.working or Path.cwd())


class OwnMethod(str):
    """A method's name, with its code. Only what the user gave becomes one, and so can be run."""

    code: Code
    given: type | None = None
    """The class, in the process in which it was given as one."""

    @staticmethod
    def of(name: str, code: Code) -> "OwnMethod":
        method = OwnMethod(name)
        method.code = code
        return method

    def __getstate__(self) -> dict[str, Any]:
        return {"code": self.code}


def names_a_file(given: object) -> bool:
    return isinstance(given, str) and bool(re.fullmatch(r".+\.py:\w+", given))


def names_own_code(given: object) -> bool:
    is_a_module = isinstance(given, str) and re.fullmatch(r"\w+(\.\w+)*:\w+", given)
    return bool(is_a_module) or names_a_file(given) or isinstance(given, type)


def installed() -> dict[str, importlib.metadata.EntryPoint]:
    return {point.name: point for point in importlib.metadata.entry_points(group=GROUP)}


def own_method(given: GivenMethod) -> OwnMethod:
    """A file is called without its folder, so that it may move and its cells stay the same."""
    if isinstance(given, type):
        return _of_a_class(given)
    if not names_own_code(given):
        point = installed()[given]
        return OwnMethod.of(given, _of_a_package(point.module, point.attr))
    source, _, attribute = given.rpartition(":")
    if names_a_file(given):
        root = (file := Path(source).expanduser().resolve()).parent
        while (root / "__init__.py").is_file() and root.name.isidentifier():
            root = root.parent
        return OwnMethod.of(Path(given).name, _of_a_file(file, root, attribute))
    places = Path(*source.split(".")).with_suffix(".py"), Path(*source.split("."), "__init__.py")
    for root in (Path.cwd(), *own_path()):
        for file in (root / place for place in places if (root / place).is_file()):
            return OwnMethod.of(given, _of_a_file(file, root, attribute))
    return OwnMethod.of(given, _of_a_package(source, attribute))


def own_path() -> list[Path]:
    """The folders of `sys.path` that hold no installed libraries."""
    folders = (Path(folder).absolute() for folder in sys.path)
    return [folder for folder in folders if folder.is_dir() and not is_installed(folder)]


def told_apart(paths: Iterable[str]) -> dict[str, str]:
    """The last parts of each path, just as many as it takes for all to differ."""
    parts = {path: Path(path).parts for path in paths}
    count = 1
    while len({own[-count:] for own in parts.values()}) < len(set(parts.values())):
        count += 1
    return {path: Path(*own[-count:]).as_posix() for path, own in parts.items()}


def source_key(source: bytes) -> str:
    """The same on every system."""
    return key_of([re.sub(rb"\r\n?", b"\n", source).removeprefix(b"\xef\xbb\xbf")])


def _of_a_file(file: Path, root: Path, attribute: str) -> Code:
    key, path = source_key(read_bytes(file, MAX_SOURCE_BYTES)), dict.fromkeys([root, file.parent])
    return Code(key, root, attribute, file.relative_to(root).as_posix(), path=tuple(path))


def _of_a_package(module: str, attribute: str) -> Code:
    """Every Python file of it counts as its source."""
    if not (top := importlib.util.find_spec(module.partition(".")[0])):
        raise InputError(f"{module}: no such module, here or installed. Check its name.")
    folders = list(map(Path, top.submodule_search_locations or ()))
    files = sorted(file for folder in folders for file in folder.rglob("*.py"))
    files = files or [Path(top.origin or "")]
    key = key_of(file.read_bytes() for file in files)
    return Code(key, folders[0] if folders else files[0].parent, attribute, module=module)


def _of_a_class(kind: type) -> OwnMethod:
    """It is taken as it stands in memory, with the values of the globals that it uses."""
    import cloudpickle

    module = sys.modules.get(kind.__module__)
    if is_installed(getattr(module, "__file__", None) or "") and kind.__module__ != "__main__":
        return own_method(f"{kind.__module__}:{kind.__name__}")
    if module:
        cloudpickle.register_pickle_by_value(module)
    try:
        pickle, key = cloudpickle.dumps(kind), _key_of_a_class(kind)
    except Exception as error:  # Each object has its own way to refuse.
        raise InputError(
            f"{kind.__name__}: cannot be sent to a worker ({error}). Make what it needs in its "
            "`__init__`, or name it as FILE.py:Class."
        ) from None
    finally:
        if module:
            cloudpickle.unregister_pickle_by_value(module)
    method = OwnMethod.of(kind.__name__, Code(key, Path.cwd(), pickle=pickle, path=(*own_path(),)))
    method.given = kind
    return method


def _key_of_a_class(kind: type) -> str:
    """cloudpickle gives each class a random number, with which no sweep could be resumed."""
    import cloudpickle

    class Unnumbered(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, type) and value.__module__ == kind.__module__:
                members = {k: v for k, v in vars(value).items() if k not in _NOT_OF_A_CLASS}
                return (
                    dict,
                    ([(value.__name__, value.__bases__)],),
                    None,
                    None,
                    iter(members.items()),
                )
            return super().reducer_override(value)

    Unnumbered(content := io.BytesIO()).dump(kind)
    return key_of([content.getvalue()])
