"""The LOCATA corpus: a folder for each recording and array, with positions in the room's frame."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.conventions import TIME_TOLERANCE_S
from vaessl.core.errors import InputError, listed, noted_in
from vaessl.core.tracks.table import Tracks
from vaessl.io.audio.reading import open_audio
from vaessl.io.labels.tracks import NamedTracks
from vaessl.io.text.reading import read_bytes, text_of
from vaessl.io.text.spreadsheets import MAX_TABLE_BYTES

ARRAYS = ("dummy", "benchmark2", "dicit", "eigenmike")
TITLE = "LOCATA "
"""An array's name begins with it."""
RIGID_M = 0.003
_CLOCK = ("year", "month", "day", "hour", "minute", "second")
_ROTATION = [f"rotation_{row}{column}" for row in "123" for column in "123"]
_FURTHEST_S = 0.1
_HEAD_BYTES = 4096


class Folder(NamedTuple):
    path: Path
    array: str

    def file(self, kind: str, suffix: str = ".txt") -> Path:
        return self.path / f"{kind}_{self.array}{suffix}"


def folders_in(path: Path) -> list[Folder]:
    """`path` may be the corpus, or any folder down to that of one array."""
    if not os.path.isdir(path):  # noqa: PTH112 (Path's raises on a name that is too long)
        return []
    found = (
        Folder(file.parent, file.stem.removeprefix(kind))
        for depth in range(5)
        for kind, suffix in (("audio_array_", ".wav"), ("position_array_", ".txt"))
        for file in path.glob("*/" * depth + f"{kind}*{suffix}")
    )
    return sorted(set(found))


def of_one_array(folders: list[Folder], name: str, path: Path) -> list[Folder]:
    there = sorted({folder.array for folder in folders})
    if (wanted := name.removeprefix(TITLE)) in (*ARRAYS, *there):
        if wanted not in there:
            raise InputError(f"{path}: has no recording of {wanted}, but of {listed(there)}.")
        return [folder for folder in folders if folder.array == wanted]
    if len(there) > 1:
        raise InputError(
            f"{path}: holds the arrays {listed(there)}. Choose one, as in --array {there[0]}."
        )
    return folders


def microphones_m(folder: Folder) -> np.ndarray:
    """In the array's own frame."""
    return _Recording(folder).microphones_m


def tracks_of(
    folders: list[Folder], array: Array | None, faults: list[str]
) -> dict[Path, NamedTracks]:
    """If `array` has only some of the microphones, the sources are seen from their centre."""
    found, first = {}, None
    for folder in folders:
        with noted_in(faults):
            recording = _Recording(folder)
            first = first or recording
            if not _are_alike(recording.microphones_m, first.microphones_m):
                raise InputError(
                    f"{recording.array.path}: its microphones differ from those of "
                    f"{first.array.path}. Score the two apart."
                )
            found[folder.file("audio_array", ".wav")] = recording.tracks(
                array.numbers if array else ()
            )
    return found


def _are_alike(first_m: np.ndarray, second_m: np.ndarray) -> bool:
    return first_m.shape == second_m.shape and abs(first_m - second_m).max() <= RIGID_M


class _Table:
    """Numbers below a header, with the time in the first columns."""

    def __init__(self, path: Path, content: bytes | None = None) -> None:
        text = text_of(read_bytes(path, MAX_TABLE_BYTES) if content is None else content, path)
        lines = enumerate(re.sub("[,;]", " ", text).splitlines(), 1)
        rows = [(number, cells) for number, line in lines if (cells := line.split())]
        if len(rows) < 2:
            raise InputError(f"{path}: no rows below a header. Copy it again.")
        self.path, self.header, self.numbers = path, rows[0][1], [n for n, _ in rows[1:]]
        self._values = np.empty((len(self.numbers), len(self.header)))
        for values, (number, cells) in zip(self._values, rows[1:], strict=True):
            try:
                values[:] = np.array(cells, float).reshape(values.shape)
            except ValueError:
                raise InputError(
                    f"{path}, row {number}: needs {len(values)} numbers. Copy the file again."
                ) from None

    def columns(self, names: Sequence[str]) -> np.ndarray:
        if lacking := [name for name in names if name not in self.header]:
            raise InputError(f"{self.path}: lacks the columns {listed(lacking)}. Copy it again.")
        return self._values[:, list(map(self.header.index, names))]

    def since(self, start: np.ndarray) -> np.ndarray:
        """Each row's seconds since that time of the clock."""
        clock = np.vstack([start, self.columns(_CLOCK)])
        self.refuse(~np.isfinite(clock[1:]).all(axis=1), "its time is not a number")
        months = (12 * (clock[:, 0] - 1970) + clock[:, 1] - 1).astype(int).astype("datetime64[M]")
        clock[:, 2] += months.astype("datetime64[D]").astype(int)
        return (clock[1:, 2:] - clock[0, 2:]) @ [86_400, 3600, 60, 1]

    def at(self, names: Sequence[str], start: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        """The values of the nearest row."""
        own_s, values = self.since(start), self.columns(names)
        self.refuse(np.diff(own_s, prepend=-np.inf) < 0, "its time runs backwards")
        rows = np.searchsorted((own_s[1:] + own_s[:-1]) / 2, time_s)
        for lacking_s in time_s[abs(own_s[rows] - time_s) > _FURTHEST_S][:1]:
            raise InputError(f"{self.path}: no row at {lacking_s:.2f} s. Copy it again.")
        is_unknown = np.isin(np.arange(len(values)), rows) & ~np.isfinite(values).all(axis=1)
        self.refuse(is_unknown, "a position is not known at a valid time")
        return values[rows]

    def refuse(self, is_faulty: np.ndarray, cause: str) -> None:
        for row in np.flatnonzero(is_faulty)[:1]:
            raise InputError(f"{self.path}, row {self.numbers[row]}: {cause}. Copy the file again.")


class _Recording:
    """At the times that are to be scored."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._start = folder, _first_time(folder.file("audio_array_timestamps"))
        with open_audio(folder.file("audio_array", ".wav")) as audio:
            self._rate_hz, self._length_s = audio.rate_hz, audio.declared / audio.rate_hz
        required = _Table(folder.path / "required_time.txt")
        time_s, is_valid = required.since(self._start), required.columns(["valid_flag"])[:, 0] == 1
        self._step_s = float(np.median(np.diff(time_s))) if len(time_s) > 1 else _FURTHEST_S
        self.time_s = np.unique(time_s[is_valid & (time_s >= 0) & (time_s <= self._length_s)])
        if not len(self.time_s):
            raise InputError(f"{required.path}: no valid time lies within the audio. Check both.")
        self.array = _Table(folder.file("position_array"))
        self._centre_m = self._of(self.array, "xyz")
        self._rotation = self._of(self.array, _ROTATION).reshape(-1, 3, 3)
        count = max(sum(bool(re.fullmatch(r"mic\d+_x", name)) for name in self.array.header), 2)
        names = [f"mic{number}_{axis}" for number in range(1, count + 1) for axis in "xyz"]
        own_m = self._in_own_frame(self._of(self.array, names).reshape(-1, count, 3))
        self.microphones_m = np.median(own_m, axis=0).round(4)
        if (astray_m := np.linalg.norm(own_m - self.microphones_m, axis=2)).max() > RIGID_M:
            raise InputError(
                f"{self.array.path}: the microphones do not stay rigid in the array's frame: at "
                f"{self.time_s[astray_m.max(axis=1).argmax()]:.2f} s, one is "
                f"{1000 * astray_m.max():.0f} mm out. Their positions must be in the room's frame."
            )

    def _of(self, table: _Table, names: Sequence[str]) -> np.ndarray:
        return table.at(names, self._start, self.time_s)

    def _in_own_frame(self, points_m: np.ndarray) -> np.ndarray:
        """Rᵀ(point − array), of shape (times, points, 3)."""
        return (points_m - self._centre_m[:, None]) @ self._rotation

    def tracks(self, channels: Sequence[int]) -> NamedTracks:
        folder, parts, places = self._folder, [], list[str]()
        picked_m = [at for channel, at in enumerate(self.microphones_m, 1) if channel in channels]
        is_a_part = 0 < len(picked_m) < len(self.microphones_m)
        centre_m = np.mean(picked_m, axis=0) if is_a_part else 0
        # A source may have lost any one of its files.
        kinds = "position_source_", f"VAD_{folder.array}_"
        names = {f.stem.removeprefix(k) for k in kinds for f in folder.path.glob(f"{k}*.txt")}
        if not names:
            raise InputError(f"{folder.path}: has no position_source files, so no truth to score.")
        for number, name in enumerate(sorted(names)):
            source, activity = (folder.path / f"{kind}{name}.txt" for kind in kinds)
            ways = self._in_own_frame(self._of(_Table(source), "xyz")[:, None])[:, 0] - centre_m
            azimuth_deg = np.where(self._is_active(activity), angles.azimuth_of(ways), np.nan)
            own = {"time_s": self.time_s, "duration_s": self._step_s, "source": float(number)}
            own["elevation_deg"] = angles.elevation_of(ways)
            parts.append(Tracks.of(azimuth_deg, np.nan, **own))
            places += [str(source)] * len(ways)
        return NamedTracks(Tracks.join(parts), places, self.time_s)

    def _is_active(self, path: Path) -> np.ndarray:
        values = read_bytes(path, MAX_TABLE_BYTES).split()
        header = int(bool(values) and not values[0][:1].isdigit())
        if (
            abs((length_s := (len(values) - header) / self._rate_hz) - self._length_s)
            > TIME_TOLERANCE_S
        ):
            raise InputError(
                f"{path}: covers {length_s:.2f} s, but the audio lasts {self._length_s:.2f} s. "
                "It needs a value for each sample."
            )
        is_active = []
        for row in np.minimum(header + self.time_s * self._rate_hz, len(values) - 1).astype(int):
            if not re.fullmatch(rb"[01](\.0*(e.0+)?)?", values[row]):
                raise InputError(f"{path}, row {row + 1}: needs 0 or 1. Copy the file again.")
            is_active.append(values[row][:1] == b"1")
        return np.array(is_active)


def _first_time(path: Path) -> np.ndarray:
    """The file has a row for every sample."""
    try:
        with path.open("rb") as file:
            head = b"".join(file.read(_HEAD_BYTES).splitlines(True)[:2])
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    return _Table(path, head).columns(_CLOCK)[0]
