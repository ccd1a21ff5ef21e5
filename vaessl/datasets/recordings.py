"""Features of users' recordings, stored one file at a time."""

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from vaessl.conventions import MAX_SOURCES, SAMPLE_RATE_HZ
from vaessl.datasets.cases import CaseData, CasePlan, Mixture, Piece
from vaessl.diagnosis.levels import LevelMeter, Levels
from vaessl.diagnosis.summary import SEGMENT_FRAMES, RecordingSummary, summarise
from vaessl.errors import InputError, inform, raise_faults, warn
from vaessl.features.coherence import frame_power, is_coherent, is_loud, window_power
from vaessl.features.frames import HOP, STRIDE, WINDOW_FRAMES, Frames, frame_count
from vaessl.features.store import CHUNK_FRAMES, Entry, digest, file_digest
from vaessl.features.windows import LabelledWindows, every_window
from vaessl.files.audio.reading import find_audio, open_audio
from vaessl.files.audio.recordings import (
    Selection,
    channel_numbers,
    files_of,
    find_recordings,
    open_recording,
)
from vaessl.files.labels.reading import Label, LabelFile, read_labels
from vaessl.files.text.numbers import TIME_TOLERANCE_S
from vaessl.geometry.array import Array
from vaessl.scenarios.schema import MAX_CASE_HOURS, RecordedCase

_FRAMES_PER_S = SAMPLE_RATE_HZ / HOP
# A source may be reported for this long before and after its row.
_GRACE_S = 0.5
# Unlabelled audio kept in memory, unless the case says otherwise: an hour for a pair.
_MICROPHONE_MINUTES = 120


@dataclass(frozen=True)
class _Stretch:
    file: Path
    entry: Entry
    start: int
    stop: int
    azimuth_deg: float = math.nan
    where: str = ""


def plan_recordings(case: RecordedCase, selection: Selection, array: Array | None) -> CasePlan:
    """Check every row and file, and gather the windows that are not silent."""
    if case.role == "unlabelled":
        faults: list[str] = []
        entries = _entries(
            find_recordings(find_audio(case.recordings), selection), selection, faults
        )
        minutes = case.max_minutes or _MICROPHONE_MINUTES / len(channel_numbers(selection))
        stretches = _sample_stretches(entries, minutes)
    else:
        table = read_labels(case.recordings, array, may_overlap=case.role == "test")
        faults = table.faults
        entries = _entries(table.files, selection, faults)
        stretches = _labelled_stretches(table.labels, entries, faults, case.role == "test")
    key = digest([(s.entry.key, s.start, s.stop, s.azimuth_deg) for s in stretches])
    groups = _overlapping(stretches)
    if is_mixed := case.role == "test" and len(groups) < len(stretches):
        inform(f"{case.recordings}: some rows overlap, so they count as simultaneous sources.")
        stretches = [
            _Stretch(rows[0].file, rows[0].entry, rows[0].start, max(row.stop for row in rows))
            for rows in groups
        ]
    hours = sum(stretch.stop - stretch.start for stretch in stretches) / _FRAMES_PER_S / 3600
    if case.role != "unlabelled" and hours > MAX_CASE_HOURS:
        raise InputError(
            f"{case.recordings}: {hours:.1f} hours of labelled audio; the limit is "
            f"{MAX_CASE_HOURS}. Use start_s and end_s, or move files to the unlabelled folder."
        )
    windows = _gather(stretches, len(channel_numbers(selection)), faults) if stretches else None
    if not (faults or windows):
        faults.append(f"{case.recordings}: all of the audio is silent. Check the recordings.")
    raise_faults(faults)
    assert windows is not None
    spans = tuple((s.entry.key, s.start, s.stop) for s in stretches)
    borders = pairwise(np.cumsum([0] + [s.stop - s.start for s in stretches]).tolist())
    pieces = tuple(Piece(a, b, s.azimuth_deg) for (a, b), s in zip(borders, stretches, strict=True))
    data = CaseData(case.role, key, windows, recorded=True, rt60_s={}, spans=spans, pieces=pieces)
    if is_mixed:
        mixtures = tuple(map(functools.partial(_mixture, windows.starts), pieces, groups))
        data = replace(data, pieces=(), mixtures=mixtures)
    return CasePlan.of(data, _summaries(stretches, selection))


def labelled_summaries(table: LabelFile, selection: Selection) -> list[RecordingSummary]:
    """Adds the faults of the audio to those of the table."""
    entries = _entries(table.files, selection, table.faults)
    return _summaries(_labelled_stretches(table.labels, entries, table.faults), selection)


def _summaries(stretches: list[_Stretch], selection: Selection) -> list[RecordingSummary]:
    summaries: dict[tuple[Path, int], RecordingSummary] = {}
    opened = functools.cache(lambda file: open_recording(file, selection))
    for stretch in sorted(stretches, key=lambda stretch: (stretch.file, stretch.start)):
        facts, start = stretch.entry.facts, stretch.start if stretch.where else 0
        if stretch.stop - stretch.start == facts["frames"] <= SEGMENT_FRAMES:
            summaries[stretch.file, 0] = summarise(
                open_recording(stretch.file, selection), stretch.azimuth_deg
            )
            continue
        name = f"{stretch.file} from {start / _FRAMES_PER_S:.1f} s" if start else str(stretch.file)
        summary = RecordingSummary.of(opened(stretch.file), stretch.azimuth_deg)
        summary.name, summary.levels = name, Levels(**facts["levels"])
        stop = min(stretch.stop, stretch.start + CHUNK_FRAMES)
        summaries.setdefault((stretch.file, start), summary).add(
            [stretch.entry.read(stretch.start, stop)]
        )
    return list(summaries.values())


def _entries(files: Iterable[Path], selection: Selection, faults: list[str]) -> dict[Path, Entry]:
    entries = {}
    for file in dict.fromkeys(files):
        try:
            entry = _entry(file, selection)
            entries[file] = entry
        except InputError as error:
            faults.extend(error.faults)
    return entries


def _entry(file: Path, selection: Selection) -> Entry:
    def build(facts: dict[str, Any]) -> Iterator[Frames]:
        meter = LevelMeter(open_recording(file, selection))
        powers = []
        for frames in meter.frames():
            powers.append(frame_power(frames))
            yield frames
        power = np.convolve(np.concatenate(powers), np.ones(WINDOW_FRAMES), "valid") / WINDOW_FRAMES
        facts |= {"name": file.name, "loudest": power.max(), "levels": asdict(meter.levels())}

    members = files_of(file, selection)
    first, *others = map(file_digest, members)
    audio, channels = [first, *others] if others else first, None if selection == 2 else selection
    determinants: dict[str, Any] = {"audio": audio, "channels": channels}
    count = len(channel_numbers(selection))
    for member in members:
        with open_audio(member) as decoded:
            if decoded.repair:  # The first release stored only what the header covers.
                warn(f"{member}: {decoded.repair}")
                determinants["header"] = "repaired"
            # Earlier releases stored these shifted in time, or with the empty channel.
            if decoded.late_s:
                determinants["late_s"] = round(decoded.late_s, 3)
            if decoded.codec.added_channel and channel_numbers(selection) == (1, 2, 3, 4):
                determinants["empty_channel"] = "left out"
    entry = Entry(determinants, count, build)
    if "levels" not in entry.facts:  # The first release stored none, and left rumble in.
        entry.facts["levels"] = vars(summarise(open_recording(file, selection)).levels)
        if entry.facts["levels"]["rumbles"]:
            entry = Entry(determinants | {"rumble": "removed"}, count, build)
    return entry


def _labelled_stretches(
    labels: list[Label], entries: dict[Path, Entry], faults: list[str], may_overlap: bool = False
) -> list[_Stretch]:
    stretches: dict[tuple[str, int, int, float], _Stretch] = {}
    for label in labels:
        if not (entry := entries.get(label.file)):
            continue
        frames = entry.facts["frames"]
        length_s = (frames + 1) / _FRAMES_PER_S
        end_s = length_s if label.end_s is None else label.end_s
        start = math.ceil(label.start_s * _FRAMES_PER_S)
        stop = min(frame_count(round(end_s * SAMPLE_RATE_HZ)), frames)
        if max(label.start_s, end_s - TIME_TOLERANCE_S) > length_s:
            faults.append(
                f"{label.where}: {label.file.name} ends at {length_s:.2f} s. Fix the times."
            )
        elif stop - start < WINDOW_FRAMES:
            faults.append(f"{label.where}: the stretch is too short. Label at least 0.28 s.")
        else:
            stretch = _Stretch(label.file, entry, start, stop, label.azimuth_deg, label.where)
            stretches[entry.key, start, stop, label.azimuth_deg] = stretch
    # Sorted by content, so that neither the order of rows nor a repeated row changes the result.
    ordered = [stretches[key] for key in sorted(stretches)]
    latest: dict[tuple[str, float | None], _Stretch] = {}
    for later in ordered:
        kind = later.entry.key, later.azimuth_deg if may_overlap else None
        if (earlier := latest.get(kind)) and later.start < earlier.stop:
            remedy = "" if may_overlap else "; only test labels may name two sources at once"
            faults.append(
                f"{later.where}: labels the same audio as {earlier.where}. Keep one{remedy}."
            )
        latest[kind] = later
    return ordered


def _overlapping(ordered: list[_Stretch]) -> list[list[_Stretch]]:
    groups: list[list[_Stretch]] = []
    stop = 0
    for stretch in ordered:
        if not groups or groups[-1][0].entry.key != stretch.entry.key or stretch.start >= stop:
            groups.append([])
            stop = 0
        groups[-1].append(stretch)
        stop = max(stop, stretch.stop)
    return groups


def _mixture(sounding_starts: np.ndarray, piece: Piece, rows: list[_Stretch]) -> Mixture:
    """A source is heard in the windows of its rows that are not silent."""
    offsets = np.arange(0, piece.stop - piece.first - WINDOW_FRAMES + 1, STRIDE)
    starts, places = rows[0].start + offsets, sorted({row.azimuth_deg for row in rows})
    is_there, is_heard = np.zeros((2, len(starts), len(places)), bool)
    for row in rows:
        outside = np.maximum(row.start - starts, starts + WINDOW_FRAMES - row.stop)
        is_there[outside <= _GRACE_S * _FRAMES_PER_S + STRIDE, places.index(row.azimuth_deg)] = True
        is_heard[outside <= 0, places.index(row.azimuth_deg)] = True
    at_once = int(is_heard.sum(axis=1).clip(1, MAX_SOURCES).max())
    is_heard &= np.isin(piece.first + offsets, sounding_starts)[:, None]
    return Mixture(piece.first, piece.stop, np.where(is_there, places, np.nan), is_heard, at_once)


def _sample_stretches(entries: dict[Path, Entry], minutes: float) -> list[_Stretch]:
    """All of the audio or, past `minutes`, an even random sample of half-minute stretches."""
    distinct = {entry.key: (file, entry) for file, entry in entries.items()}
    stretches = [
        _Stretch(file, entry, start, min(start + CHUNK_FRAMES, frames))
        for _, (file, entry) in sorted(distinct.items())
        for frames in [entry.facts["frames"]]
        for start in range(0, frames - WINDOW_FRAMES + 1, CHUNK_FRAMES)
    ]
    order = np.random.default_rng(0).permutation(len(stretches))
    lengths = np.array([stretches[index].stop - stretches[index].start for index in order])
    kept = order[np.cumsum(lengths) - lengths < minutes * 60 * _FRAMES_PER_S]
    return [stretches[index] for index in sorted(kept)]


def _gather(stretches: list[_Stretch], microphones: int, faults: list[str]) -> LabelledWindows:
    offsets = np.cumsum([0] + [stretch.stop - stretch.start for stretch in stretches])
    frames = Frames.empty(offsets[-1], microphones)
    clips = {key: n for n, key in enumerate(dict.fromkeys(s.entry.key for s in stretches))}
    starts = []
    for stretch, (first, last) in zip(stretches, pairwise(offsets), strict=True):
        part = stretch.entry.read(stretch.start, stretch.stop)
        frames.phase[first:last], frames.level_db[first:last] = part.phase, part.level_db
        windows = every_window(part)
        loud = is_loud(window_power(windows), stretch.entry.facts["loudest"])
        starts.append(first + windows.starts[loud & is_coherent(windows)])
    heard = {s.azimuth_deg for s, found in zip(stretches, starts, strict=True) if len(found)}
    for stretch, found in zip(stretches, starts, strict=True):
        if stretch.where and stretch.azimuth_deg not in heard:
            faults.append(
                f"{stretch.where}: silent, and {stretch.azimuth_deg:g}° has no other audio. "
                "Record it again or remove the row."
            )
        elif stretch.where and not len(found):
            warn(f"{stretch.where}: silent, so left out.")
    counts = [len(found) for found in starts]
    return LabelledWindows(
        frames,
        np.concatenate(starts),
        np.repeat([stretch.azimuth_deg for stretch in stretches], counts),
        np.repeat([clips[stretch.entry.key] for stretch in stretches], counts),
    )
