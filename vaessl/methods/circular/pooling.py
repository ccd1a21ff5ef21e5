"""A window, pooled over its frames into a few numbers a bin. None depends on the gain."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from vaessl.features.frames import BINS, WINDOW_FRAMES
from vaessl.features.windows import Windows

CUES = 7


class Pooled(NamedTuple):
    point: Tensor
    """Shape (windows, 3, bins): the mean phasor's real and imaginary part, and level balance."""
    cues: Tensor
    """Shape (windows, bins, CUES): what the levels alone say of how far to trust each bin."""

    def take(self, index: Tensor) -> "Pooled":
        return Pooled(self.point[index], self.cues[index])


def pool(windows: Windows, energy_exponent: float, device: torch.device) -> Pooled:
    parts = [_pool_block(block, energy_exponent, device) for block in windows.blocks()]
    return Pooled(*(torch.cat(field) for field in zip(*parts, strict=True)))


def _pool_block(windows: Windows, energy_exponent: float, device: torch.device) -> Pooled:
    phase = torch.as_tensor(windows.frames.phase).to(device).float()
    level_db = torch.as_tensor(windows.frames.level_db).to(device).float()
    first, second = ((level_db - level_db.max()) * (math.log(10) / 20)).exp().unbind(dim=1)
    energy = (first**2 + second**2) / 2 + 1e-20
    weight = energy ** (energy_exponent - 1)
    cross = weight * first * second

    def mean(per_frame: Tensor) -> Tensor:
        return windows.sums(per_frame) / WINDOW_FRAMES

    parts = cross * phase.cos(), cross * phase.sin(), weight * (second**2 - first**2) / 2
    point = torch.stack([mean(part) for part in parts], dim=1) / mean(weight * energy)[:, None]

    level, typical_level = mean(energy).log(), mean(energy.log())
    noise_floor = avg_pool1d(typical_level, 8).amin(dim=1, keepdim=True)
    local_level = avg_pool1d(level, 5, 1, 2, count_include_pad=False)
    cues = [
        (level - noise_floor).clamp(max=12) / 3,
        (local_level - noise_floor).clamp(max=12) / 3,
        (level - level.amax(dim=1, keepdim=True)).clamp(min=-15) / 5,
        (level - local_level).clamp(-3, 3),
        # Two measures of how unevenly the energy is spread over the frames.
        (level - typical_level).clamp(max=6),
        2 * mean(energy * energy.sqrt()).log() - 3 * level,
        (torch.arange(1, BINS + 1, device=device).log() / 2 - 2).expand_as(level),
    ]
    return Pooled(point, torch.stack(cues, dim=2))
