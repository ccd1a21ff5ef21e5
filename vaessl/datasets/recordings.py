"""Features of users' recordings, stored one file at a time."""

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from vaessl.conventions import MAX_SOURCES
from vaessl.datasets.cases import GRACE_S, CaseData, CasePlan, Mixture, Piece
from vaessl.datasets.stretches import CHECKED_FRAMES, FRAMES_PER_S, Stretch, labelled_stretches
from vaessl.diagnosis.front_end import FrontEnd, Levels
from vaessl.diagnosis.summary import RecordingSummary, summarise
from vaessl.errors import InputError, inform, raise_faults, warn
from vaessl.features.coherence import coherence_of, is_loud
from vaessl.features.digests import digest, file_digest
from vaessl.features.frames import Frames
from vaessl.features.spectra import Spectra
from vaessl.features.stft import STRIDE, WINDOW_FRAMES
from vaessl.features.store import CHUNK_FRAMES, Entry
from vaessl.features.windows import LabelledWindows, Windows, every_window
from vaessl.files.audio.reading import find_audio, open_audio
from vaessl.files.audio.recordings import (
    Selection,
    channel_numbers,
    files_of,
    find_recordings,
    header_of,
    open_recording,
)
from vaessl.files.labels.reading import Label, LabelFile, read_labels
from vaessl.geometry.array import Array
from vaessl.scenarios.schema import MAX_CASE_HOURS, MAX_DOAS, RecordedCase
from vaessl.tuning import GateTuning, MonitorTuning

# Unlabelled audio kept in memory, unless the case says otherwise: an hour for a pair.
_MICROPHONE_MINUTES = 120


def plan_recordings(case: RecordedCase, selection: Selection, array: Array | None) -> CasePlan:
    """Check every row and file, and gather the windows that are not silent."""
    microphones, table = len(channel_numbers(selection)), LabelFile()
    if case.role == "unlabelled":
        audio = [case.recordings] if case.recordings.is_file() else find_audio(case.recordings)
        table.files = find_recordings(audio, selection)
    else:
        table = read_labels(case.recordings, array, may_overlap=case.role == "test")
        _check_limits(case, table.labels, selection)
    entries, faults = _entries(table.files, selection, table.faults), table.faults
    wholes = {file: Stretch(file, e.key, 0, e.facts["frames"]) for file, e in entries.items()}
    if case.role == "unlabelled":
        stretches = _sample(wholes.values(), case.max_minutes or _MICROPHONE_MINUTES / microphones)
    else:
        stretches = labelled_stretches(table.labels, wholes, faults, case.role == "test")
    key = digest([stretch.determinants for stretch in stretches])
    groups = _overlapping(stretches)
    if is_mixed := case.role == "test" and len(groups) < len(stretches):
        inform(f"{case.recordings}: some rows overlap, so they count as simultaneous sources.")
        stretches = [
            Stretch(rows[0].file, rows[0].key, rows[0].start, max(row.stop for row in rows))
            for rows in groups
        ]
    borders = np.cumsum([0, *map(len, stretches)]).tolist()
    if case.role != "unlabelled":  # Not every header gives a length.
        _check_hours(case, borders[-1] / FRAMES_PER_S)
    pieces = tuple(
        Piece(first, stop, stretch.azimuth_deg, stretch.elevation_deg)
        for (first, stop), stretch in zip(pairwise(borders), stretches, strict=True)
    )
    windows = _gather(stretches, pieces, entries, microphones, faults) if stretches else None
    if not (faults or windows):
        faults.append(f"{case.recordings}: all of the audio is silent. Check the recordings.")
    raise_faults(faults)
    assert windows is not None
    spans = tuple((s.key, s.start, s.stop) for s in stretches)
    data = CaseData(case.role, key, windows, recorded=True, rt60_s={}, spans=spans, pieces=pieces)
    if is_mixed:
        mixtures = tuple(map(functools.partial(_mixture, windows.starts), pieces, groups))
        data = replace(data, pieces=(), mixtures=mixtures)
    return CasePlan.of(data, _summaries(stretches, entries, selection, array))


def _check_limits(case: RecordedCase, labels: list[Label], selection: Selection) -> None:
    """From the rows and the headers alone, before any features are built."""
    if case.role == "train" and (count := len({label.azimuth_deg for label in labels})) > MAX_DOAS:
        raise InputError(
            f"{case.recordings}: {count} distinct azimuths; the limit is {MAX_DOAS}. Round them."
        )
    headers = {file: header_of(file, selection) for file in {label.file for label in labels}}
    lengths_s = {file: h.declared / h.rate_hz if h else 0 for file, h in headers.items()}
    seconds, counted_s = 0.0, dict.fromkeys(lengths_s, 0.0)
    for label in sorted(labels, key=lambda label: label.start_s):
        end_s = min(label.end_s or math.inf, lengths_s[label.file])
        seconds += max(end_s - max(label.start_s, counted_s[label.file]), 0)
        counted_s[label.file] = max(counted_s[label.file], end_s)
    _check_hours(case, 0.99 * seconds)  # Frames leave out the ends of each stretch.


def _check_hours(case: RecordedCase, seconds: float) -> None:
    if seconds > 3600 * MAX_CASE_HOURS:
        raise InputError(
            f"{case.recordings}: {seconds / 3600:.1f} hours of labelled audio; the limit is "
            f"{MAX_CASE_HOURS}. Use start_s and end_s, or move files to the unlabelled folder."
        )


def _summaries(
    stretches: list[Stretch], entries: dict[Path, Entry], selection: Selection, array: Array | None
) -> list[RecordingSummary]:
    summaries: dict[tuple[Path, int], RecordingSummary] = {}
    opened = functools.cache(lambda file: open_recording(file, selection))
    for stretch in sorted(stretches, key=lambda stretch: (stretch.file, stretch.start)):
        entry, key = entries[stretch.file], (stretch.file, stretch.start if stretch.where else 0)
        # Stored frames lack the lead-in that shows a click at the very start of a short file.
        if len(stretch) == entry.facts["frames"] <= MonitorTuning.SEGMENT_FRAMES:
            summaries[key] = summarise(
                open_recording(stretch.file, selection),
                array,
                stretch.azimuth_deg,
                stretch.elevation_deg,
            )
            continue
        summary = summaries.setdefault(key, stretch.new_summary(opened(stretch.file), array))
        summary.levels = Levels(**entry.facts["levels"])
        summary.add_stretch(
            [entry.read(stretch.start, min(stretch.stop, stretch.start + CHECKED_FRAMES))],
            stretch.start,
        )
    return list(summaries.values())


def _entries(files: Iterable[Path], selection: Selection, faults: list[str]) -> dict[Path, Entry]:
    entries = {}
    for file in dict.fromkeys(files):
        try:
            entries[file] = _entry(file, selection)
        except InputError as error:
            faults.extend(error.faults)
    return entries


def _entry(file: Path, selection: Selection) -> Entry:
    def build(facts: dict[str, Any]) -> Iterator[Frames]:
        front_end = FrontEnd(open_recording(file, selection))
        powers = []
        for frames in map(Frames.of, front_end.stft(CHUNK_FRAMES)):
            powers.append(frames.power())
            yield frames
        power = np.convolve(np.concatenate(powers), np.ones(WINDOW_FRAMES), "valid") / WINDOW_FRAMES
        facts |= {"name": file.name, "loudest": power.max(), "levels": asdict(front_end.levels())}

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
        entry.facts["levels"] = vars(summarise(open_recording(file, selection), None).levels)
        if entry.facts["levels"]["rumbles"]:
            entry = Entry(determinants | {"rumble": "removed"}, count, build)
    return entry


def _overlapping(ordered: list[Stretch]) -> list[list[Stretch]]:
    groups: list[list[Stretch]] = []
    stop = 0
    for stretch in ordered:
        if not groups or groups[-1][0].key != stretch.key or stretch.start >= stop:
            groups.append([])
            stop = 0
        groups[-1].append(stretch)
        stop = max(stop, stretch.stop)
    return groups


def _mixture(sounding_starts: np.ndarray, piece: Piece, rows: list[Stretch]) -> Mixture:
    """A source is heard in the windows of its rows that are not silent."""
    offsets = np.arange(0, piece.stop - piece.first - WINDOW_FRAMES + 1, STRIDE)
    starts, places = rows[0].start + offsets, sorted({row.azimuth_deg for row in rows})
    is_there, is_heard = np.zeros((2, len(starts), len(places)), bool)
    elevation_deg = np.full(is_there.shape, np.nan)
    for row in rows:
        outside = np.maximum(row.start - starts, starts + WINDOW_FRAMES - row.stop)
        place = places.index(row.azimuth_deg)
        is_there[outside <= GRACE_S * FRAMES_PER_S + STRIDE, place] = True
        is_heard[outside <= 0, place], elevation_deg[outside <= 0, place] = True, row.elevation_deg
    at_once = int(is_heard.sum(axis=1).clip(1, MAX_SOURCES).max())
    is_heard &= np.isin(piece.first + offsets, sounding_starts)[:, None]
    azimuth_deg = np.where(is_there, places, np.nan)
    return Mixture(piece.first, piece.stop, azimuth_deg, is_heard, at_once, elevation_deg)


def _sample(wholes: Iterable[Stretch], minutes: float) -> list[Stretch]:
    """All of the audio or, past `minutes`, an even random sample of half-minute stretches."""
    stretches = [
        replace(whole, start=start, stop=min(start + CHUNK_FRAMES, whole.stop))
        for _, whole in sorted({whole.key: whole for whole in wholes}.items())
        for start in range(0, whole.stop - WINDOW_FRAMES + 1, CHUNK_FRAMES)
    ]
    order = np.random.default_rng(0).permutation(len(stretches))
    lengths = np.array([len(stretches[index]) for index in order])
    kept = order[np.cumsum(lengths) - lengths < minutes * 60 * FRAMES_PER_S]
    return [stretches[index] for index in sorted(kept)]


def _gather(
    stretches: list[Stretch],
    pieces: tuple[Piece, ...],
    entries: dict[Path, Entry],
    microphones: int,
    faults: list[str],
) -> LabelledWindows:
    frames = Frames.empty(pieces[-1].stop, microphones)
    clips = {key: n for n, key in enumerate(dict.fromkeys(s.key for s in stretches))}
    starts = []
    for stretch, (first, last, *_) in zip(stretches, pieces, strict=True):
        entry = entries[stretch.file]
        part = entry.read(stretch.start, stretch.stop)
        frames.phase[first:last], frames.level_db[first:last] = part.phase, part.level_db
        starts.append(first + np.flatnonzero(_is_heard(every_window(part), entry.facts["loudest"])))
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
        np.repeat([clips[stretch.key] for stretch in stretches], counts),
        np.repeat([stretch.elevation_deg for stretch in stretches], counts),
    )


def _is_heard(windows: Windows, loudest_power: float) -> np.ndarray:
    """A shared sound near the file's loudest or, should a door slam, far above the floor."""
    powers, is_shared = [], []
    for block in windows.blocks():
        spectra = Spectra.of(block.frames)
        powers.append(block.sums(spectra.power()).sum(axis=1) / WINDOW_FRAMES)
        is_shared.append(coherence_of(spectra, block.starts) > 0)
    power, span = np.concatenate(powers), GateTuning.LOUDEST_OF_WINDOWS * STRIDE
    stands_out = power > GateTuning.TIMES_THE_FLOOR * np.quantile(power, 0.1)
    stands_out &= is_loud(power, maximum_filter1d(power, 2 * span))
    return np.concatenate(is_shared) & (is_loud(power, loudest_power) | stands_out)
