"""The network, and the sums of phasors that it weighs."""

from collections.abc import Callable
from pathlib import Path

import safetensors.torch
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from vaessl.conventions import SPEED_OF_SOUND_M_S
from vaessl.features.frames import BINS, FLOOR_DB, FREQUENCIES_HZ, WINDOW_FRAMES
from vaessl.features.windows import Windows, memo_of
from vaessl.geometry.array import Array
from vaessl.methods.base import MOMENT_FRAMES
from vaessl.methods.pretrained.cues import (
    BIN_CUES,
    LONGEST_LAG,
    POINT_CUES,
    Cues,
    background_of,
    cues_of,
)
from vaessl.methods.steered.steering import pair_phasors

WEIGHTS = Path(__file__).with_name("weights.safetensors")
_CHANNELS, _HIDDEN, _BANDS = 16, 48, 4
_OUTPUTS = 4
# A frame's weight depends on this many frames before and after it.
_BEFORE, _AFTER = LONGEST_LAG + 2, 3
_BEFORE_IN_CONTEXT = 20


class Trust(nn.Module):
    """One weight for each point, shared by all pairs, and three shares to take off its phasor.

    Those are of the steady background, of a diffuse field, and of the frame before. Two bins make
    one pixel, which halves the work.
    """

    def __init__(self) -> None:
        super().__init__()
        self.point = nn.Conv2d(2 * POINT_CUES, _CHANNELS, 1)
        self.bins = _perceptron(2 * BIN_CUES, _CHANNELS + 2 * _OUTPUTS)
        self.time = nn.Conv2d(_CHANNELS, _CHANNELS, (3, 1), padding=(1, 0))
        self.freq = nn.Conv2d(_CHANNELS, _CHANNELS, (1, 3), padding=(0, 1))
        self.late = nn.Conv2d(_CHANNELS, _CHANNELS, (3, 1), padding=(1, 0))
        self.frame = _perceptron(_BANDS * _CHANNELS, _BANDS * _CHANNELS)
        self.out = nn.Conv2d(_CHANNELS, 2 * _OUTPUTS, 1)
        self.log_share_of_news = nn.Parameter(torch.tensor(-1.0))

    @staticmethod
    def shipped() -> "Trust":
        network = Trust().requires_grad_(False)
        network.load_state_dict(safetensors.torch.load_file(WEIGHTS))
        return network

    def forward(self, cues: Cues) -> Tensor:
        """Shape (outputs, frames, bins)."""
        frames = cues.of_points.shape[1]
        by_bin = self.bins(cues.of_bins.view(BINS // 2, -1))
        pixels = cues.of_points.permute(1, 2, 0).reshape(frames, BINS // 2, -1)
        hidden = _convolve(self.point, pixels).add_(by_bin[:, :_CHANNELS]).relu_()
        hidden = hidden + _convolve(self.time, hidden).relu_()
        # An onset is surer if other bands have one too.
        bands = hidden.view(frames, _BANDS, -1, _CHANNELS)
        bands = bands + self.frame(bands.mean(dim=2).flatten(1)).view(frames, _BANDS, 1, -1)
        hidden = bands.view(frames, BINS // 2, -1)
        hidden = _convolve(self.late, hidden + _convolve(self.freq, hidden).relu_()).relu_()
        outputs = _convolve(self.out, hidden).add_(by_bin[:, _CHANNELS:])
        return outputs.view(frames, BINS, _OUTPUTS).permute(2, 0, 1).contiguous()

    def sums(self, windows: Windows, array: Array, in_context: bool) -> Tensor:
        """Shape (windows, 2, pairs, bins). Out of context, no window's depend on other frames."""

        def total(near: Windows, per_frame: Tensor) -> Tensor:
            if in_context:
                return near.sums(per_frame)
            return near.inner_sums(per_frame, _BEFORE, WINDOW_FRAMES - _AFTER)

        return self._summed(windows, array, in_context, total)

    def moments(self, windows: Windows, array: Array) -> Tensor:
        """Like `sums` in context, but of every moment from the first window to the last."""

        def total(near: Windows, per_frame: Tensor) -> Tensor:
            spanned = per_frame[near.starts[0] : near.starts[-1] + WINDOW_FRAMES]
            return spanned.unflatten(0, (-1, MOMENT_FRAMES)).sum(dim=1)

        return self._summed(windows, array, True, total)

    def _summed(
        self,
        windows: Windows,
        array: Array,
        in_context: bool,
        total: Callable[[Windows, Tensor], Tensor],
    ) -> Tensor:
        memo = memo_of(windows)
        # Frames long before the first window count only as background.
        first = max(int(windows.starts[0]) - _BEFORE_IN_CONTEXT, 0)
        near = Windows(windows.frames[first:], windows.starts - first)
        needs_background = in_context and "background" not in memo
        frames = windows.frames if needs_background else near.frames
        phase, level_db = (
            torch.as_tensor(values).to(self.out.weight)
            for values in (frames.phase, frames.level_db)
        )
        phasors = pair_phasors(phase, level_db, array)
        if needs_background:
            memo["background"] = background_of(level_db, phasors)
        phase, level_db, phasors = (
            each[-len(near.frames) :] for each in (phase, level_db, phasors)
        )
        cues = cues_of(phase, level_db, phasors, array, memo.get("background"))
        log_weight, of_background, of_diffuse, of_previous = self(cues)
        weight = (log_weight - 3).clamp(max=4).exp() * (level_db.amax(dim=1) > FLOOR_DB)
        own = weight - pad((weight * of_previous)[1:], (0, 0, 0, 1))
        sums = total(near, own[:, None, None] * phasors)
        sums = sums - total(near, weight * of_background)[:, None, None] * cues.background
        lengths_m = array.lengths_m(array.pairs)[:, None]
        real = phase.new_tensor(2 * FREQUENCIES_HZ * lengths_m / SPEED_OF_SOUND_M_S).sinc()
        diffuse = torch.stack([real, 0 * real])
        sums = sums - total(near, weight * of_diffuse)[:, None, None] * diffuse
        return sums / len(array.pairs)


def _perceptron(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, _HIDDEN), nn.ReLU(), nn.Linear(_HIDDEN, outputs))


def _convolve(layer: nn.Conv2d, pixels: Tensor) -> Tensor:
    """On (frames, pixels, channels): with channels last, small convolutions run much faster."""
    return layer(pixels[None].permute(0, 3, 1, 2)).permute(0, 2, 3, 1)[0]
