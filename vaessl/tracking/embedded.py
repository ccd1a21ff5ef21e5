"""The store in a working folder, which may have been renamed, copied or made read-only.

MLflow keeps the absolute path of every artifact folder, and has no call that changes one. So they
are rewritten in its database.
"""

import atexit
import functools
import os
import re
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path, PureWindowsPath
from urllib.parse import quote, unquote, urlsplit

import sqlalchemy

from vaessl.errors import InputError, inform

PROXIED = "mlflow-artifacts:"
_LOCATIONS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "storage_location"),
    ("model_versions", "source"),
)
_BELOW_A_ROOT = re.compile(r"(.*)[/\\]((?:mlruns|mlartifacts)[/\\]\d+(?:[/\\].*)?)")
_BUSY_S = 30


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


def readable_copy(database: Path) -> Path:
    """A read-only store is read through a copy of its database, whose paths can be mended."""
    return _copy(database, database.stat().st_mtime_ns)


@functools.cache
def _copy(database: Path, version: int) -> Path:
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(shutil.copyfile(database, Path(folder, database.name)))


def settle(database: Path, original: Path) -> None:
    """Point the locations in `database` at the folder of `original`, if the store has moved."""
    home = original.parent
    with closing(sqlite3.connect(database, timeout=_BUSY_S)) as connection, connection:
        by_root: dict[str, list[tuple[str, str, int, Path]]] = {}
        for table, column, row, location in _locations(connection):
            path = unquote(urlsplit(location).path) if location.startswith("file:") else location
            if (
                "://" not in path
                and not path.startswith(PROXIED)
                and (match := _BELOW_A_ROOT.fullmatch(path))
            ):
                here = home.joinpath(*PureWindowsPath(match[2]).parts)
                if location != location_of(here):
                    by_root.setdefault(match[1], []).append((table, column, row, here))
        for root, rows in by_root.items():
            came_along = any(here.exists() for table, _, _, here in rows if table != "experiments")
            if _has_left(Path(root), original, came_along):
                for table, column, row, here in rows:
                    _update(connection, table, column, row, location_of(here))
                if Path(root).resolve() != home.resolve() and len(rows) > 1:
                    inform(
                        f"This store has come from {root}. Its artifacts are now those in {home}."
                    )
        for row, number, location in connection.execute(
            "SELECT rowid, experiment_id, artifact_location FROM experiments"
        ).fetchall():
            # In a folder with ? or #, MLflow puts a new experiment's number amid the path.
            if re.search("[?#;]", location or "") and "://" not in location:
                here = home / "mlruns" / str(number)
                _update(connection, "experiments", "artifact_location", row, location_of(here))


def stop_proxying(database: Path, experiment_id: str) -> None:
    """An experiment made in MLflow's UI expects a server to keep its artifacts, in mlartifacts/."""
    with closing(sqlite3.connect(database, timeout=_BUSY_S)) as connection, connection:
        for table, column, row, location in _locations(connection):
            below = urlsplit(location).path.strip("/")
            if location.startswith(PROXIED) and below.split("/")[0] == experiment_id:
                here = location_of(database.parent / "mlartifacts" / below)
                _update(connection, table, column, row, here)


def _has_left(root: Path, database: Path, came_along: bool) -> bool:
    """False only for a database that has always kept its artifacts in another folder."""
    is_there = any(os.path.isdir(root / name) for name in ("mlruns", "mlartifacts"))  # noqa: PTH112
    return came_along or not is_there or os.path.exists(root / database.name)  # noqa: PTH110


def _locations(connection: sqlite3.Connection) -> Iterator[tuple[str, str, int, str]]:
    tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    for table, column in _LOCATIONS:
        if table in tables:
            query = f"SELECT rowid, {column} FROM {table} WHERE {column} IS NOT NULL"
            for row, location in connection.execute(query).fetchall():
                yield table, column, row, location


def _update(
    connection: sqlite3.Connection, table: str, column: str, row: int, location: str
) -> None:
    connection.execute(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", (location, row))
