"""Text files as people save them: encodings, paths and TOML."""

import codecs
import os
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from vaessl.errors import InputError, raise_faults, unknown

MAX_TOML_BYTES = 1_000_000
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp850", "macroman")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_Schema = TypeVar("_Schema", bound=BaseModel)


class Schema(BaseModel):
    """Base of everything that users write: typos and NaN are refused, not ignored."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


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


def written_path(written: Any, file: Path) -> Path:
    """A path in a TOML file: relative to it, or below a leading ${VARIABLE}."""
    if not isinstance(written, str) or re.search(r"[\0-\x1f]", written):
        raise InputError(f"{file}: {written!r} is not a path. Write it in 'single quotes'.")

    def variable(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise InputError(f"{file}: the environment variable {match[1]} is not set. Set it.")
        return str(Path(os.environ[match[1]]).absolute())

    return resolve(re.sub(r"^\$\{(\w+)\}", variable, written.strip()), file.parent)


def read_toml(path: Path, known_format: int) -> dict[str, Any]:
    text = decodings(read_bytes(path, MAX_TOML_BYTES), path)[0]
    # Word processors indent and pad with no-break spaces.
    text = re.sub(r"(?m)^[\xa0 \t]+|\xa0+(?==|$)|(?<==)\xa0+", "", text)
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Use a decimal point, straight quotes, and "
            "forward slashes or 'single quotes' in paths."
        ) from None
    if str(found := values.pop("format", known_format)) != str(known_format):
        raise InputError(
            f"{path}: format = {found!r}, but this version reads format {known_format}. "
            "Upgrade vaessl."
        )
    return values


def validate(schema: type[_Schema], values: Any, where: str) -> _Schema:
    """Build `schema`, or name each bad key in plain words."""
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        raise_faults([f"{where}: {_explain(schema, problem)}" for problem in error.errors()])
        raise


def _explain(schema: type[BaseModel], problem: Any) -> str:
    key = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden" and len(problem["loc"]) == 1:
        return unknown("key", key, schema.model_fields)
    if problem["type"] == "missing":
        return f"the key '{key}' is missing. Add it."
    message = problem["msg"].removeprefix("Value error, ").rstrip(".")
    return f"{key} = {problem['input']!r}: {message}." if key else f"{message}."
