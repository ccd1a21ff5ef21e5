"""A method run along a recording: its track, and the reasons to doubt it."""

from dataclasses import dataclass

import numpy as np

from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.diagnosis.examination import examine
from vaessl.diagnosis.findings import Finding
from vaessl.diagnosis.levels import LevelMeter
from vaessl.diagnosis.takes import Take
from vaessl.features.frames import HOP, WINDOW_SAMPLES
from vaessl.files.recordings import Recording
from vaessl.geometry import angles
from vaessl.locating.quick_frames import quick_frames
from vaessl.locating.windows import STRIDE, locate_windows
from vaessl.methods.base import Estimates, Localizer

_AGREEMENT_DEG = 5
# What is left of the confidence, where a finding means that the azimuth may be far off.
_TRUST_DESPITE = dict.fromkeys(["dead", "copied", "inverted", "order", "shape", "swapped"], 0.25)
_TRUST_IN_A_WRONG_SCALE, _TRUST_IN_A_NARROWER_BAND = 0.5, 0.7


@dataclass(frozen=True)
class Track:
    """Where one recording's sound comes from. Silence is None for the file, NaN for a window."""

    file: str
    azimuth_deg: float | None
    confidence: float | None
    time_s: np.ndarray
    """The centre of each window."""
    window_azimuth_deg: np.ndarray
    window_confidence: np.ndarray


def follow(localizer: Localizer, recording: Recording) -> tuple[Track, Take]:
    """The track, and what the checks need to know. The audio is dropped once it is used."""
    meter, take = LevelMeter(recording), Take(recording.name, recording.channels)
    followed = locate_windows(localizer, take.passing(meter.frames(transform=quick_frames)))
    take.levels = meter.levels()
    azimuth_deg = followed.found.azimuth_deg
    heard = ~np.isnan(azimuth_deg)
    if followed.is_narrow:
        problem = "the sound is a tone or a narrow band, which gives no sure direction"
        take.remarks.append(Finding("narrow", problem, "Use speech, noise or a clap"))
    if localizer.trained_on and take.character and heard.any():
        take.remarks += take.character.differences(localizer.trained_on, take.channels)
    confidence = followed.found.confidence * _trust(localizer, examine([take], localizer.array))
    whole = (
        combine(Estimates(azimuth_deg[heard], confidence[heard])) if heard.any() else (None, None)
    )
    time_s = (np.arange(len(heard)) * STRIDE * HOP + WINDOW_SAMPLES / 2) / SAMPLE_RATE_HZ
    return Track(recording.name, whole[0], whole[1], time_s, azimuth_deg, confidence), take


def _trust(localizer: Localizer, findings: list[Finding]) -> float:
    trust = _TRUST_DESPITE | {"band": _TRUST_IN_A_NARROWER_BAND}
    if not localizer.needs_labels:  # Training learns the true delays.
        trust["scale"] = _TRUST_IN_A_WRONG_SCALE
    return min([trust.get(finding.kind, 1) for finding in findings], default=1)


def combine(windows: Estimates) -> tuple[float, float]:
    """One azimuth and confidence for many windows.

    The azimuth is their confidence-weighted median. The confidence is their mean confidence,
    counting as zero the windows that point elsewhere.
    """
    median = angles.median(windows.azimuth_deg, windows.confidence + 1e-9)
    agrees = angles.distance(windows.azimuth_deg, median) <= _AGREEMENT_DEG
    return median, float(np.mean(windows.confidence * agrees))
