"""Locating the sound in recordings, with a trained model or a method that needs none."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.errors import InputError, raise_faults, redact
from vaessl.files.audio import find_audio, stream_array, stream_pair
from vaessl.files.settings import Schema, validate
from vaessl.geometry.array import Array
from vaessl.locating.track import Track, follow
from vaessl.methods.base import Localizer
from vaessl.methods.registry import METHODS, method_settings, method_type
from vaessl.methods.saving import from_files
from vaessl.scenarios.schema import Channels, MicSpacing
from vaessl.tracking.folders import read_model_folder

_UNTRAINED_GRID_DEG = np.arange(-90.0, 91)


class _Array(Schema):
    mic_spacing_m: MicSpacing | None
    channels: Channels | None


def locate(
    model: str | Path,
    audio: str | Path | np.ndarray | Sequence[str | Path],
    *,
    mic_spacing_m: float | None = None,
    channels: tuple[int, int] | str | None = None,
    sample_rate_hz: int = SAMPLE_RATE_HZ,
) -> list[Track]:
    """One track for each file. Raises `InputError`, naming every file that cannot be used.

    `model` is an MLflow model URI, a model folder, "srp-phat" or "music". `audio` is files and
    folders, or an array of shape (samples, channels) at `sample_rate_hz`.
    """
    array = validate(_Array, {"mic_spacing_m": mic_spacing_m, "channels": channels}, "locate")
    localizer = _localizer(str(model), array.mic_spacing_m)
    if isinstance(audio, np.ndarray):
        return [follow(localizer, stream_array(audio, sample_rate_hz, array.channels), "audio")]
    tracks = []
    faults: list[str] = []
    for given in map(Path, [audio] if isinstance(audio, str | Path) else audio):
        for file in find_audio(given) if given.is_dir() else [given]:
            try:
                tracks.append(follow(localizer, stream_pair(file, array.channels), str(file)))
            except InputError as error:
                faults.extend(error.faults)
    raise_faults(faults)
    return tracks


def generate_phase(model: str | Path, azimuth_deg: float) -> np.ndarray:
    """The RTF phase, of shape (frames, bins), that a VAE expects of its DOA nearest to this."""
    if not -90 <= azimuth_deg <= 90:
        raise InputError(f"azimuth_deg = {azimuth_deg}: use −90 to 90.")
    phase = _localizer(str(model), None).generate(np.array([azimuth_deg]))
    if phase is None:
        raise InputError(f"{model}: has no decoder. Use a model of vae-ssl or vae-ssl-circular.")
    return phase[0]


def _localizer(model: str, mic_spacing_m: float | None) -> Localizer:
    if model in METHODS and not method_type(model).needs_labels:
        if mic_spacing_m is None:
            raise InputError(f"{model} needs the microphones' distance. Pass --mic-spacing M.")
        return method_type(model)(
            _UNTRAINED_GRID_DEG, Array.pair(mic_spacing_m), method_settings(model, {})
        )
    if Path(model).is_dir():
        files = read_model_folder(Path(model), model)
    elif re.match(r"[a-z][a-z0-9+-]+:/", model):
        from vaessl.tracking.models import fetch_model  # MLflow takes seconds to import.

        files = fetch_model(model)
    else:
        raise InputError(
            f"{redact(model)}: not a model. Give the URI that `vaessl train` printed, a model "
            "folder, or a method that needs no training: srp-phat or music."
        )
    localizer = from_files(files, model)
    if mic_spacing_m is not None and not np.isclose(mic_spacing_m, localizer.array.aperture_m):
        raise InputError(
            f"{model}: trained for microphones {localizer.array.aperture_m:g} m apart, not "
            f"{mic_spacing_m:g} m. Leave out --mic-spacing, or train a model for this array."
        )
    return localizer
