"""RealMAN's tables of source locations: a row for each recording, and an angle each 100 ms."""

import os
import re
from pathlib import Path

import numpy as np

from vaessl.core.conventions import SAMPLE_RATE_HZ, TIME_TOLERANCE_S
from vaessl.core.errors import InputError, listed, warn
from vaessl.core.tracks.table import Tracks
from vaessl.io.audio.mono_sets import existing_recording
from vaessl.io.audio.reading import open_audio, read_mono
from vaessl.io.labels.tracks import NamedTracks
from vaessl.io.text.numbers import parse_azimuth
from vaessl.io.text.reading import resolve
from vaessl.io.text.spreadsheets import Row, Sheet, read_sheets

_FRAME_S = 0.1
# The baselines' threshold on a frame of the direct sound, as a mean square: 86 dB below full scale.
_ACTIVE_POWER = 2 * 10**-2.5 / (_FRAME_S * SAMPLE_RATE_HZ) ** 2
_COLUMNS = {"file": ["filename"], "angle": ["angle"]}
_KINDS = ("ma_speech", "ma_noisy_speech")
_KIND = re.compile("|".join(_KINDS))


def tables_in(path: Path) -> list[Path]:
    """`path` may be a table, the folder of a split, or the whole set if that has just one."""
    pattern = "*_source_location.csv"
    if not os.path.isdir(path):  # noqa: PTH112 (Path's raises on a name that is too long)
        return [path] if path.match(pattern) and _sheet_of(path) else []
    tables = sorted([*path.glob(f"[!.]{pattern}"), *path.glob(f"*/[!.]{pattern}")])
    if len(splits := sorted({table.parent.name for table in tables})) > 1:
        raise InputError(f"{path}: holds the splits {listed(splits)}. Name the folder of one.")
    return tables


def tracks_of(tables: list[Path], faults: list[str]) -> tuple[dict[Path, NamedTracks], float]:
    """Also the share of the rows that are at hand, since each scene is an archive of its own."""
    found: dict[Path, NamedTracks] = {}
    absent = list[str]()
    for table in tables:
        if not (sheet := _sheet_of(table)):
            faults.append(f"{table}: no header row with filename and angle(°). Copy it again.")
            continue
        if not (has_activity := (table.parent / "dp_speech").is_dir()):
            warn(f"{table}: no dp_speech lies beside it, so its talkers count as never pausing.")
        root = Path(os.path.normpath(table.parent / ".."))
        for row in sheet.rows:
            if scene := _absent_scene(row.cells.get("file", ""), root):
                absent.append(scene)
                continue
            try:
                file, tracks = _of_row(row, root, has_activity)
                if file in found:
                    raise InputError(f"a second row for {file}. Keep one.")
                found[file] = NamedTracks(tracks, [row.where] * len(tracks.time_s), tracks.time_s)
            except ValueError as error:
                faults.append(f"{row.where}: {str(error).removesuffix('.')}.")
    if absent:
        lacking = f"{tables[0].parent}: has no audio of {listed(sorted(set(absent)))}"
        if found:
            warn(f"{lacking}, so {len(found)} of its {len(found) + len(absent)} files are read.")
        else:
            faults.append(f"{lacking}. Unpack a scene there.")
    return found, len(found) / max(len(found) + len(absent), 1)


def _absent_scene(name: str, root: Path) -> str | None:
    """The scene of the recording, if that is not unpacked."""
    if not (match := re.match(rf"(.*)(?:{_KIND.pattern})[/\\]([^/\\]+)[/\\]", name)):
        return None
    folders = (resolve(f"{match[1]}{kind}/{match[2]}", root) for kind in _KINDS)
    return None if any(map(os.path.isdir, folders)) else match[2]


def _sheet_of(table: Path) -> Sheet | None:
    return next(read_sheets(table, _COLUMNS, _COLUMNS), None)


def _of_row(row: Row, root: Path, has_activity: bool) -> tuple[Path, Tracks]:
    row.check_width()
    name = row.cells.get("file", "")
    names = [name, *(_KIND.sub(kind, name) for kind in _KINDS)]
    if not (
        file := next(filter(None, (existing_recording(resolve(n, root)) for n in names)), None)
    ):
        raise InputError(
            f"no such file '{name}'. Paths are relative to the folder above its split."
        )
    if "_CH" in file.stem and not file.stem.endswith("_CH0"):
        raise InputError(f"{file}: its _CH0 is missing, so its channels would shift. Unpack it.")
    angles_deg = [parse_azimuth(a.strip()) for a in row.cells.get("angle", "").split(",")]
    if has_activity:
        direct = read_mono(resolve(_KIND.sub("dp_speech", name), root))
        size = round(_FRAME_S * SAMPLE_RATE_HZ)
        power = np.mean(direct[: len(direct) // size * size].reshape(-1, size) ** 2, axis=1)
        is_active = power >= _ACTIVE_POWER
    else:
        with open_audio(file) as audio:
            is_active = np.ones(int(audio.declared / audio.rate_hz / _FRAME_S + 1e-6), bool)
    if angles_deg[1:] and abs(len(angles_deg) - len(is_active)) * _FRAME_S > TIME_TOLERANCE_S:
        raise InputError(
            f"{len(angles_deg)} angles, but the recording has {len(is_active)} frames of 100 ms. "
            "Give one for each."
        )
    if not (frames := min(len(angles_deg), len(is_active)) if angles_deg[1:] else len(is_active)):
        raise InputError(f"{file}: too short. Copy it again.")
    azimuth_deg = np.where(is_active[:frames], angles_deg[:frames], np.nan)
    time_s = (np.arange(frames) + 0.5) * _FRAME_S
    return file, Tracks.of(azimuth_deg, time_s=time_s, duration_s=_FRAME_S)
