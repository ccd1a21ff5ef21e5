"""Models on disk, found and read without MLflow, which takes seconds to import."""

import json
import os
import re
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from vaessl.core.errors import InputError
from vaessl.methods.plugins.copies import is_below
from vaessl.methods.saving import DESCRIPTION, SOURCE, WEIGHTS, in_present_format

_BY_ID = """SELECT artifact_location FROM logged_models
    WHERE 'models:/' || model_id = ? AND lifecycle_stage = 'active'"""
_BY_VERSION = """SELECT source FROM model_versions
    WHERE 'models:/' || name || '/' || version = ? AND current_stage != 'Deleted_Internal'"""
_BY_ALIAS = """SELECT 'models:/' || name || '/' || version FROM registered_model_aliases
    WHERE 'models:/' || name || '@' || alias = ?"""


def read_model_folder(folder: Path, name: str) -> dict[str, bytes]:
    """`folder` is an MLflow model's folder, or lies just above or inside it."""
    found = [path for depth in range(4) for path in folder.glob("*/" * depth + DESCRIPTION)]
    if len(found) != 1:
        raise InputError(f"{name}: holds {len(found)} vaessl models. Name the folder of one.")
    names = [DESCRIPTION, WEIGHTS, SOURCE]
    with suppress(ValueError, LookupError, TypeError):  # Damage is reported when it is opened.
        names += filter(is_below, json.loads(found[0].read_bytes())["files"])
    paths = {name: found[0].parent / name for name in names}
    files = {own: path.read_bytes() for own, path in paths.items() if path.is_file()}
    return in_present_format(files, name)


def embedded_model_folder(uri: str) -> Path | None:
    """It only reads MLflow's tables, and leaves any doubt to MLflow: a server, or a moved store."""
    stated = os.environ.get("MLFLOW_TRACKING_URI") or "sqlite:///mlflow.db"
    if not (match := re.fullmatch(r"sqlite:///([^?%]+)", stated)):
        return None
    database, found = Path(match[1]).absolute(), uri
    try:
        with closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as connection:
            for query in (_BY_ALIAS, _BY_VERSION, _BY_ID):
                if len(rows := connection.execute(query, [found]).fetchall()) == 1:
                    found = rows[0][0] or ""
    except sqlite3.Error:
        return None
    folder = Path(found)
    is_here = folder.is_relative_to(database.parent / "mlruns") and (folder / "MLmodel").is_file()
    return folder if is_here else None
