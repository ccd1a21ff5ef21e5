"""The store in a working folder, which may have been renamed, copied or made read-only.

MLflow keeps the absolute path of every artifact folder, and has no call that changes one. So they
are rewritten in its database, which other projects may share: theirs are never touched.
"""

import atexit
import functools
import os
import re
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import NamedTuple
from urllib.parse import quote, urlsplit
from urllib.request import url2pathname

import sqlalchemy
from filelock import FileLock

from vaessl.core.errors import InputError, inform

PROXIED = "mlflow-artifacts:"
_LOCATIONS = (
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "storage_location"),
    ("model_versions", "source"),
    ("experiments", "artifact_location"),
)
_OUR_RUNS = "(SELECT run_uuid FROM tags WHERE key = 'vaessl.format')"
_OUR_MODELS = f"SELECT 'models:/' || model_id FROM logged_models WHERE source_run_id IN {_OUR_RUNS}"
_OUR_EXPERIMENTS = f"SELECT experiment_id FROM runs WHERE run_uuid IN {_OUR_RUNS}"
_OURS = {
    "runs": f"run_uuid IN {_OUR_RUNS}",
    "logged_models": f"source_run_id IN {_OUR_RUNS}",
    "model_versions": f"(run_id IN {_OUR_RUNS} OR source IN ({_OUR_MODELS}))",
    "experiments": f"experiment_id IN ({_OUR_EXPERIMENTS})",
}
_BELOW_A_ROOT = re.compile(r"(.*)[/\\]((?:mlruns|mlartifacts)[/\\]\d+(?:[/\\].*)?)")
_FILLED_BY_MIGRATIONS = {"alembic_version", "workspaces"}
_BUSY_S = 30


class _Row(NamedTuple):
    table: str
    column: str
    number: int
    location: str


def sqlite_uri(database: Path) -> str:
    """Quoted only where it must be, since a sweep's studies are named after this text."""
    path = database.absolute().as_posix()
    return f"sqlite:///{quote(path, safe='/:') if re.search('[?%]', path) else path}"


def database_of(uri: str) -> Path | None:
    name = sqlalchemy.make_url(uri).database if uri.startswith("sqlite") else None
    return Path(name).absolute() if name and not name.startswith((":", "file:")) else None


def location_of(folder: Path) -> str:
    """MLflow reads a plain path as a URI, and would cut it at ? or # and decode its %."""
    return folder.as_uri() if os.name == "nt" or re.search("[?#%;]", str(folder)) else str(folder)


def is_read_only(database: Path) -> bool:
    present = [path for path in (database, database.parent) if path.exists()]
    return not all(os.access(path, os.W_OK) and path.stat().st_mode & 0o222 for path in present)


def refuse_read_only(database: Path, variable: str) -> None:
    if is_read_only(database):
        raise InputError(
            f"{database}: read-only, or in a folder that is. Make it writable, work in a copy of "
            f"the folder, or set {variable}."
        )


@contextmanager
def locked_while_new(database: Path | None) -> Iterator[None]:
    """The lock is there before the database is, and goes once that is whole."""
    lock = database and database.with_name(f"{database.name}.lock")
    if not (database and lock) or not (lock.exists() or _is_unmade(database)):
        yield
        return
    with FileLock(lock):
        if _is_unmade(database):  # MLflow cannot go on with tables that it has half made.
            database.unlink(missing_ok=True)
        yield
    with suppress(OSError):  # Windows keeps it for whoever is still waiting.
        lock.unlink()


def _is_unmade(database: Path) -> bool:
    """Whether it is absent, or has MLflow's tables without a row. A whole one has an experiment."""
    if not database.exists():
        return True
    with _opened(database) as connection:
        listing = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        tables = {name for (name,) in listing} - _FILLED_BY_MIGRATIONS
        rows = (connection.execute(f'SELECT 1 FROM "{name}"').fetchone() for name in tables)
        return "experiments" in tables and not any(rows)


def readable_copy(database: Path) -> Path:
    """A read-only store is read through a copy of its database, whose paths can be mended."""
    return _copy(database, database.stat().st_mtime_ns)


@functools.cache
def _copy(database: Path, version: int) -> Path:
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(shutil.copyfile(database, Path(folder, database.name)))


def settle(database: Path, original: Path) -> None:
    """Point what vaessl logged at the folder of `original`, wherever its files are found there."""
    home, roots = original.parent, set[Path | None]()
    with _opened(database) as connection:
        for row in _rows(connection, _OURS):
            root, here = _transplanted(row.location, home)
            # An experiment has no files of its own, so it follows its runs, which come first.
            is_here = root in roots if row.table == "experiments" else here and here.exists()
            if here and is_here and _relocate(connection, row, here):
                roots.add(root)
    for root in roots:
        if root and root.resolve() != home.resolve():
            inform(f"This store has come from {root}. Its artifacts are now those in {home}.")


def prepare_experiment(database: Path, experiment_id: str) -> None:
    """See that the experiment's next runs keep their artifacts where they can be found."""
    home = database.parent
    with _opened(database) as connection:
        (row,) = _rows(connection, {"experiments": "experiment_id = ?"}, experiment_id)
        root, here = _transplanted(row.location, home)
        if row.location.startswith(PROXIED):
            _stop_proxying(connection, row, home, experiment_id)
        elif re.search("[?#;]", row.location) and "://" not in row.location:
            # In a folder with ? or #, MLflow puts a new experiment's number amid the path.
            _relocate(connection, row, home / "mlruns" / experiment_id)
        elif root and here:
            is_a_copy = os.path.exists(root / database.name)  # noqa: PTH110
            # The user never chose the default experiment's folder, so it is safe to move.
            if is_a_copy or (experiment_id == "0" and not os.path.exists(root)):  # noqa: PTH110
                _relocate(connection, row, here)


def prepare_run(database: Path, run_id: str, experiment_location: str) -> None:
    """A run that is written to again follows its experiment, so a copy spares its original."""
    with _opened(database) as connection:
        for row in _rows(connection, {"runs": "run_uuid = ?"}, run_id):
            folder = _path_of(experiment_location)
            if folder and Path(folder).is_relative_to(database.parent):
                _relocate(connection, row, Path(folder, run_id, "artifacts"))


def _stop_proxying(connection: sqlite3.Connection, row: _Row, home: Path, number: str) -> None:
    """An experiment made in MLflow's UI expects a server to keep its artifacts, in mlartifacts/.

    If others have logged to it, and their files are not there, it belongs to another server.
    """

    def served_from(row: _Row) -> Path:
        return home / "mlartifacts" / urlsplit(row.location).path.strip("/")

    others = f"experiment_id = ? AND NOT {_OURS['runs']} AND run_uuid != ?"
    launcher = os.environ.get("MLFLOW_RUN_ID", "")
    if served_from(row).exists() or not _rows(connection, {"runs": others}, number, launcher):
        _relocate(connection, row, served_from(row))
        for own in _rows(connection, _OURS):
            folder = served_from(own)
            is_below = own.location.startswith(PROXIED) and folder.is_relative_to(served_from(row))
            if is_below and folder.exists():
                _relocate(connection, own, folder)


def _path_of(location: str) -> str | None:
    path = url2pathname(urlsplit(location).path) if location.startswith("file:") else location
    return None if "://" in path or path.startswith(PROXIED) else path


def _transplanted(location: str, home: Path) -> tuple[Path | None, Path | None]:
    """The folder that holds its mlruns/, and the same location below `home`."""
    if not (match := _BELOW_A_ROOT.fullmatch(_path_of(location) or "")):
        return None, None
    return Path(match[1]), home.joinpath(*PureWindowsPath(match[2]).parts)


@contextmanager
def _opened(database: Path) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(database, timeout=_BUSY_S)) as connection, connection:
        yield connection


def _rows(connection: sqlite3.Connection, conditions: dict[str, str], *values: str) -> list[_Row]:
    return [
        _Row(table, column, *found)
        for table, column in _LOCATIONS
        if table in conditions
        for found in connection.execute(
            f"SELECT rowid, {column} FROM {table} WHERE {column} NOTNULL AND {conditions[table]}",
            values,
        ).fetchall()
    ]


def _relocate(connection: sqlite3.Connection, row: _Row, folder: Path) -> bool:
    """Whether that changed anything."""
    if is_new := row.location != location_of(folder):
        update = f"UPDATE {row.table} SET {row.column} = ? WHERE rowid = ?"
        connection.execute(update, (location_of(folder), row.number))
    return is_new
