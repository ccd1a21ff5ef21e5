"""Looking at recordings before anyone trains on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from vaessl.datasets.recordings import labelled_summaries
from vaessl.diagnosis.examination import examine
from vaessl.diagnosis.findings import Finding
from vaessl.diagnosis.fitting import fit_array
from vaessl.diagnosis.summary import SIGNIFICANT, RecordingSummary, summarise
from vaessl.errors import InputError, raise_faults
from vaessl.files.arrays import on_channels
from vaessl.files.audio.recordings import channel_count, files_of, find_recordings, open_recording
from vaessl.files.labels.reading import LabelFile, read_labels
from vaessl.geometry.array import Array


@dataclass(frozen=True)
class Checked:
    summaries: list[RecordingSummary]
    array: Array | None
    """The one given, or else the one fitted to the labels, if any."""
    findings: list[Finding]


def check(
    audio: Sequence[Path],
    labels: Path | None,
    array: Array | None,
    channels: tuple[int, ...] | None,
) -> Checked:
    # Read without the array, so that labels behind a line are explained and not just refused.
    table = read_labels(labels) if labels else LabelFile()
    stated = on_channels(array, channels).selection if array else channels
    labelled = {files_of(file, stated)[0].resolve() for file in table.files}
    others = [file for file in find_recordings(audio, stated) if file.resolve() not in labelled]
    if not (files := [*table.files, *others]):
        raise_faults(table.faults or ["nothing to check. Name audio, or --recordings LABELS.csv."])
    selection = stated or channel_count(files[0])
    summaries = labelled_summaries(table, selection)
    for file in others:
        try:
            summaries.append(summarise(open_recording(file, selection)))
        except InputError as error:
            table.faults.extend(error.faults)
    raise_faults(table.faults)

    findings = []
    if labels and not array:
        try:
            fitted = fit_array(summaries[: len(summaries) - len(others)])
        except InputError as error:
            problem, remedy = str(error).rstrip(".").split(". ", 1)
            findings.append(Finding("geometry", problem, remedy))
        else:
            if fitted.channels != summaries[0].channels:
                return check(audio, labels, fitted, None)
            array = fitted
    findings = examine(summaries, array) + findings
    if not findings and max(summary.likeness().max() for summary in summaries) < SIGNIFICANT:
        problem = "no two channels share a sound, so no direction can be heard"
        findings.append(Finding("silent", problem, "Check the microphones, and record a talker"))
    return Checked(summaries, array, findings)
