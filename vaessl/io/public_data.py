"""The public data that presets and sweeps use, and how it is fetched."""

import os
import re
import tomllib
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from vaessl.core.digests import file_digest, sha256
from vaessl.core.errors import InputError, brief_cause, raise_faults, redact, unknown
from vaessl.io.outputs import write_whole

DATA_VARIABLE, MIRROR_VARIABLE = "VAESSL_DATA", "VAESSL_DATA_MIRROR"
LABEL_FILE = "responses.csv"
_HOST = "https://raw.githubusercontent.com"
_REGISTRY = Path(__file__).with_suffix(".toml")
_TIMEOUT_S, _LONGEST_WAIT_S = 20, 300
# GitHub limits anonymous downloads, and does not always say for how long. These span two minutes.
_RETRIES, _BACKOFF_S, _BUSY = 5, 4, (429, 500, 502, 503, 504)


@dataclass(frozen=True)
class DataSet:
    name: str
    description: str
    credit: str
    licence: str
    repository: str
    commit: str
    files: dict[str, list[str]]
    """For each, its path in the repository, its SHA-256, and any repository/commit of its own."""
    azimuth_in_name: str = ""
    """A pattern, for the files of a set that needs labels."""
    broadside_deg: int = 0

    def address_of(self, name: str) -> str:
        path, _, *own = self.files[name]
        return "/".join([*(own or [self.repository, self.commit]), path])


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
        folder = data_folder() / each.name
        lacking = path if path in map(folder.joinpath, each.files) else folder
        if path.is_relative_to(folder) and not lacking.exists():
            raise InputError(
                f"{lacking} is missing. Run `vaessl data {each.name}`, or set {DATA_VARIABLE}."
            )


def download(data: DataSet, progress: Callable[[str, int, int], None]) -> Path:
    """Fetch the files that are missing or damaged, and return their folder.

    A new folder gets its name only once it is whole, since a part would give other results.
    """
    folder = data_folder() / data.name
    target = folder if folder.exists() else folder.with_name(f".{data.name}.partial")
    host = os.environ.get(MIRROR_VARIABLE, _HOST).rstrip("/")
    for done, (name, (_, checksum, *_)) in enumerate(data.files.items(), start=1):
        _fetch(f"{host}/{data.address_of(name)}", checksum, target / name)
        progress(data.name, done, len(data.files))
    if data.azimuth_in_name:
        _write_labels(data, target)
    return folder if target == folder else target.rename(folder)


def _fetch(url: str, checksum: str, file: Path) -> None:
    import requests  # The small install lacks it.

    if file.is_file() and file_digest(file) == checksum:
        return
    retries = requests.adapters.Retry(
        connect=1,
        read=1,
        status=_RETRIES,
        status_forcelist=_BUSY,
        backoff_factor=_BACKOFF_S,
        retry_after_max=_LONGEST_WAIT_S,
    )
    try:
        with requests.Session() as session:
            session.mount(url, requests.adapters.HTTPAdapter(max_retries=retries))
            (response := session.get(url, timeout=_TIMEOUT_S)).raise_for_status()
        if sha256(response.content) != checksum:
            raise ValueError("it does not match its checksum")
    except (requests.RequestException, ValueError) as error:
        raise InputError(
            f"{redact(url)}: cannot be fetched: {brief_cause(error)}. Run the command again; the "
            "files that have come are kept."
        ) from None
    write_whole({file: response.content})


def _write_labels(data: DataSet, folder: Path) -> None:
    """One label file for each subfolder, unless the user has written one."""
    by_folder = defaultdict(list)
    for file in (folder / name for name in data.files):
        if found := re.search(data.azimuth_in_name, file.name):
            by_folder[file.parent].append((int(found[1]) - data.broadside_deg, file.name))
    for own, labels in by_folder.items():
        if not (own / LABEL_FILE).exists():
            rows = "".join(f"{name},{azimuth_deg}\n" for azimuth_deg, name in sorted(labels))
            write_whole({own / LABEL_FILE: f"file,azimuth_deg\n{rows}".encode()})
