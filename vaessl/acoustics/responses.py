"""Impulse responses of a microphone pair, and those that come from measurements."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.errors import InputError, raise_faults, warn
from vaessl.files.audio import check_rate, pair_columns, resample, stream_pair
from vaessl.files.labels import Label, read_labels
from vaessl.scenarios.schema import MeasuredCase

MAX_RESPONSE_S = 30
MAX_SOFA_BYTES = 2_000_000_000
_SAMPLES_BEFORE_ONSET = 64


@dataclass(frozen=True)
class Response:
    azimuth_deg: float
    samples: np.ndarray
    """Shape (samples, 2), at the working rate."""


def measured_responses(case: MeasuredCase) -> list[Response]:
    if case.responses.suffix.lower() == ".sofa":
        return _from_sofa(case.responses, case.channels)
    table = read_labels(case.responses)
    responses = []
    for label in table.labels:
        try:
            samples = _read_response(label, case.channels)
            responses.append(_from_onset(label.azimuth_deg, samples, str(label.file)))
        except InputError as error:
            table.faults.extend(error.faults)
    raise_faults(table.faults)
    return responses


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


def _read_response(label: Label, channels: tuple[int, int] | None) -> np.ndarray:
    blocks: list[np.ndarray] = []
    for block in stream_pair(label.file, channels):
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


def _from_sofa(path: Path, channels: tuple[int, int] | None) -> list[Response]:
    import sofar

    try:
        if path.stat().st_size > MAX_SOFA_BYTES:
            raise ValueError(f"larger than the limit of {MAX_SOFA_BYTES / 1e9:g} GB")
        with sofar.SofaStream(str(path)) as sofa:
            impulses = np.ma.filled(sofa.Data_IR[:], np.nan).astype(np.float32)
            count, receivers, _ = impulses.shape
            rate_hz = float(np.ravel(sofa.Data_SamplingRate[:])[0])
            delays = np.broadcast_to(sofa.Data_Delay[:], (count, receivers)).round().astype(int)
            source, listener, view = (
                _cartesian(getattr(sofa, name)[:], getattr(sofa, f"{name}_Type"))
                for name in ("SourcePosition", "ListenerPosition", "ListenerView")
            )
    except (OSError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path}: not a readable SOFA file of impulse responses ({error}). Check the file."
        ) from None
    check_rate(rate_hz, str(path))
    columns = pair_columns(receivers, channels, str(path))
    x, y, z = np.broadcast_to(source - listener, (count, 3)).T
    turn_deg = np.degrees(np.arctan2(y, x) - np.arctan2(view[:, 1], view[:, 0]))
    azimuths = ((turn_deg + 180) % 360 - 180).round(4)
    in_front = (np.abs(azimuths) <= 90) & (np.abs(z) <= 0.1 * np.hypot(x, y))
    if not in_front.any():
        raise InputError(f"{path}: no source in front of the listener, at its height. Use another.")
    if not in_front.all():
        warn(f"{path}: left out {np.sum(~in_front)} sources behind, above or below the array.")

    responses = []
    for index in np.flatnonzero(in_front):
        lags = delays[index, columns] - delays[index, columns].min()
        pair = [
            np.pad(impulses[index, column], (lag, lags.max() - lag))
            for column, lag in zip(columns, lags, strict=True)
        ]
        samples = np.concatenate(list(resample([np.stack(pair, axis=1)], rate_hz)))
        responses.append(_from_onset(float(azimuths[index]), samples, str(path)))
    # Files disagree with their own receiver positions, so the delays decide the sign.
    second_leads = [-np.diff(_onsets(response.samples))[0] for response in responses]
    sign = 1 if np.dot(second_leads, azimuths[in_front]) > 0 else -1
    return [Response(sign * r.azimuth_deg + 0.0, r.samples) for r in responses]


def _cartesian(positions: np.ndarray, kind: str) -> np.ndarray:
    positions = np.asarray(positions, dtype=float).reshape(-1, 3)
    if kind.lower() == "cartesian":
        return positions
    azimuth, elevation = np.radians(positions[:, :2]).T
    flat = np.cos(elevation)
    direction = np.stack(
        [flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], axis=1
    )
    return positions[:, 2:] * direction
