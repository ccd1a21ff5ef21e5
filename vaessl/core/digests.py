"""Names that follow from content. hashlib is imported late, since it takes 3.5 MB of memory."""

import json
from pathlib import Path
from typing import Any

from vaessl.core.errors import InputError


def sha256(content: bytes) -> str:
    import hashlib

    return hashlib.sha256(content).hexdigest()


def digest(content: Any) -> str:
    return sha256(json.dumps(content, sort_keys=True).encode())[:20]


def file_digest(path: Path) -> str:
    import hashlib

    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the file.") from None


def file_stamp(path: Path) -> str:
    """From its size and some of its middle, which is quick and tells any two recordings apart."""
    with path.open("rb") as file:
        file.seek((size := path.stat().st_size) // 2)
        return digest([size, sha256(file.read(2**16))])
