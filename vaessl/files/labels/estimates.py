"""Estimates that any program has written, and the recordings that their names stand for."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from vaessl.errors import InputError, listed, raise_faults, warn
from vaessl.files.audio.mono_sets import stem_of_recording
from vaessl.files.labels.reading import sheets_with_a_header
from vaessl.files.labels.times import refuse_other_times
from vaessl.files.labels.tracks import holds_tracks, parse_tracks
from vaessl.files.text.spreadsheets import Row, Sheet
from vaessl.tracks.table import Tracks

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".gz")


def read_estimates(path: Path, recordings: Collection[str]) -> dict[str, Tracks]:
    """Those of each of the `recordings` that the file has. The others are named in a warning."""
    if not (sheets := sheets_with_a_header(path)):
        raise InputError(
            f"{path}: no header row with the columns file, time_s and azimuth_deg. Add one, "
            "separated by commas, semicolons or tabs."
        )
    readings = [_reading(sheet, recordings, path) for sheet in sheets]
    # The right code page is the one whose file names are known.
    found, unknown, faults = max(readings, key=lambda each: (len(each[0]), -len(each[2])))
    raise_faults(faults)
    if unknown and not found:
        raise InputError(
            f"{path}: names none of the labelled recordings. It has {listed(unknown, 3)}, and the "
            f"labels have {listed(list(recordings), 3)}."
        )
    if unknown:
        warn(f"{path}: the labels lack {listed(unknown)}, so those rows are not scored.")
    if lacking := [name for name in recordings if name not in found]:
        warn(f"{path}: has no rows of {listed(lacking)}, which count as missed.")
    return found


def _reading(
    sheet: Sheet, recordings: Collection[str], path: Path
) -> tuple[dict[str, Tracks], list[str], list[str]]:
    refuse_other_times(sheet)
    faults: list[str] = []
    tables = parse_tracks(sheet if holds_tracks(sheet) else _of_whole_files(sheet), faults)
    names = _names_of(recordings, [name for name in tables if name[:1] != "#"], path, faults)
    unknown = sorted(tables.keys() - names.values())
    return {own: tables[name].tracks for own, name in names.items()}, unknown, faults


def _of_whole_files(sheet: Sheet) -> Sheet:
    """Without times, a row stands for its whole recording."""
    if any(column.endswith("_s") for row in sheet.rows for column in row.cells):
        raise InputError(f"{sheet.where}: estimates need a column time_s, not starts and ends.")
    whole = {"time_s": "0", "step_s": str(math.inf)}
    return Sheet(sheet.where, {}, [Row(r.where, r.cells | whole, r.overflows) for r in sheet.rows])


def _names_of(
    recordings: Collection[str], written: list[str], path: Path, faults: list[str]
) -> Mapping[str, str]:
    """Another program may have run in another folder, or on copies with another suffix.

    So a name stands for the recording whose path ends most like it.
    """
    by_stem = defaultdict(list)
    for recording in recordings:
        parts = _parts(str(Path(recording).absolute()))
        by_stem[parts[0]].append((recording, parts))
    claims = defaultdict(list)
    for name in written:
        own = _parts(name)
        fits = {recording: _likeness(own, parts) for recording, parts in by_stem[own[0]]}
        best = [recording for recording, fit in fits.items() if fit == max(fits.values())]
        if len({Path(recording).absolute() for recording in best}) > 1:
            faults.append(f"{path}: '{name}' may be {listed(best)}. Write its folder too.")
        for recording in best:
            claims[recording].append((fits[recording], name))
    for recording, rivals in claims.items():
        if len(tied := [name for fit, name in rivals if fit == max(rivals)[0]]) > 1:
            faults.append(f"{path}: {listed(tied)} both stand for {recording}. Keep one.")
    return {recording: max(rivals)[1] for recording, rivals in claims.items()}


def _parts(name: str) -> list[str]:
    """The recording's stem, its file, and then its folders from the inside out."""
    *folders, file = re.split(r"[/\\]+", unicodedata.normalize("NFC", name))
    return [stem_of_recording(file), file, *reversed([f for f in folders if f not in ("", ".")])]


def _likeness(own: list[str], other: list[str]) -> tuple[int, bool]:
    same = np.cumprod([a == b for a, b in zip(own[2:], other[2:], strict=False)])
    return int(same.sum()), own[1] == other[1]
