"""Recordings that are only scored. The engine hears their audio, so they need no features."""

import functools
from collections import defaultdict
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from vaessl.checks.examination import examine, warn_in_case
from vaessl.checks.findings import Finding
from vaessl.core.array import Array
from vaessl.core.digests import digest
from vaessl.core.errors import inform, raise_faults, warn
from vaessl.engine.spectra.coherence import is_shared
from vaessl.engine.spectra.stft import WINDOW_FRAMES
from vaessl.engine.spectra.windows import LabelledWindows, every_window
from vaessl.experiments.datasets.cases import Audio, CaseData, CasePlan
from vaessl.experiments.datasets.entries import entry_of, read_lengths
from vaessl.experiments.datasets.stretches import (
    clips_from,
    labelled_stretches,
    lone_stretches,
    most_sources,
    overlapping_truth,
    still_truth,
    tracked_truths,
    tracks_digest,
)
from vaessl.experiments.datasets.summaries import spread_over, summaries_of
from vaessl.experiments.store.cache import remembered
from vaessl.io.audio.recordings import Selection
from vaessl.io.labels.label import labels_in
from vaessl.io.labels.reading import LabelFile, read_labels
from vaessl.simulation.scenarios.schema import RecordedCase

_LEAST_SHARE, _TIMES_THE_FLOOR, _ECHO_FRAMES = 1e-4, 10, 160


def plan_held_out(
    name: str, case: RecordedCase, selection: Selection, array: Array, checks: bool
) -> CasePlan:
    table = read_labels(case.recordings, array, refuses_behind=False)
    _warn_of_mirroring(table, array, case.recordings)
    audios = {file: Audio.of(file, selection) for file in table.files}
    whole_files = read_lengths(table, selection)
    labels = defaultdict(list)
    for label in table.labels:
        in_front_deg = float(array.mirrored_to_front(label.azimuth_deg))
        labels[label.file].append(replace(label, azimuth_deg=in_front_deg))
    rows = {
        f: labelled_stretches(own, whole_files, table.faults, True) for f, own in labels.items()
    }
    tracked = tracked_truths(table, whole_files, array)
    raise_faults(table.faults)
    truths = {file: truth for file, (_, truth) in tracked.items()}
    lone = {file: lone_stretches(own) for file, own in rows.items()}
    if lone != rows:
        inform(f"{case.recordings}: some rows overlap, so they count as simultaneous sources.")
    for file, own in rows.items():
        is_sounding = functools.partial(_is_sounding, file, selection)
        truths[file] = (
            still_truth(own) if lone[file] == own else overlapping_truth(own, is_sounding)
        )
    stretches = sorted((s for own in rows.values() for s in own), key=lambda s: s.key_parts[:4])
    digests = sorted(
        (whole_files[f].key, tracks_digest(tracks)) for f, (tracks, _) in tracked.items()
    )
    key = digest([stretch.key_parts for stretch in stretches] + digests)
    clips = clips_from(whole_files, truths, audios)
    spans = tuple(each.span for each in [*stretches, *map(whole_files.__getitem__, table.tracks)])
    none = LabelledWindows.none(array.microphones)
    data = CaseData(
        "test", key, none, True, {}, spans, clips, most_sources(clips), share=table.share
    )

    def examined() -> list[dict[str, Any]]:
        files = spread_over(list(truths))
        for file in table.tracks.keys() & files:
            found = labels_in(tracked[file][0], file, table.tracks[file].where[0])
            lone[file] = labelled_stretches(list(found), whole_files, [])
        checked = [stretch for file in files for stretch in lone[file]]
        return list(map(asdict, examine(summaries_of(files, checked, selection, array), array)))

    named = [(clip.name, clip.key) for clip in clips]
    for fields in remembered([key, named, array.key, array.numbers], examined) if checks else ():
        warn_in_case(Finding(**fields), name)
    return CasePlan.of(data)


def _warn_of_mirroring(table: LabelFile, array: Array, path: Path) -> None:
    azimuths_deg = [[label.azimuth_deg for label in table.labels]]
    azimuths_deg += [named.tracks.azimuth_deg.tolist() for named in table.tracks.values()]
    if array.is_behind(np.concatenate(azimuths_deg)).any():
        warn(
            f"{path}: the microphones form a line that faces {array.front_deg:g}°, so sources "
            "behind it are mirrored to its front."
        )


def _is_sounding(file: Path, selection: Selection) -> np.ndarray:
    """This is truth, so it goes by the level alone, and owes nothing to the engine's head.

    A window is near the file's loudest or, should a door slam, far above the floor.
    """
    entry = entry_of(file, selection)
    frames = entry.read()
    power = np.convolve(frames.power(), np.ones(WINDOW_FRAMES), "valid") / WINDOW_FRAMES
    stands_out = power > _TIMES_THE_FLOOR * np.quantile(power, 0.1)
    stands_out &= power >= _LEAST_SHARE * maximum_filter1d(power, _ECHO_FRAMES)
    is_loud = power >= _LEAST_SHARE * entry.facts["loudest"]
    return is_shared(every_window(frames)) & (is_loud | stands_out)
