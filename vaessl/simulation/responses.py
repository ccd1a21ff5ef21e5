"""Impulse responses of an array, and those that come from measurements."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import scipy.fft

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.conventions import LABEL_STEP_DEG, SAMPLE_RATE_HZ
from vaessl.core.errors import InputError, noted_in, raise_faults, warn
from vaessl.io.audio.reading import resample
from vaessl.io.audio.recordings import Selection, chosen_columns, open_recording
from vaessl.io.labels.label import Label
from vaessl.io.labels.reading import read_labels
from vaessl.io.sofa import is_sofa, read_receivers, read_sofa

MAX_RESPONSE_S = 30
_SAMPLES_BEFORE_ONSET = 64
_MAX_SLOPE_FOR_A_LINE, _MAX_SLOPE = 0.1, 1.0
_RINGING_SAMPLES = 64


@dataclass(frozen=True)
class Response:
    azimuth_deg: float
    samples: np.ndarray
    """Shape (samples, microphones), at the working rate."""
    elevation_deg: float = math.nan
    """Of a measured one, where its file gives it."""


def measured_responses(path: Path, selection: Selection, array: Array | None) -> list[Response]:
    """`path` is a label file or a SOFA file, whose azimuths are turned to fit the array."""
    if is_sofa(path):
        assert array is not None
        return _from_sofa(path, selection, array)
    table = read_labels(path, array)
    responses = []
    for label in table.labels_of_one_source(array):
        with noted_in(table.faults):
            samples = _read_response(label, selection)
            response = _from_onset(label.azimuth_deg, samples, str(label.file))
            responses.append(replace(response, elevation_deg=label.elevation_deg))
    raise_faults(table.faults)
    return responses


def most_level(responses: list[Response]) -> list[Response]:
    """One for each 5° of azimuth that has any. Thousands would take long, and add nothing."""

    def unfitness(response: Response) -> tuple[float, float]:
        off_deg = math.remainder(response.azimuth_deg, LABEL_STEP_DEG)
        return round(abs(np.nan_to_num(response.elevation_deg))), abs(off_deg)

    best_last = sorted(responses, key=unfitness, reverse=True)
    by_step = {round(r.azimuth_deg / LABEL_STEP_DEG) * LABEL_STEP_DEG % 360: r for r in best_last}
    return [by_step[step] for step in sorted(by_step)]


def measured_rt60_s(responses: list[Response]) -> float | None:
    """The median T20 of the first microphone: the decay from −5 to −25 dB, extended to 60."""
    times = []
    for response in responses:
        remaining = np.cumsum(response.samples[::-1, 0].astype(float) ** 2)[::-1]
        decay_db = 10 * np.log10(np.maximum(remaining / remaining[0], 1e-30))
        span = np.flatnonzero((decay_db <= -5) & (decay_db >= -25))
        if len(span) > 1 and decay_db[span[-1]] < decay_db[span[0]]:
            times.append(-60 / np.polyfit(span / SAMPLE_RATE_HZ, decay_db[span], 1)[0])
    return float(np.median(times)) if times else None


def _read_response(label: Label, selection: Selection) -> np.ndarray:
    blocks: list[np.ndarray] = []
    recording = open_recording(label.file, selection)
    for block in resample(recording.blocks, recording.rate_hz):
        blocks.append(block)
        if sum(map(len, blocks)) > MAX_RESPONSE_S * SAMPLE_RATE_HZ:
            raise InputError(
                f"{label.file}: over {MAX_RESPONSE_S} s, too long for an impulse response. "
                "If it is a recording, use the key `recordings`."
            )
    end = None if label.end_s is None else round(label.end_s * SAMPLE_RATE_HZ)
    return np.concatenate(blocks)[round(label.start_s * SAMPLE_RATE_HZ) : end]


def _onsets(samples: np.ndarray) -> np.ndarray:
    magnitude = np.abs(samples)
    return (magnitude >= 0.25 * magnitude.max(axis=0)).argmax(axis=0)


def _from_onset(azimuth_deg: float, samples: np.ndarray, name: str) -> Response:
    """Drop the measuring system's latency, which would otherwise fill short clips with silence."""
    if not (np.isfinite(samples).all() and samples.any(axis=0).all()):
        raise InputError(f"{name}: the response at {azimuth_deg:g}° is silent or NaN. Replace it.")
    return Response(azimuth_deg, samples[max(_onsets(samples).min() - _SAMPLES_BEFORE_ONSET, 0) :])


def _from_sofa(path: Path, selection: Selection, array: Array) -> list[Response]:
    sofa = read_sofa(path)
    columns = chosen_columns(sofa.impulses.shape[1], selection, str(path))
    azimuths = angles.azimuth_of(sofa.sources_m).round(4)
    x, y, z = sofa.sources_m.T
    if array.front_deg is None:
        usable, unusable = np.abs(z) <= _MAX_SLOPE * np.hypot(x, y), "over 45° above or below"
    else:
        usable = (np.abs(azimuths) <= 90) & (np.abs(z) <= _MAX_SLOPE_FOR_A_LINE * np.hypot(x, y))
        unusable = "behind, above or below"
    if not usable.any():
        raise InputError(f"{path}: every source is {unusable} the array. Use another file.")
    if not usable.all():
        warn(f"{path}: left out {np.sum(~usable)} sources {unusable} the array.")

    labels = _in_frame_of(array, Array.of(read_receivers(path)[columns]), azimuths[usable])
    responses = []
    for index, label in zip(np.flatnonzero(usable), labels, strict=True):
        delayed = _delayed(sofa.impulses[index, columns], sofa.delays[index, columns])
        samples = np.concatenate(list(resample([delayed], sofa.rate_hz)))
        responses.append(_from_onset(float(label), samples, str(path)))
    # Files of heads often name the ears the wrong way round, so there the delays decide the sign.
    if array.front_deg is not None and array.microphones == 2:
        from_front = angles.turn(array.front_deg, labels)
        stated = array.tdoas_s([(0, 1)], labels)[:, 0]
        if np.dot([_tdoa(response.samples) for response in responses], stated) < 0:
            labels = angles.wrap(array.front_deg - from_front).round(4)
    elevations = angles.elevation_of(sofa.sources_m[usable]).round(4).tolist()
    return list(map(Response, labels.tolist(), (r.samples for r in responses), elevations))


def _in_frame_of(array: Array, receivers: Array, azimuth_deg: np.ndarray) -> np.ndarray:
    """Azimuths, turned as the receivers must be to lie on the array's microphones."""
    ours, theirs = (each.centred_m[:, :2] @ [1, 1j] for each in (array, receivers))
    turn_deg = np.angle(np.vdot(theirs, ours), deg=True) if receivers.aperture_m else 0
    return array.mirrored_to_front((azimuth_deg + turn_deg).round(4)).round(4)


def _delayed(impulses: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Shape (samples, receivers). A part of a sample is delayed in the spectrum."""
    parts, lags = np.modf(delays - delays.min())
    margin, lags = _RINGING_SAMPLES * parts.any(), lags.astype(int)
    rows = [
        np.pad(impulse, (margin + lag, margin + lags.max() - lag))
        for impulse, lag in zip(impulses, lags, strict=True)
    ]
    samples = np.stack(rows, axis=1)
    if not margin:
        return samples
    turns = np.exp(-2j * np.pi * np.outer(scipy.fft.rfftfreq(len(samples)), parts))
    spectra = scipy.fft.rfft(samples, axis=0) * turns
    return scipy.fft.irfft(spectra, len(samples), axis=0).astype(np.float32)


def _tdoa(samples: np.ndarray) -> float:
    """By the direct sound's correlation, in sixteenths of a sample."""
    first, second = scipy.fft.rfft(samples[: 2 * _SAMPLES_BEFORE_ONSET].T, 256)
    return np.fft.fftshift(scipy.fft.irfft(first * second.conj(), 4096)).argmax() - 2048.0
