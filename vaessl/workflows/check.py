"""Looking at recordings before anyone trains on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from vaessl.checks.delays import MeasuredDelays
from vaessl.checks.examination import examine
from vaessl.checks.findings import Finding
from vaessl.checks.fitting import fit_array
from vaessl.checks.summary import RecordingSummary, summarise
from vaessl.checks.tuning import Delays
from vaessl.core.array import Array
from vaessl.core.digests import digest, file_digest
from vaessl.core.errors import InputError, noted_in, raise_faults
from vaessl.experiments.datasets.stretches import Stretch, labelled_stretches
from vaessl.experiments.datasets.summaries import labelled_summaries
from vaessl.io.arrays import on_channels
from vaessl.io.audio.band import WHOLE_BAND, Band
from vaessl.io.audio.recordings import (
    Selection,
    channel_count,
    files_of,
    find_recordings,
    header_of,
    open_recording,
)
from vaessl.io.labels.label import Label
from vaessl.io.labels.reading import LabelFile, read_labels


@dataclass(frozen=True)
class Checked:
    summaries: list[RecordingSummary]
    array: Array | None
    """The one given, or else the one fitted to the labels, if any."""
    findings: list[Finding]

    @property
    def is_measured(self) -> bool:
        """Whether the audio could test the geometry, and the labels if there are any."""
        labelled = [each for each in self.summaries if not math.isnan(each.azimuth_deg)]
        if self.array:
            return MeasuredDelays.of(labelled or self.summaries, self.array).are_repeated
        return any(summary.clear_segments() for summary in self.summaries)


def check(
    audio: Sequence[Path],
    labels: Path | None,
    array: Array | None,
    channels: tuple[int, ...] | None,
    band: Band = WHOLE_BAND,
) -> Checked:
    # Labels behind a line are explained, and not just refused.
    table = read_labels(labels, array, refuses_behind=False) if labels else LabelFile()
    stated = on_channels(array, channels).selection if array else channels
    labelled = {files_of(file, stated)[0].resolve() for file in table.files}
    others = [file for file in find_recordings(audio, stated) if file.resolve() not in labelled]
    if not (files := [*table.files, *others]):
        raise_faults(table.faults or ["nothing to check. Name audio, or --recordings LABELS.csv."])
    selection = stated or channel_count(files[0])
    if band.is_chosen:  # The recordings are compared, so all are heard in one band.
        rates_hz = [header.rate_hz for file in set(files) if (header := header_of(file, selection))]
        band = band.at_rate(min(rates_hz, default=math.inf)).scaled_for(array)
    if band.time_scale != 1 and not array:
        raise InputError("a band above 8000 Hz needs --array or --mic-spacing.")
    array = array and band.slowed_array(array)
    summaries = _labelled_summaries(table, selection, array, band)
    for file in others:
        with noted_in(table.faults):
            summaries.append(summarise(open_recording(file, selection, band), array))
    raise_faults(table.faults)

    findings = []
    if labels and not array:
        try:
            fitted = fit_array([each for each in summaries if not math.isnan(each.azimuth_deg)])
        except InputError as error:
            problem, remedy = str(error).rstrip(".").split(". ", 1)
            findings.append(Finding("geometry", problem, remedy))
        else:
            if fitted.channels != summaries[0].channels:
                return check(audio, labels, fitted, None, band)
            array = fitted
    findings = examine(summaries, array) + findings
    if (
        not findings
        and max(summary.strongest_correlations().max() for summary in summaries)
        < Delays.SIGNIFICANT
    ):
        problem = "no two channels share a sound, so no direction can be heard"
        findings.append(Finding("silent", problem, "Check the microphones, and record a talker"))
    return Checked(summaries, array, findings)


def _labelled_summaries(
    table: LabelFile, selection: Selection, array: Array | None, band: Band
) -> list[RecordingSummary]:
    """Adds the faults of the audio to those of the table."""
    of_files, whole_files = {}, {}
    for file in dict.fromkeys(table.files):
        with noted_in(table.faults):
            of_files[file] = summarise(open_recording(file, selection, band), array)
            key = digest([file_digest(member) for member in files_of(file, selection)])
            whole_files[file] = Stretch(file, key, 0, of_files[file].frames)
    labels = [_slowed(label, band.time_scale) for label in table.labels_of_one_source(array)]
    stretches = labelled_stretches(labels, whole_files, table.faults)
    return [] if table.faults else labelled_summaries(of_files, stretches, selection, array, band)


def _slowed(label: Label, time_scale: float) -> Label:
    end_s = label.end_s and label.end_s * time_scale
    return replace(label, start_s=label.start_s * time_scale, end_s=end_s)
