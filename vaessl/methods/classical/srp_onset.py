"""SRP-PHAT over the whole band, in which only onsets count, since they hold the direct sound."""

import numpy as np
from torch import Tensor

from vaessl.features.frames import WINDOW_FRAMES
from vaessl.features.onsets import RECENT_FRAMES, onset_weights
from vaessl.features.windows import Windows
from vaessl.methods.steered.steering import SteeredLocalizer, pair_phasors

_FLOOR_QUANTILE = 0.5
_NATS_AN_ONSET, _NATS_FULL_SCALE = 0.3, 100


class SrpOnset(SteeredLocalizer):
    normalisation = "unit phasors, weighted by how far their energy exceeds the past and the floor"
    has_peaks = True

    def sums(self, windows: Windows, in_context: bool) -> Tensor:
        frames = windows.frames
        weights = self.tensor(onset_weights(frames, _FLOOR_QUANTILE if in_context else None))
        phasors = pair_phasors(self.tensor(frames.phase), self.tensor(frames.level_db), self.array)
        weighted = phasors * (
            weights[:, None, None] * (_NATS_AN_ONSET / len(self.array.pairs) ** 0.5)
        )
        if in_context:
            return windows.sums(weighted)
        return windows.inner_sums(weighted, RECENT_FRAMES, WINDOW_FRAMES)

    def spectrum(self, windows: Windows, sources: int) -> tuple[np.ndarray, Tensor]:
        return self.array.arc_deg, (self.evidence(windows) / _NATS_FULL_SCALE).tanh()

    def share_of_news(self) -> float:
        return 0.5
