"""Text files as people save them: encodings and paths."""

import json
import os
import re
import unicodedata
from pathlib import Path

from vaessl.core.errors import InputError

UNREADABLE = "\ufffd"


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if len(content) > max_bytes:
        raise InputError(
            f"{path}: larger than the limit of {max_bytes / 1e6:g} MB. Is it the right file?"
        )
    return content


def text_of(content: bytes, path: Path) -> str:
    """UTF-8, 16 or 32. Any other byte becomes `UNREADABLE`, which is harmless in a note."""
    text = content.decode(json.detect_encoding(content), "replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as UTF-8 text.")
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def resolve(written: str, folder: Path) -> Path:
    """Find a path that may have been written on another system, relative to `folder`."""
    candidates = [
        folder / os.path.expanduser(spelling)  # noqa: PTH111 (Path's raises on "~name.wav")
        for text in (written, written.replace("\\", "/"))
        for spelling in (text, *(unicodedata.normalize(form, text) for form in ("NFC", "NFD")))
    ]
    # Unlike Path.exists, this does not raise on a name that is too long.
    return next(filter(os.path.exists, candidates), candidates[3])
