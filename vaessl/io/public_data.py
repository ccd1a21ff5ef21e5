"""The public data that presets and sweeps use, and how it is fetched."""

import os
import re
import time
import tomllib
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import TYPE_CHECKING

from vaessl.core.errors import InputError, brief_cause, inform, raise_faults, redact, unknown
from vaessl.io.outputs import write_whole

if TYPE_CHECKING:  # The small install lacks it.
    import requests

DATA_VARIABLE, MIRROR_VARIABLE = "VAESSL_DATA", "VAESSL_DATA_MIRROR"
LABEL_FILE = "responses.csv"
_HOST = "https://raw.githubusercontent.com"
_REGISTRY = Path(__file__).with_suffix(".toml")
_TRIES = 3
_TIMEOUT_S, _UNSTATED_WAIT_S, _LONGEST_WAIT_S = 20, 60, 3600


@dataclass(frozen=True)
class DataSet:
    name: str
    description: str
    credit: str
    licence: str
    repository: str
    commit: str
    files: dict[str, list[str]]
    """For each, its path in the repository and its SHA-256."""
    azimuth_in_name: str = ""
    """A pattern, for the files of a set that needs labels."""


def data_folder() -> Path:
    return Path(os.environ.get(DATA_VARIABLE) or "data").expanduser().absolute()


def data_sets(names: Sequence[str] = ()) -> list[DataSet]:
    """With no names, all of them."""
    known = tomllib.loads(_REGISTRY.read_text(encoding="utf-8"))
    raise_faults([unknown("data", name, known) for name in names if name not in known])
    return [DataSet(name, **known[name]) for name in dict.fromkeys(names or known)]


def refuse_unfetched(path: Path) -> None:
    """Say how to get the data, if that is why the path is missing."""
    for each in data_sets() if not os.path.exists(path) else ():  # noqa: PTH110
        if path.is_relative_to(folder := data_folder() / each.name) and not folder.exists():
            raise InputError(
                f"{folder} is missing. Run `vaessl data {each.name}`, or set {DATA_VARIABLE}."
            )


def download(data: DataSet, progress: Callable[[str, int, int], None]) -> Path:
    """Fetch the files that are missing or damaged, and return their folder.

    A new folder gets its name only once it is whole, since a part would give other results.
    """
    folder = data_folder() / data.name
    target = folder if folder.exists() else folder.with_name(f".{data.name}.partial")
    host = os.environ.get(MIRROR_VARIABLE, _HOST).rstrip("/")
    for done, (name, (path, checksum)) in enumerate(data.files.items(), start=1):
        _fetch(f"{host}/{data.repository}/{data.commit}/{path}", checksum, target / name)
        progress(data.name, done, len(data.files))
    if data.azimuth_in_name:
        _write_labels(data, target)
    return folder if target == folder else target.rename(folder)


def _fetch(url: str, checksum: str, file: Path) -> None:
    import hashlib

    import requests

    if file.is_file() and hashlib.sha256(file.read_bytes()).hexdigest() == checksum:
        return
    for tries_left in reversed(range(_TRIES)):
        wait_s: float = _TRIES - tries_left
        try:
            response = requests.get(url, timeout=_TIMEOUT_S)
            wait_s = _asked_wait_s(response) or wait_s
            response.raise_for_status()
        except requests.RequestException as error:
            cause = brief_cause(error)
        else:
            if hashlib.sha256(response.content).hexdigest() == checksum:
                file.parent.mkdir(parents=True, exist_ok=True)
                write_whole({file: response.content})
                return
            cause = "it does not match its checksum"
        if wait_s > _LONGEST_WAIT_S:
            cause = f"the server asks for a wait of {wait_s / 60:.0f} minutes"
            break
        if tries_left:
            inform(f"{file.name}: {cause}. Waiting {wait_s:.0f} s, and then trying again.")
            time.sleep(wait_s)
    raise InputError(
        f"{redact(url)}: cannot be fetched: {cause}. Run the command again; the files that have "
        "come are kept."
    )


def _asked_wait_s(response: "requests.Response") -> float:
    """GitHub limits anonymous downloads, and does not always say for how long."""
    from urllib3 import Retry
    from urllib3.exceptions import InvalidHeader

    with suppress(KeyError, InvalidHeader):
        return Retry().parse_retry_after(response.headers["Retry-After"])
    return _UNSTATED_WAIT_S * (response.status_code == HTTPStatus.TOO_MANY_REQUESTS)


def _write_labels(data: DataSet, folder: Path) -> None:
    """One label file for each subfolder, unless the user has written one."""
    by_folder = defaultdict(list)
    for file in (folder / name for name in data.files):
        if found := re.search(data.azimuth_in_name, file.name):
            by_folder[file.parent].append((int(found[1]), file.name))
    for own, labels in by_folder.items():
        if not (own / LABEL_FILE).exists():
            rows = "".join(f"{name},{azimuth_deg}\n" for azimuth_deg, name in sorted(labels))
            write_whole({own / LABEL_FILE: f"file,azimuth_deg\n{rows}".encode()})
