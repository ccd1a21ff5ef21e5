"""What the network sees. No cue depends on the source's direction or on any channel's gain."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from vaessl.conventions import SPEED_OF_SOUND_M_S
from vaessl.features.frames import BINS, FREQUENCIES_HZ
from vaessl.geometry.array import Array

POINT_CUES, BIN_CUES = 11, 9
LONGEST_LAG = 4
_BLOCK_FRAMES = 8
_PAST_LAGS = (1, 2, 4, 8)


class Background(NamedTuple):
    """Each bin's floor, how far its level rises above that, and its phasors at the floor."""

    floor: Tensor
    spread: Tensor
    phasors: Tensor


class Cues(NamedTuple):
    of_points: Tensor
    """Shape (POINT_CUES, frames, bins)."""
    of_bins: Tensor
    """Shape (bins, BIN_CUES)."""
    background: Tensor
    """Shape (2, pairs, bins): the mean phasor of the quietest moments."""


def cues_of(
    phase: Tensor, level_db: Tensor, phasors: Tensor, array: Array, context: Background | None
) -> Cues:
    """Out of context, those that need more than the last few frames are zero."""
    level = level_db.mean(dim=1) / 10
    balance = (level_db[:, 1:] - level_db[:, :1]) / 10
    of_points = [(level - _earlier(level, lag)).clamp_(-3, 3) for lag in (1, 2, LONGEST_LAG)]
    of_points.append((level - level.amax(dim=1, keepdim=True)).clamp_(min=-8).div_(3).add_(1))
    # The direct sound alone has nearly the same phase and balance at neighbouring points.
    of_points += [_mean((phase - other).cos_()) for other in (_lower(phase), _earlier(phase, 1))]
    of_points += [
        _mean((balance - other).abs_()).clamp_(max=2).add_(0.03).log_().div_(2).add_(0.5)
        for other in (_lower(balance), _earlier(balance, 1))
    ]
    hertz = level.new_tensor(FREQUENCIES_HZ)
    waves = hertz * array.aperture_m / SPEED_OF_SOUND_M_S
    size = torch.full_like(hertz, math.log(min(array.microphones, 6) / 3))
    of_bins = [(hertz / 2000).log(), waves.log() / 2, size, (-2 * waves).exp()]
    if context:
        floor, spread, background = context
        past = _earlier(level, 2)
        for lag in _PAST_LAGS:  # The mean of 16 frames, by doubling.
            past = _earlier(past, lag).lerp_(past, 0.5)
        of_points += [
            (level - floor).clamp_(-2, 5).div_(2),
            (level - past).clamp_(-3, 3),
            _mean(torch.addcmul(phasors[:, 0] * background[0], phasors[:, 1], background[1])) * 2,
        ]
        of_bins += [
            torch.ones_like(hertz),
            2 * background.square().sum(dim=0).mean(dim=0).sqrt(),
            spread / 2,
            # Where nothing rises above the steady sound, that sound is the source.
            spread.topk(24).values.mean().expand(BINS) / 2,
            (floor - floor.max()).clamp(min=-8) / 3,
        ]
    else:
        background = torch.zeros_like(phasors[0])
        of_points += [torch.zeros_like(level)] * (POINT_CUES - len(of_points))
        of_bins += [torch.zeros_like(hertz)] * (BIN_CUES - len(of_bins))
    return Cues(torch.stack(of_points), torch.stack(of_bins, dim=1), background)


def background_of(level_db: Tensor, phasors: Tensor) -> Background:
    def by_block(per_frame: Tensor) -> Tensor:
        whole = per_frame[: len(per_frame) // _BLOCK_FRAMES * _BLOCK_FRAMES]
        return whole.unflatten(0, (-1, _BLOCK_FRAMES)).mean(dim=1)

    smooth = by_block(level_db.mean(dim=1) / 10)
    smooth = (_lower(smooth) + smooth + _lower(smooth.flip(1)).flip(1)) / 3
    floor = smooth.topk(1 + len(smooth) // 7, dim=0, largest=False).values[-1]
    quiet = torch.sigmoid(10 * (floor + 0.25 - smooth))
    background = (by_block(phasors) * (quiet / quiet.sum(dim=0))[:, None, None]).sum(dim=0)
    return Background(floor, (smooth.amax(dim=0) - floor).clamp(max=5), background)


def _mean(by_pair: Tensor) -> Tensor:
    return by_pair.mean(dim=1) if by_pair.shape[1] > 1 else by_pair[:, 0]


def _earlier(values: Tensor, lag: int) -> Tensor:
    return torch.cat([values[:1].expand(lag, *values.shape[1:]), values[:-lag]])


def _lower(values: Tensor) -> Tensor:
    return torch.cat([values[..., 1:2], values[..., :-1]], dim=-1)
