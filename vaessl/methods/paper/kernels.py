"""The sizes of the paper's networks, and kernels.c, which is compiled with them, in autograd."""

import ctypes
from pathlib import Path
from typing import Any

import torch
from torch.nn.functional import pad

from vaessl.engine.kernels.compiling import call, compiled
from vaessl.engine.spectra.stft import BINS, WINDOW_FRAMES

IMAGE_SHAPE = (WINDOW_FRAMES, BINS)
CHANNELS = 8
POOLED_SHAPE = (WINDOW_FRAMES // 4, BINS // 4, CHANNELS)
FEATURES = WINDOW_FRAMES * BINS * CHANNELS // 16
HIDDEN = 200
LATENT = 2
_SOURCE = Path(__file__).with_suffix(".c")
_DECODER_CHUNK = 512
_TOP, _INNER, _BOTTOM = _ROW_KINDS = range(3)


def _library() -> ctypes.CDLL | None:
    return compiled(_SOURCE, FRAMES=WINDOW_FRAMES, BINS=BINS, CHANNELS=CHANNELS)


def _call(name: str, count: int, *tensors: torch.Tensor) -> None:
    assert all(tensor.is_contiguous() for tensor in tensors)
    call(_library(), name, (count, torch.get_num_threads()), [t.data_ptr() for t in tensors])


def _floats_in(structure: str) -> int:
    library = _library()
    assert library is not None
    return ctypes.c_int64.in_dll(library, f"{structure}_floats").value


def can_run(windows: torch.Tensor) -> bool:
    return windows.is_cpu and windows.dtype == torch.float32 and _library() is not None


def pack(
    narrow: torch.Tensor, narrow_bias: torch.Tensor, wide: torch.Tensor, wide_bias: torch.Tensor
) -> torch.Tensor:
    """Two layers' parameters as the C struct `layers`."""
    weights = [weight.permute(2, 3, 1, 0).flatten() for weight in (narrow, wide)]
    return torch.cat(
        [weights[0], pad(narrow_bias, (0, CHANNELS - len(narrow_bias))), weights[1], wide_bias]
    )


def sliding_features(
    frames: torch.Tensor, starts: torch.Tensor, layers: torch.Tensor
) -> torch.Tensor:
    """`TrunkFeatures` of the windows at `starts`, without gradients, sharing their frames."""
    assert frames.shape[1:] == (BINS,)
    pooled_rows, kinds = POOLED_SHAPE[0], len(_ROW_KINDS)
    middle = frames.new_zeros(len(frames), kinds, _floats_in("middle_row"))
    rows = frames.new_empty(kinds * len(frames), FEATURES // pooled_rows)
    _call("trunk_sliding", len(frames), frames, layers, middle, rows)
    first_frames = starts[:, None] + torch.arange(0, WINDOW_FRAMES, WINDOW_FRAMES // pooled_rows)
    kind = torch.tensor([_TOP, *[_INNER] * (pooled_rows - 2), _BOTTOM])
    return rows.index_select(0, (kinds * first_frames + kind).flatten()).view(-1, FEATURES)


class TrunkFeatures(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, windows: torch.Tensor, layers: torch.Tensor) -> torch.Tensor:
        assert windows.shape[1:] == IMAGE_SHAPE
        memory = windows.new_empty(len(windows), _floats_in("trunk_memory"))
        features = windows.new_empty(len(windows), FEATURES)
        _call("trunk_forward", len(windows), windows, layers, memory, features)
        context.save_for_backward(windows, layers, memory)
        return features

    @staticmethod
    def backward(context: Any, d_features: torch.Tensor) -> tuple[None, torch.Tensor]:
        windows, layers, memory = context.saved_tensors
        gradients = layers.new_empty(len(windows), len(layers))
        _call(
            "trunk_backward",
            len(windows),
            windows,
            layers,
            memory,
            d_features.contiguous(),
            gradients,
        )
        return None, gradients.sum(dim=0)


class DecoderError(torch.autograd.Function):
    """The weighted sum of squared errors. Its gradients are found while each chunk is in cache."""

    @staticmethod
    def forward(
        context: Any,
        windows: torch.Tensor,
        window_of: torch.Tensor,
        weights: torch.Tensor,
        hidden: torch.Tensor,
        matrix: torch.Tensor,
        bias: torch.Tensor,
        layers: torch.Tensor,
    ) -> torch.Tensor:
        pairs = len(matrix) // FEATURES
        assert windows.shape[1:] == (pairs * WINDOW_FRAMES, BINS)
        image_of = pairs * window_of[:, None] + torch.arange(pairs)
        image_weights = weights[:, None].repeat(1, pairs)
        errors, d_hidden = torch.empty_like(image_weights), torch.empty_like(hidden)
        d_matrix, d_bias, d_layers = map(torch.zeros_like, (matrix, bias, layers))
        for first in range(0, len(hidden), _DECODER_CHUNK):
            rows = slice(first, first + _DECODER_CHUNK)
            features = torch.addmm(bias, hidden[rows], matrix.T)
            gradients = layers.new_empty(pairs * len(features), len(layers))
            inputs = windows, image_of[rows], image_weights[rows], layers, features
            _call("decoder_error", len(gradients), *inputs, errors[rows], gradients)
            torch.mm(features, matrix, out=d_hidden[rows])
            d_matrix.addmm_(features.T, hidden[rows])
            d_bias += features.sum(dim=0)
            d_layers += gradients.sum(dim=0)
        context.save_for_backward(errors.sum(dim=1), d_hidden, d_matrix, d_bias, d_layers)
        return weights @ errors.sum(dim=1)

    @staticmethod
    def backward(context: Any, upstream: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        return None, None, *(upstream * gradient for gradient in context.saved_tensors)
