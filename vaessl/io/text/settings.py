"""Settings as people write them: TOML files, and the schemas that check them."""

import os
import re
import reprlib
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from vaessl.core.errors import InputError, unknown
from vaessl.io.public_data import DATA_VARIABLE, data_folder, refuse_unfetched
from vaessl.io.text.reading import UNREADABLE, read_bytes, resolve, text_of

MAX_TOML_BYTES = 1_000_000
_MAX_DEPTH = 16
# To the key, pydantic adds its name for each type that the value may have.
_TYPE_NAME = re.compile(r"str|int|float|bool|Range|.*\[.*")
_Schema = TypeVar("_Schema", bound=BaseModel)


class Schema(BaseModel):
    """Base of everything that users write: typos and NaN are refused, not ignored."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def written_path(written: Any, file: Path) -> Path:
    """A path in a TOML file: relative to it, or below a leading ${VARIABLE}."""
    if not isinstance(written, str) or re.search(r"[\0-\x1f]", written):
        raise InputError(f"{file}: {written!r} is not a path. Write it in 'single quotes'.")

    def variable(match: re.Match[str]) -> str:
        if match[1] == DATA_VARIABLE:
            return str(data_folder())
        if match[1] not in os.environ:
            raise InputError(f"{file}: the environment variable {match[1]} is not set. Set it.")
        return str(Path(os.environ[match[1]]).absolute())

    path = resolve(re.sub(r"^\$\{(\w+)\}", variable, written.strip()), file.parent)
    refuse_unfetched(path)
    return path


def read_toml(path: Path, known_format: int) -> dict[str, Any]:
    if UNREADABLE in (text := text_of(content := read_bytes(path, MAX_TOML_BYTES), path)):
        # Stored files must go on opening, and releases read them in Windows' Western code page.
        text = text_of(content.decode("cp1252", "replace").encode(), path)
    # Word processors indent and pad with no-break spaces.
    text = re.sub(r"(?m)^[\xa0 \t]+|\xa0+(?==|$)|(?<==)\xa0+", "", text)
    try:
        _check_sizes(values := tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Use a decimal point, straight quotes, and "
            "forward slashes or 'single quotes' in paths."
        ) from None
    except RecursionError:
        raise InputError(
            f"{path}: its lists or tables are nested too deeply. Correct them."
        ) from None
    except (ValueError, OverflowError):
        raise InputError(f"{path}: holds a number with hundreds of digits. Correct it.") from None
    if str(found := values.pop("format", 1)) not in map(str, range(1, known_format + 1)):
        raise InputError(
            f"{path}: format = {found!r}, but this version reads up to {known_format}. "
            "Upgrade vaessl."
        )
    return values


def _check_sizes(value: Any, depth: int = 0) -> None:
    """It raises as the parser does for still larger ones, which nothing could print or use."""
    if depth > _MAX_DEPTH:
        raise RecursionError
    if isinstance(value, int):
        float(value)
    if isinstance(value, list | dict):
        for part in value.values() if isinstance(value, dict) else value:
            _check_sizes(part, depth + 1)


def validate(schema: type[_Schema], values: Any, where: str) -> _Schema:
    """Build `schema`, or name each bad key in plain words."""
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        raise explained(schema, error, where) from None


def explained(schema: type[BaseModel], error: ValidationError, where: str) -> InputError:
    """One fault for each key."""
    faults: dict[str, str] = {}
    for problem in error.errors():
        parts = list(map(str, problem["loc"]))
        own = [part for part in parts[1:] if not _TYPE_NAME.fullmatch(part)]
        key = ".".join(parts[:1] + own)
        # A list that has lost a bad item would also be called too short.
        if not any(f"{known}.".startswith(f"{key}.") for known in faults):
            faults[key] = f"{where}: {_explain(schema, key, problem)}"
    return InputError(*faults.values())


def _explain(schema: type[BaseModel], key: str, problem: Any) -> str:
    if problem["type"] == "extra_forbidden" and len(problem["loc"]) == 1:
        return unknown("key", key, schema.model_fields)
    if problem["type"] == "missing":
        return f"the key '{key}' is missing. Add it."
    message, given = problem["msg"].removeprefix("Value error, ").rstrip("."), problem["input"]
    shown = reprlib.repr(given) if isinstance(given, list | dict) else repr(given)
    return f"{key} = {shown}: {message}." if key else f"{message}."
