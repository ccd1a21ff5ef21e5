"""Models on disk. Reading one needs no MLflow."""

from pathlib import Path

from vaessl.errors import InputError
from vaessl.methods.saving import DESCRIPTION, SOURCE, WEIGHTS


def read_model_folder(folder: Path, name: str) -> dict[str, bytes]:
    """`folder` is an MLflow model's folder, or lies just above or inside it."""
    found = [path for depth in range(4) for path in folder.glob("*/" * depth + DESCRIPTION)]
    if len(found) != 1:
        raise InputError(f"{name}: holds {len(found)} vaessl models. Name the folder of one.")
    paths = map(found[0].with_name, (DESCRIPTION, WEIGHTS, SOURCE))
    return {path.name: path.read_bytes() for path in paths if path.is_file()}
