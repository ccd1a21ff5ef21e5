"""The gains and the band that a model was trained on, and how a recording differs from them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from vaessl.checks.findings import Finding
from vaessl.checks.tuning import Channels
from vaessl.engine.spectra.stft import BINS, FREQUENCIES_HZ


@dataclass(frozen=True)
class GainsAndBand:
    gains_db: list[float]
    top_hz: float

    @staticmethod
    def of(level_db: np.ndarray) -> "GainsAndBand":
        """From levels of shape (microphones, frames, bins)."""
        level_db = level_db[:, :: 1 + level_db.shape[1] // 2000].astype(np.float32)
        level_db = level_db[:, level_db.max(axis=(0, 2)) >= level_db.max() - 60]
        low_db = level_db[..., FREQUENCIES_HZ < Channels.UNSHADED_HZ].mean(axis=(1, 2))
        spectrum_db = level_db.mean(axis=(0, 1))
        widest = 2 * Channels.CLIFF_BINS
        # Within a third of an octave, since a vowel falls as far over the 1 kHz above its formant.
        cliffs = [
            top
            for top in range(Channels.CLIFF_BINS, BINS - widest)
            if spectrum_db[top - Channels.CLIFF_BINS : top].min()
            > spectrum_db[top + min(top // 4, widest) :].max() + Channels.CLIFF_DB
        ]
        top_hz = FREQUENCIES_HZ[cliffs[-1] if cliffs else -1]
        return GainsAndBand((low_db - np.median(low_db)).round(2).tolist(), float(top_hz))

    def differences(self, trained_on: "GainsAndBand", channels: Sequence[int]) -> Iterator[Finding]:
        change_db = np.subtract(self.gains_db, trained_on.gains_db)
        if np.ptp(change_db) > Channels.GAIN_DB:
            louder, softer = np.take(channels, [change_db.argmax(), change_db.argmin()])
            problem = (
                f"the gains differ from those in training: channel {louder} has risen against "
                f"channel {softer} by over {Channels.GAIN_DB} dB"
            )
            remedy = "The estimates do not rest on gain, but see that nothing else has changed"
            yield Finding("gain", problem, remedy)
        if self.top_hz < Channels.BAND_SHARE * trained_on.top_hz:
            problem = f"the band ends near {self.top_hz / 1000:.0f} kHz, lower than in training"
            remedy = "Estimates are less sure; record at the full rate, or train on such audio"
            yield Finding("band", problem, remedy)
