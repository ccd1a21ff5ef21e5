"""Which tracking store is used, and whether it answers."""

import logging
import os
from pathlib import Path
from urllib.parse import unquote, urlsplit

import requests
import sqlalchemy
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from vaessl.errors import InputError, brief_cause, redact

_TIMEOUT_S = 3

TrackingError = MlflowException


def tracking_uri() -> str:
    """A server's credentials move to MLflow's own variables, since it prints its URI freely."""
    uri = os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{Path('mlflow.db').absolute()}"
    parts = urlsplit(uri)
    if parts.scheme in ("http", "https") and "@" in parts.netloc:
        os.environ["MLFLOW_TRACKING_USERNAME"] = unquote(parts.username or "")
        os.environ["MLFLOW_TRACKING_PASSWORD"] = unquote(parts.password or "")
        uri = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        os.environ["MLFLOW_TRACKING_URI"] = uri
    return uri


def is_server(uri: str) -> bool:
    return uri.startswith(("http://", "https://"))


def connect() -> MlflowClient:
    """MLflow retries for minutes, so a store that is not there is found out first."""
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    logging.getLogger("mlflow").setLevel(logging.WARNING)
    uri = os.environ.get("MLFLOW_TRACKING_URI", "")
    try:
        uri = tracking_uri()
        if is_server(uri):
            _probe_server(uri)
        elif uri.startswith(("sqlite", "postgres", "mysql", "mssql")):
            probe_database(uri)
        return MlflowClient(uri)
    except Exception as error:  # Each driver has errors of its own.
        raise InputError(
            f"the tracking store {redact(uri)} cannot be used ({brief_cause(error)}). Start it, or "
            "correct MLFLOW_TRACKING_URI; unset, it is mlflow.db in this folder."
        ) from None


def probe_database(uri: str) -> None:
    timeout = {"connect_timeout": _TIMEOUT_S} if uri.startswith(("postgres", "mysql")) else {}
    engine = sqlalchemy.create_engine(uri, connect_args=timeout, poolclass=sqlalchemy.NullPool)
    engine.connect().close()


def _probe_server(uri: str) -> None:
    try:
        status = requests.get(f"{uri.rstrip('/')}/health", timeout=_TIMEOUT_S).status_code
    except requests.exceptions.SSLError:
        return  # It is there, and MLflow has settings of its own for certificates.
    except requests.RequestException:
        raise ConnectionError("no server answers") from None
    if status == 404 or status >= 500:
        raise ConnectionError(f"its health check answers {status}")
