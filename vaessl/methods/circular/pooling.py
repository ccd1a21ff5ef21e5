"""A window, pooled over its frames into a few numbers a bin. None depends on the overall gain."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from vaessl.features.frames import BINS, WINDOW_FRAMES
from vaessl.features.windows import Windows
from vaessl.geometry.array import Array
from vaessl.methods.circular.settings import CircularSettings
from vaessl.methods.steered.steering import pair_phasors

CUES = 7
_BATCH = 512
_UNEVENNESS, _STEADY = 4, 0.7


class Pooled(NamedTuple):
    point: Tensor
    """Shape (windows, 3, pairs × bins): the mean phasor's two parts, and the level balance."""
    cues: Tensor
    """Shape (windows, bins, CUES): what the levels alone say of how far to trust each bin."""
    direct: Tensor
    """Shape (windows, places): the log-likelihood of the direct sound, less its largest."""

    def take(self, index: Tensor) -> "Pooled":
        return Pooled(*(field[index] for field in self))

    def batches(self) -> Iterator["Pooled"]:
        """Few enough windows at a time for the working memory to stay small."""
        return map(Pooled._make, zip(*(field.split(_BATCH) for field in self), strict=True))


def pool(windows: Windows, array: Array, settings: CircularSettings, direct: Tensor) -> Pooled:
    shapes = (3, len(array.pairs) * BINS), (BINS, CUES)
    (point, cues), done = (direct.new_empty(len(windows), *shape) for shape in shapes), 0
    for block in windows.blocks():
        rows, done = slice(done, done + len(block)), done + len(block)
        point[rows], cues[rows] = _pool_block(block, array, settings, direct.device)
    # A steady sound has no onsets, so there the templates, which know the room, do better alone.
    return Pooled(point, cues, direct * onset_share(cues))


def onset_share(cues: Tensor) -> Tensor:
    """Shape (windows, 1): 0 for a steady sound, and 1 for one whose energy comes in bursts."""
    unevenness = cues[..., _UNEVENNESS].topk(BINS // 8).values.mean(dim=1, keepdim=True)
    return (unevenness - _STEADY).clamp(0, 1)


def _pool_block(
    windows: Windows, array: Array, settings: CircularSettings, device: torch.device
) -> tuple[Tensor, Tensor]:
    def mean(per_frame: Tensor) -> Tensor:
        return windows.sums(per_frame) / WINDOW_FRAMES

    first, second = torch.tensor(array.pairs).T
    phase = torch.as_tensor(windows.frames.phase).to(device).float()
    level_db = torch.as_tensor(windows.frames.level_db).to(device).float()
    log_power = (level_db - level_db.max()) * (math.log(10) / 10)
    magnitude = (log_power / 2).exp()
    power = magnitude**2
    # No channel's gain changes the shape of a geometric mean.
    energy = (log_power.mean(dim=1).exp() if settings.match_gains else power.mean(dim=1)) + 1e-20
    product = magnitude[:, first] * magnitude[:, second]
    if settings.energy_exponent != 1:
        weight = energy[:, None] ** (settings.energy_exponent - 1)
        product, power = weight * product, weight * power
    cross, power = (
        mean(product[:, None] * pair_phasors(phase, level_db, array)),
        mean(power) + 1e-20,
    )
    if settings.match_gains:  # A gain then leaves the phasor alone, and only shifts the balance.
        phasor = cross / (power[:, first].sqrt() * power[:, second].sqrt())[:, None]
        balance = (power[:, second] / power[:, first]).log() / 3
    else:
        phasor = cross / power.mean(dim=1)[:, None, None]
        balance = (power[:, second] - power[:, first]) / 2 / power.mean(dim=1, keepdim=True)
    point = torch.cat([phasor, balance[:, None]], dim=1)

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
    return point.flatten(2), torch.stack(cues, dim=2)
