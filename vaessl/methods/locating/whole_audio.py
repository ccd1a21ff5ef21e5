"""Methods that hear a whole recording at once. The checks warn, but change nothing of theirs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vaessl.checks.examination import examine
from vaessl.checks.findings import Finding
from vaessl.checks.summary import RecordingSummary, summarise
from vaessl.core.errors import InputError
from vaessl.core.tracks.sampling import by_time
from vaessl.core.tracks.table import Tracks
from vaessl.io.audio.band import Band
from vaessl.io.audio.reading import resample
from vaessl.io.audio.recordings import Recording
from vaessl.methods.base import AudioLocalizer, Localizer


class Verdict(NamedTuple):
    """Of the checks."""

    summary: RecordingSummary
    findings: list[Finding]


def refuse_band(kind: type[Localizer], band: Band) -> None:
    if kind.hears_audio and band.is_chosen:
        raise InputError(f"{kind.__name__} hears the audio itself, in no band. Leave out --band.")


def tracks_of_audio(
    localizer: AudioLocalizer, recording: Recording, sources: int, band: Band
) -> tuple[Tracks, Verdict]:
    """The band only scales time, to bring the audio to a model's speed of sound."""
    refuse_band(type(localizer), band)
    blocks, scale = list(recording.blocks), band.time_scale
    summary = summarise(replace(recording, blocks=iter(blocks), band=band), localizer.array)
    resampled = resample(blocks, recording.rate_hz / scale, to_hz=localizer.rate_hz)
    found = localizer.hear(np.concatenate(list(resampled)), sources)
    found = found._replace(time_s=found.time_s / scale, duration_s=found.duration_s / scale)
    return by_time(found, sources), Verdict(summary, examine([summary], localizer.array))
