"""A recording, as the checks see it: its levels, and the delays heard in a few segments of it."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from vaessl.conventions import SAMPLE_RATE_HZ, SPEED_OF_SOUND_M_S
from vaessl.diagnosis.findings import Finding
from vaessl.diagnosis.gains_and_band import GainsAndBand
from vaessl.diagnosis.levels import LevelMeter, Levels
from vaessl.features.frames import FFT_SIZE, Frames, as_single, in_chunks
from vaessl.features.onsets import onset_weights
from vaessl.features.windows import unit_phasors
from vaessl.files.audio.decoded import Codec
from vaessl.files.audio.recordings import Recording

SEGMENT_FRAMES = 512
_UPSAMPLING = 8
_METRES_A_LAG = SPEED_OF_SOUND_M_S / SAMPLE_RATE_HZ / _UPSAMPLING
# In standard deviations of the correlation of two channels that share nothing.
SIGNIFICANT = 6.0
_STEADY_DB = 1.5
_CLEAR, _MIN_CORRELATION = 4.5, 0.2


@dataclass(frozen=True)
class Segment:
    """The onset-weighted, phase-only correlation of each two channels, over a few seconds."""

    peak: np.ndarray
    trough: np.ndarray
    """Both of shape (channels, channels), in standard deviations of chance."""
    range_differences_m: np.ndarray | None
    """How much nearer to the source each microphone is than their mean, if all pairs agree."""
    is_steady: bool


@dataclass
class RecordingSummary:
    name: str
    channels: tuple[int, ...]
    azimuth_deg: float = math.nan
    levels: Levels | None = None
    segments: list[Segment] = field(default_factory=list)
    gains_and_band: GainsAndBand | None = None
    """Of its first segment that holds a sound."""
    remarks: list[Finding] = field(default_factory=list)
    """What a method found doubtful in it."""
    codec: Codec = field(default_factory=Codec)

    @staticmethod
    def of(recording: Recording, azimuth_deg: float = math.nan) -> "RecordingSummary":
        return RecordingSummary(
            recording.name, recording.channels, azimuth_deg, codec=recording.codec
        )

    def passing(self, parts: Iterable[Frames]) -> Iterator[Frames]:
        """Analyses segments ever more rarely, so that hours cost little more than minutes."""
        due = 0
        for number, chunk in enumerate(in_chunks(parts, SEGMENT_FRAMES)):
            if number == due:
                self.segments.append(segment(chunk))
                if not self.gains_and_band and self.segments[-1].peak.max() > SIGNIFICANT:
                    self.gains_and_band = GainsAndBand.of(chunk)
                due += 1 + number // 8
            yield chunk

    def add(self, parts: Iterable[Frames]) -> "RecordingSummary":
        for _ in self.passing(parts):
            pass
        return self

    def likeness(self) -> np.ndarray:
        """For each channel, its strongest correlation with another, of either sign."""
        return np.max([(g.peak, g.trough) for g in self.segments], axis=(0, 1, 2))

    def range_differences_m(self) -> list[np.ndarray]:
        """One row for each clear segment; of a labelled recording, only the most typical."""
        rows = [g.range_differences_m for g in self.segments if g.range_differences_m is not None]
        if math.isnan(self.azimuth_deg) or not rows:
            return rows
        return [min(rows, key=lambda row: np.abs(row - np.median(rows, axis=0)).sum())]


def summarise(recording: Recording, azimuth_deg: float = math.nan) -> RecordingSummary:
    """A hop of silence goes first, or the taper would hide a click at the very start."""
    meter = LevelMeter(recording)
    summary = RecordingSummary.of(recording, azimuth_deg).add(meter.frames(lead_in_frames=1))
    summary.levels = meter.levels()
    return summary


def segment(frames: Frames) -> Segment:
    count = frames.microphones
    pairs = list(itertools.combinations(range(count), 2))
    first, second = np.transpose(pairs)
    weights = onset_weights(frames, floor_quantile=0.5) ** 2
    weights[:, -1] = 0  # At half the rate a spectrum is real, and says nothing of delay.
    heard = np.flatnonzero(weights.any(axis=1))
    weights, phasors = weights[heard], unit_phasors(frames[heard], pairs=pairs)
    cross = np.einsum("tf,tpf->pf", weights, phasors)
    size = FFT_SIZE * _UPSAMPLING
    correlation = np.fft.irfft(np.pad(cross.conj(), [(0, 0), (1, 0)]), size) * size / 2
    lag = correlation.argmax(axis=1)
    before, top, after = (correlation[range(len(pairs)), (lag + k) % size] for k in (-1, 0, 1))
    between = (before - after) / np.minimum(2 * (before - 2 * top + after), -1e-20)

    def table(values: np.ndarray, sign: int = 1) -> np.ndarray:
        filled = np.zeros((count, count))
        filled[first, second], filled[second, first] = values, sign * values
        return filled

    # Neighbouring points overlap, and so count as fewer.
    chance = math.sqrt(np.sum(weights**2)) + 1e-20
    leads = table(((lag + size // 2) % size - size // 2 + between) * _METRES_A_LAG, -1)
    range_differences_m = leads.mean(axis=0)
    disagreement = np.abs(leads - (range_differences_m - range_differences_m[:, None])).max()
    is_clear = top.min() > max(_CLEAR * chance, _MIN_CORRELATION * weights.sum())
    is_clear &= disagreement < 0.004 + 0.05 * np.ptp(range_differences_m)
    is_steady = bool(as_single(frames.level_db[1:]).mean(axis=(1, 2)).std() < _STEADY_DB)
    troughs = table(-correlation.min(axis=1) / chance)
    return Segment(
        table(top / chance), troughs, range_differences_m if is_clear else None, is_steady
    )
