"""Locating the sound in recordings, with a trained model or a method that needs none."""

import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vaessl.checks.examination import warn_of_faults
from vaessl.checks.summary import RecordingSummary
from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.errors import InputError, noted_in
from vaessl.io.arrays import GivenArray, GivenChannels
from vaessl.io.audio.band import GivenBand
from vaessl.io.audio.reading import find_audio
from vaessl.io.audio.recordings import Recording, find_recordings, in_memory, open_recording
from vaessl.methods.locating.offline import Track, follow
from vaessl.workflows.models import GivenMethods, GivenModel, open_wired


def locate(
    model: GivenModel,
    audio: str | Path | np.ndarray | Sequence[str | Path],
    *,
    array: GivenArray = None,
    mic_spacing_m: float | None = None,
    channels: GivenChannels = None,
    sample_rate_hz: int = SAMPLE_RATE_HZ,
    method: GivenMethods = None,
    sources: int = 1,
    band_hz: GivenBand = None,
    speed_of_sound_m_s: float | None = None,
) -> list[Track]:
    """One track for each recording.

    If some cannot be used, it raises an `InputError` that names them, and has the others' `tracks`.
    `model` is an MLflow model URI, a model folder, or a method that needs no labels. `audio` is
    files and folders, or samples of shape (samples, channels) at `sample_rate_hz`. A model of
    one's own method needs that named again, as `method="FILE.py:Class"`. `sources` is the
    most that may sound at once. `band_hz` is the lowest and the highest frequency to hear.
    """
    geometry = array, mic_spacing_m, channels, speed_of_sound_m_s
    wired = open_wired(model, method, sources, band_hz, "locate", *geometry)
    selection, tracks, faults = wired.array.selection, list[Track](), list[str]()
    summaries = defaultdict[Array, list[RecordingSummary]](list)

    def hear(recording: Recording) -> None:
        localizer, band = wired.at_rate(recording.rate_hz)
        track, summary = follow(localizer, recording, sources, band)
        tracks.append(track)
        summaries[localizer.in_free_air[0]].append(summary)

    if isinstance(audio, np.ndarray):
        hear(in_memory(audio, sample_rate_hz, selection))
    else:
        files = []
        for given in [audio] if isinstance(audio, str | Path) else audio:
            with noted_in(faults):
                files += find_audio(Path(given)) if os.path.isdir(given) else [Path(given)]  # noqa: PTH112
        for file in find_recordings(files, selection):
            with noted_in(faults):
                hear(open_recording(file, selection))
    for heard_by, own in summaries.items():
        warn_of_faults(own, heard_by)
    if faults:
        error = InputError(*dict.fromkeys(faults))
        error.tracks = tracks
        raise error
    return tracks
