"""Which tracking store is used, and whether it answers."""

import gc
import logging
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote, urlsplit

import requests
import sqlalchemy
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from vaessl.core.errors import InputError, brief_cause, is_interrupt, redact, storage_fault
from vaessl.tracking import embedded

_TIMEOUT_S = 3
_LOCK_NUMBER = int.from_bytes(b"vae")

TrackingError = MlflowException


def stated_uri() -> str:
    """A server's credentials move to MLflow's own variables, since it prints its URI freely."""
    uri = os.environ.get("MLFLOW_TRACKING_URI") or embedded.sqlite_uri(Path("mlflow.db"))
    parts = urlsplit(uri)
    if parts.scheme in ("http", "https") and "@" in parts.netloc:
        os.environ["MLFLOW_TRACKING_USERNAME"] = unquote(parts.username or "")
        os.environ["MLFLOW_TRACKING_PASSWORD"] = unquote(parts.password or "")
        uri = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        os.environ["MLFLOW_TRACKING_URI"] = uri
    return uri


def is_server(uri: str) -> bool:
    return uri.startswith(("http://", "https://"))


def connect(to_write: bool = False) -> MlflowClient:
    """MLflow retries for minutes, so a store that is not there is found out first."""
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    logging.getLogger("mlflow").setLevel(logging.WARNING)
    for handler in logging.getLogger("mlflow").handlers:
        handler.addFilter(_is_news)
    uri = os.environ.get("MLFLOW_TRACKING_URI", "")
    try:
        uri = stated_uri()
        if is_server(uri):
            _probe_server(uri)
        elif database := embedded.database_of(uri):
            return _embedded_client(uri, database, to_write)
        elif uri.startswith(("sqlite", "postgres", "mysql", "mssql")):
            with migrating_alone(uri):
                return MlflowClient(uri)
        return MlflowClient(uri)
    except InputError:
        raise
    except Exception as error:  # Each driver has errors of its own.
        raise storage_fault(error) or InputError(
            f"the tracking store {redact(uri)} cannot be used ({brief_cause(error)}). Start it, or "
            "correct MLFLOW_TRACKING_URI; unset, it is mlflow.db in this folder."
        ) from None


def tracking_uri() -> str:
    """The tracking URI to give to MLflow itself, with the store mended if it has moved."""
    return connect().tracking_uri


def _is_news(record: logging.LogRecord) -> bool:
    """MLflow logs a traceback for a full disk, which gets a message of ours."""
    return not (record.exc_info and storage_fault(record.exc_info[1]))


def _embedded_client(uri: str, database: Path, to_write: bool) -> MlflowClient:
    opened = database
    if to_write or not database.exists():
        embedded.refuse_read_only(database, "MLFLOW_TRACKING_URI")
    elif embedded.is_read_only(database):
        opened = embedded.readable_copy(database)
        uri = embedded.sqlite_uri(opened)
    with migrating_alone(uri):
        client = MlflowClient(uri)
    embedded.settle(opened, database)
    return client


@contextmanager
def migrating_alone(uri: str) -> Iterator[None]:
    """MLflow and Optuna make their tables as they connect, and two that do so at once collide.

    A database that does not answer is found out at once.
    """
    timeout = {"connect_timeout": _TIMEOUT_S} if uri.startswith(("postgres", "mysql")) else {}
    engine = sqlalchemy.create_engine(uri, connect_args=timeout, poolclass=sqlalchemy.NullPool)
    with embedded.locked_while_new(embedded.database_of(uri)), engine.connect() as connection:
        if engine.name == "postgresql":  # It is released with the connection.
            connection.execute(sqlalchemy.select(sqlalchemy.func.pg_advisory_lock(_LOCK_NUMBER)))
            connection.commit()
        yield


@contextmanager
def unless_it_exists() -> Iterator[None]:
    try:
        yield
    except TrackingError as error:
        if error.error_code != "RESOURCE_ALREADY_EXISTS":
            raise


def release_interrupted_query() -> None:
    """Ctrl-C amid a query leaves its cursor in the traceback, where it keeps SQLite locked."""
    if is_interrupt(error := sys.exception()):
        while error:
            traceback.clear_frames(error.__traceback__)
            error = error.__context__
        gc.collect()


def _probe_server(uri: str) -> None:
    try:
        status = requests.get(f"{uri.rstrip('/')}/health", timeout=_TIMEOUT_S).status_code
    except requests.exceptions.SSLError:
        return  # It is there, and MLflow has settings of its own for certificates.
    except requests.RequestException:
        raise ConnectionError("no server answers") from None
    if status == 404 or status >= 500:
        raise ConnectionError(f"its health check answers {status}")
