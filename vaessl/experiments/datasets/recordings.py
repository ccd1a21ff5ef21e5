"""Features of the recordings that methods are trained and validated on."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from vaessl.checks.summary import RecordingSummary, summarise
from vaessl.checks.tuning import MonitorTuning
from vaessl.core.array import Array
from vaessl.core.digests import digest
from vaessl.core.errors import InputError, inform, raise_faults, warn
from vaessl.core.tracks.table import Tracks
from vaessl.core.tracks.truth import Truth, still_rows
from vaessl.engine.spectra.frames import Frames
from vaessl.engine.spectra.front_end import Levels
from vaessl.engine.spectra.stft import WINDOW_FRAMES, centre_s
from vaessl.engine.spectra.windows import LabelledWindows
from vaessl.experiments.datasets.cases import Audio, CaseData, CasePlan, Clip
from vaessl.experiments.datasets.entries import entry_of, holds_a_source, read_lengths
from vaessl.experiments.datasets.stretches import (
    CHECKED_FRAMES,
    FRAMES_PER_S,
    Stretch,
    by_file,
    clips_from,
    labelled_stretches,
    most_sources,
    still_truth,
    tracked_truths,
)
from vaessl.experiments.datasets.summaries import spread_over, summaries_of
from vaessl.experiments.store.features import CHUNK_FRAMES, Entry
from vaessl.io.audio.reading import find_audio
from vaessl.io.audio.recordings import (
    Selection,
    channel_numbers,
    find_recordings,
    header_of,
    open_recording,
)
from vaessl.io.labels.label import Label
from vaessl.io.labels.reading import LabelFile, read_labels
from vaessl.simulation.scenarios.schema import MAX_CASE_HOURS, MAX_DOAS, RecordedCase

# Unlabelled audio kept in memory, unless the case says otherwise: an hour for a pair.
_MICROPHONE_MINUTES = 120


def plan_recordings(
    case: RecordedCase, selection: Selection, array: Array | None, with_windows: bool = True
) -> CasePlan:
    """Check every row and file, and gather the windows that are not silent.

    Without windows, no features are built, and the audio may be of any length.
    """
    microphones, is_unlabelled = len(channel_numbers(selection)), case.role == "unlabelled"
    if is_unlabelled:
        audio = [case.recordings] if case.recordings.is_file() else find_audio(case.recordings)
        table = LabelFile(files=find_recordings(audio, selection))
    else:
        table = read_labels(case.recordings, array)
    labels, faults = table.labels_of_one_source(array), table.faults
    audios = {file: Audio.of(file, selection) for file in table.files}
    if with_windows:
        _check_limits(case, labels, selection)
        entries = table.read_files(lambda file: entry_of(file, selection))
        whole_files = {
            file: Stretch(file, e.key, 0, e.facts["frames"]) for file, e in entries.items()
        }
    else:
        whole_files = read_lengths(table, selection)
    if is_unlabelled:
        stretches = _sample(
            whole_files.values(), case.max_minutes or _MICROPHONE_MINUTES / microphones
        )
    else:
        stretches = labelled_stretches(labels, whole_files, faults)
    labelled = [] if is_unlabelled else stretches
    truths = {file: still_truth(own) for file, own in by_file(labelled, whole_files).items()}
    truths |= {file: own for file, (_, own) in tracked_truths(table, whole_files, array).items()}
    clips = clips_from(whole_files, truths, audios)
    windows = LabelledWindows.none(microphones)
    if with_windows:
        if not is_unlabelled:  # Some headers have no length.
            _check_hours(case, sum(map(len, stretches)) / FRAMES_PER_S)
        if stretches:
            windows = _gather(stretches, entries, microphones, array, faults)
    if with_windows and not (faults or windows):
        cause = "no source sounds alone for 0.3 s" if table.tracks else "all of the audio is silent"
        faults.append(f"{case.recordings}: {cause}. Check the recordings.")
    raise_faults(faults)
    key, spans = digest([s.key_parts for s in stretches]), tuple(s.span for s in stretches)
    data = CaseData(case.role, key, windows, True, {}, spans, clips, most_sources(clips))
    if not with_windows:
        summaries = summaries_of(spread_over(list(whole_files)), labelled, selection, array)
        counts = {stretch.azimuth_deg: 0 for stretch in labelled}
        return replace(CasePlan.of(data, summaries), window_counts=counts)
    if data.sources > 1:
        inform(f"{case.recordings}: no window is trained on in which sources overlap.")
    # A moving source has no one delay to check, so its recording is checked as if unlabelled.
    checked = [whole_files[file] for file in {s.file: s for s in stretches if s.moves}]
    checked += [stretch for stretch in stretches if not stretch.moves]
    return CasePlan.of(data, _summaries(checked, entries, selection, array))


def held_clips(whole: CaseData, held: LabelledWindows) -> tuple[Clip, ...]:
    """The recordings that hold these windows, with labels for their times alone."""
    rows, first = defaultdict(list), 0
    for key, start, stop in whole.spans:
        own = held.select(np.arange(*np.searchsorted(held.starts, [first, first + stop - start])))
        if own:
            times_s = centre_s(own.starts[[0, -1]] - first + start)
            rows[key].append(still_rows(own.azimuth_deg[0], own.elevation_deg[0], *times_s))
        first += stop - start
    clips = {clip.key: clip for clip in whole.clips}
    return tuple(clips[key]._replace(truth=Truth(Tracks.join(own))) for key, own in rows.items())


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


def _sample(whole_files: Iterable[Stretch], minutes: float) -> list[Stretch]:
    """All of the audio or, past `minutes`, an even random sample of half-minute stretches."""
    stretches = [
        replace(whole, start=start, stop=min(start + CHUNK_FRAMES, whole.stop))
        for _, whole in sorted({whole.key: whole for whole in whole_files}.items())
        for start in range(0, whole.stop - WINDOW_FRAMES + 1, CHUNK_FRAMES)
    ]
    order = np.random.default_rng(0).permutation(len(stretches))
    lengths = np.array([len(stretches[index]) for index in order])
    kept = order[np.cumsum(lengths) - lengths < minutes * 60 * FRAMES_PER_S]
    return [stretches[index] for index in sorted(kept)]


def _gather(
    stretches: list[Stretch],
    entries: dict[Path, Entry],
    microphones: int,
    array: Array | None,
    faults: list[str],
) -> LabelledWindows:
    borders = np.cumsum([0, *map(len, stretches)]).tolist()
    frames = Frames.empty(borders[-1], microphones)
    clips = {key: n for n, key in enumerate(dict.fromkeys(s.key for s in stretches))}
    starts = []
    for stretch, (first, last) in zip(stretches, pairwise(borders), strict=True):
        entry = entries[stretch.file]
        part = entry.read(stretch.start, stretch.stop)
        frames.phase[first:last], frames.level_db[first:last] = part.phase, part.level_db
        starts.append(first + np.flatnonzero(holds_a_source(part, array)))
    heard = {s.azimuth_deg for s, found in zip(stretches, starts, strict=True) if len(found)}
    for stretch, found in zip(stretches, starts, strict=True):
        is_a_row = stretch.where and not stretch.is_of_a_track
        if is_a_row and stretch.azimuth_deg not in heard:
            faults.append(
                f"{stretch.where}: silent, and {stretch.azimuth_deg:g}° has no other audio. "
                "Record it again or remove the row."
            )
        elif is_a_row and not len(found):
            warn(f"{stretch.where}: silent, so left out.")
    counts = [len(found) for found in starts]
    return LabelledWindows(
        frames,
        np.concatenate(starts),
        np.repeat([stretch.azimuth_deg for stretch in stretches], counts),
        np.repeat([clips[stretch.key] for stretch in stretches], counts),
        np.repeat([stretch.elevation_deg for stretch in stretches], counts),
    )
