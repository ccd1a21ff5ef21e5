"""Text files as people save them: encodings and paths."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from vaessl.core.errors import InputError

CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp850", "macroman")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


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


def decodings(content: bytes, path: Path) -> list[str]:
    """The possible readings, likeliest first. Only legacy code pages leave more than one."""
    encodings = [name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)][:1]
    if not encodings and content.count(0) > len(content) // 4:
        encodings = ["utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"]
    readings = []
    for encoding in encodings or ("utf-8", *CODE_PAGES):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            readings.append(re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a"))
        if encoding == "utf-8":
            break
    if not readings:
        raise InputError(f"{path}: not a text file. Save it as UTF-8 text.")
    return list(dict.fromkeys(readings))


def resolve(written: str, folder: Path) -> Path:
    """Find a path that may have been written on another system, relative to `folder`."""
    candidates = [
        folder / os.path.expanduser(spelling)  # noqa: PTH111 (Path's raises on "~name.wav")
        for text in (written, written.replace("\\", "/"))
        for spelling in (text, *(unicodedata.normalize(form, text) for form in ("NFC", "NFD")))
    ]
    # Unlike Path.exists, this does not raise on a name that is too long.
    return next(filter(os.path.exists, candidates), candidates[3])
