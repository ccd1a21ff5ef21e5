"""Locating the sound in recordings, with a trained model or a method that needs none."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.diagnosis.examination import warn_of_faults
from vaessl.errors import InputError, raise_faults, redact
from vaessl.files.arrays import GivenArray, GivenChannels, given_array, given_channels, on_channels
from vaessl.files.recordings import find_recordings, in_memory, open_recording
from vaessl.geometry import angles
from vaessl.geometry.array import Array
from vaessl.locating.track import Track, follow
from vaessl.methods.base import Localizer
from vaessl.methods.outside import names_a_file
from vaessl.methods.registry import is_known, method_settings, method_type, named_by_user
from vaessl.methods.saving import from_files
from vaessl.tracking.folders import read_model_folder
from vaessl.tracking.shortcut import embedded_model_folder

_UNTRAINED_STEP_DEG = 1
# Fitted positions are about this close to the true ones.
_SAME_POSITION_M = 0.003


def locate(
    model: str | Path,
    audio: str | Path | np.ndarray | Sequence[str | Path],
    *,
    array: GivenArray = None,
    mic_spacing_m: float | None = None,
    channels: GivenChannels = None,
    sample_rate_hz: int = SAMPLE_RATE_HZ,
    method: str | None = None,
) -> list[Track]:
    """One track for each recording. Raises `InputError`, naming every file that cannot be used.

    `model` is an MLflow model URI, a model folder, or a method that needs no labels. `audio` is
    files and folders, or samples of shape (samples, channels) at `sample_rate_hz`. A model of
    one's own method needs that named again, as `method="FILE.py:Class"`.
    """
    stated, chosen = given_array(array, mic_spacing_m, "locate"), given_channels(channels, "locate")
    localizer = _localizer(str(model), stated, method)
    wired = on_channels(_as_stated(localizer.array, stated, str(model)), chosen)
    followed = []
    faults: list[str] = []
    if isinstance(audio, np.ndarray):
        followed.append(follow(localizer, in_memory(audio, sample_rate_hz, wired.selection)))
    else:
        for file in find_recordings(map(Path, [audio] if isinstance(audio, str | Path) else audio)):
            try:
                followed.append(follow(localizer, open_recording(file, wired.selection)))
            except InputError as error:
                faults.extend(error.faults)
    raise_faults(faults)
    warn_of_faults([take for _, take in followed], wired)
    return [track for track, _ in followed]


def generate_phase(model: str | Path, azimuth_deg: float) -> np.ndarray:
    """The RTF phase that a VAE expects of its DOA nearest to this.

    Its shape is (frames, bins) for a pair, and otherwise (frames, microphones − 1, bins).
    """
    localizer = _localizer(str(model), None)
    try:
        if not -180 <= azimuth_deg <= 360:
            raise ValueError(f"azimuth_deg = {azimuth_deg}: use −180 to 180")
        localizer.array.refuse_behind(azimuth_deg, f"azimuth_deg = {azimuth_deg}")
    except ValueError as error:
        raise InputError(f"{error}.") from None
    phase = localizer.generate(angles.wrap([azimuth_deg]))
    if phase is None:
        raise InputError(f"{model}: has no decoder. Use a model of vae-ssl or vae-ssl-circular.")
    return phase[0, :, 0] if localizer.array.microphones == 2 else phase[0]


def _as_stated(own: Array, stated: Array | None, model: str) -> Array:
    """The model's array, on the channels where the stated one has the same microphones."""
    if stated is None:
        return own
    apart_m = np.linalg.norm(own.centred_m[:, None] - stated.centred_m, axis=2)
    match = apart_m.argmin(axis=1)
    tolerance_m = _SAME_POSITION_M if own.name == "fitted" else 1e-6
    if sorted(match) != list(range(stated.microphones)) or apart_m.min(axis=1).max() > tolerance_m:
        raise InputError(
            f"{model}: trained for {own}, not {stated}. Leave out --array and --mic-spacing, or "
            "train a model for this array."
        )
    if stated.channels is None and (match == np.arange(len(match))).all():
        return replace(own, channels=None)
    return replace(own, channels=tuple(stated.numbers[index] for index in match))


def _localizer(model: str, array: Array | None, method: str | None = None) -> Localizer:
    name = named_by_user([model])[0] if names_a_file(model) or is_known(model) else None
    if name and not method_type(name).needs_labels:
        if array is None:
            raise InputError(f"{model} needs the geometry. Pass --array A or --mic-spacing M.")
        grid_deg = array.azimuths_deg(_UNTRAINED_STEP_DEG)
        return method_type(name)(grid_deg, array, method_settings(name, {}))
    if folder := Path(model) if Path(model).is_dir() else embedded_model_folder(model):
        files = read_model_folder(folder, model)
    elif re.match(r"[a-z][a-z0-9+-]+:/", model):
        from vaessl.tracking.models import fetch_model  # MLflow takes seconds to import.

        files = fetch_model(model)
    else:
        raise InputError(
            f"{redact(model)}: not a model. Give the URI that `vaessl train` printed, a model "
            "folder, or a method that needs no labels: pretrained, srp-onset, srp-phat or music."
        )
    return from_files(files, model, named_by_user([method])[0] if method else None)
