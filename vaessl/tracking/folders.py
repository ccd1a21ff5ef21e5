"""Models on disk. Reading one needs no MLflow."""

import json
from contextlib import suppress
from pathlib import Path

from vaessl.core.errors import InputError
from vaessl.methods.plugins.copies import is_below
from vaessl.methods.saving import DESCRIPTION, SOURCE, WEIGHTS, in_present_format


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
