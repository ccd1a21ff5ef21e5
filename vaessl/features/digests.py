"""Names that follow from content."""

import hashlib
import json
from pathlib import Path
from typing import Any

from vaessl.errors import InputError


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:20]


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the file.") from None


def file_stamp(path: Path) -> str:
    """From its size and some of its middle, which is quick and tells any two recordings apart."""
    with path.open("rb") as file:
        file.seek((size := path.stat().st_size) // 2)
        return digest([size, hashlib.sha256(file.read(2**16)).hexdigest()])
