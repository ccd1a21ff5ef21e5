"""A window, pooled over its frames into a few numbers a bin. None depends on the gain."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from vaessl.features.frames import BINS, WINDOW_FRAMES
from vaessl.features.windows import Windows
from vaessl.geometry.array import Pairs

CUES = 7


class Pooled(NamedTuple):
    point: Tensor
    """Shape (windows, 3, pairs × bins): the mean phasor's two parts, and the level balance."""
    cues: Tensor
    """Shape (windows, bins, CUES): what the levels alone say of how far to trust each bin."""

    def take(self, index: Tensor) -> "Pooled":
        return Pooled(self.point[index], self.cues[index])


def pool(windows: Windows, pairs: Pairs, energy_exponent: float, device: torch.device) -> Pooled:
    shapes = (3, len(pairs) * BINS), (BINS, CUES)
    pooled, done = Pooled(*(torch.empty(len(windows), *s, device=device) for s in shapes)), 0
    for block in windows.blocks():
        rows, done = slice(done, done + len(block)), done + len(block)
        pooled.point[rows], pooled.cues[rows] = _pool_block(block, pairs, energy_exponent, device)
    return pooled


def _pool_block(
    windows: Windows, pairs: Pairs, energy_exponent: float, device: torch.device
) -> Pooled:
    first, second = torch.tensor(pairs).T
    phase = pad(torch.as_tensor(windows.frames.phase).to(device).float(), (0, 0, 1, 0))
    phase = phase[:, second] - phase[:, first]
    level_db = torch.as_tensor(windows.frames.level_db).to(device).float()
    magnitude = ((level_db - level_db.max()) * (math.log(10) / 20)).exp()
    power = magnitude**2
    energy = power.mean(dim=1) + 1e-20
    weight = energy[:, None] ** (energy_exponent - 1)
    cross = weight * magnitude[:, first] * magnitude[:, second]

    def mean(per_frame: Tensor) -> Tensor:
        return windows.sums(per_frame) / WINDOW_FRAMES

    balance = weight * (power[:, second] - power[:, first]) / 2
    parts = cross * phase.cos(), cross * phase.sin(), balance
    total = mean(weight * energy[:, None])
    point = torch.stack([(mean(part) / total).flatten(1) for part in parts], dim=1)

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
