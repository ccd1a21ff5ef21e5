"""SRP-PHAT over the whole band, in which only onsets count, since they hold the direct sound."""

from torch import Tensor

from vaessl.features.frames import WINDOW_FRAMES
from vaessl.features.onsets import RECENT_FRAMES, onset_weights
from vaessl.features.windows import Windows
from vaessl.methods.steered import SteeredLocalizer, pair_phasors

_FLOOR_QUANTILE = 0.5
_NATS_AN_ONSET = 0.3


class SrpOnset(SteeredLocalizer):
    normalisation = "unit phasors, weighted by how far their energy exceeds the past and the floor"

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

    def share_of_news(self) -> float:
        return 0.5
