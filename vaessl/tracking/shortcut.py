"""A model of the embedded store, found without MLflow, which takes seconds to import.

It only reads, and so a change in MLflow's tables can only make it slower.
Whatever is out of the ordinary is left to MLflow: a server, a moved store, a deleted model.
"""

import os
import re
import sqlite3
from contextlib import closing
from pathlib import Path

_BY_ID = """SELECT artifact_location FROM logged_models
    WHERE 'models:/' || model_id = ? AND lifecycle_stage = 'active'"""
_BY_VERSION = """SELECT source FROM model_versions
    WHERE 'models:/' || name || '/' || version = ? AND current_stage != 'Deleted_Internal'"""
_BY_ALIAS = """SELECT 'models:/' || name || '/' || version FROM registered_model_aliases
    WHERE 'models:/' || name || '@' || alias = ?"""


def embedded_model_folder(uri: str) -> Path | None:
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
