"""`compute_frames` in torch, which is three times as fast.

A last bit may differ, so the feature store keeps to numpy: training would amplify that bit.
"""

import math

import numpy as np
import torch

from vaessl.features.frames import FFT_SIZE, FLOOR_DB, HOP, TAPER, Frames


def quick_frames(audio: np.ndarray) -> Frames:
    channels = torch.from_numpy(np.array(audio.T, np.float32, order="C"))
    segments = channels.unfold(1, FFT_SIZE, HOP).transpose(0, 1) * torch.from_numpy(TAPER)
    parts = torch.view_as_real(torch.fft.rfft(segments)[..., 1:])
    real, imaginary = parts.movedim(-1, 0).contiguous()
    power = torch.addcmul(real * real, imaginary, imaginary)
    if len(channels) > 2:
        real[:, 0] += power[:, 0] == 0  # An empty first channel must not erase the others' phases.
    phase = torch.atan2(
        imaginary[:, 1:] * real[:, :1] - real[:, 1:] * imaginary[:, :1],
        real[:, 1:] * real[:, :1] + imaginary[:, 1:] * imaginary[:, :1],
    )
    level_db = power.clamp_(min=10 ** (FLOOR_DB / 10)).log_().mul_(10 / math.log(10))
    return Frames(phase.half().numpy(), level_db.half().numpy())
