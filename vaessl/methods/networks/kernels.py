"""Compiles kernels.c on first use, and joins it to autograd. Without a compiler, torch serves."""

import ctypes
import functools
import logging
import os
import shlex
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import torch
from torch.nn.functional import pad

_TRUNK_MEMORY_FLOATS = 8 * (18 * 66 + 16 * 64 + 8 * 32)
_DECODER_CHUNK = 512
_FLAGS = (("-march=native", "-fopenmp"), ("-march=native",), ())


@functools.cache
def _library() -> ctypes.CDLL | None:
    source = Path(__file__).with_suffix(".c")
    compiler = shlex.split(os.environ.get("CC") or "cc")
    # Built anew in each process, since -march=native does not carry over a shared disk.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        built = str(Path(folder, "kernels.so"))
        for flags in _FLAGS:
            command = [*compiler, "-O3", "-shared", "-fPIC", *flags, str(source), "-o", built]
            try:
                subprocess.run(command, check=True, capture_output=True, timeout=120)
                return ctypes.CDLL(built)
            except (OSError, subprocess.SubprocessError):
                continue
    logging.getLogger(__name__).warning("No C compiler works here, so training will be slower.")
    return None


def can_run(windows: torch.Tensor) -> bool:
    return windows.is_cpu and windows.dtype == torch.float32 and _library() is not None


def pack(
    narrow: torch.Tensor, narrow_bias: torch.Tensor, wide: torch.Tensor, wide_bias: torch.Tensor
) -> torch.Tensor:
    """Two layers' parameters as the C struct `layers`."""
    weights = [weight.permute(2, 3, 1, 0).flatten() for weight in (narrow, wide)]
    return torch.cat(
        [weights[0], pad(narrow_bias, (0, 8 - len(narrow_bias))), weights[1], wide_bias]
    )


def _call(name: str, count: int, *tensors: torch.Tensor) -> None:
    assert all(tensor.is_contiguous() for tensor in tensors)
    sizes = ctypes.c_long(count), ctypes.c_long(torch.get_num_threads())
    getattr(_library(), name)(*sizes, *(ctypes.c_void_p(t.data_ptr()) for t in tensors))


def sliding_features(
    frames: torch.Tensor, starts: torch.Tensor, layers: torch.Tensor
) -> torch.Tensor:
    """`TrunkFeatures` of the windows at `starts`, without gradients, sharing their frames."""
    assert frames.shape[1:] == (128,)
    middle, rows = frames.new_zeros(len(frames), 3, 66, 8), frames.new_empty(3 * len(frames), 256)
    _call("trunk_sliding", len(frames), frames, layers, middle, rows)
    top_to_bottom = 3 * 4 * torch.arange(8) + torch.tensor([0, 1, 1, 1, 1, 1, 1, 2])
    return rows.index_select(0, (3 * starts[:, None] + top_to_bottom).flatten()).view(-1, 2048)


class TrunkFeatures(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, windows: torch.Tensor, layers: torch.Tensor) -> torch.Tensor:
        assert windows.shape[1:] == (32, 128)
        memory = windows.new_empty(len(windows), _TRUNK_MEMORY_FLOATS)
        features = windows.new_empty(len(windows), 2048)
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
        assert windows.shape[1:] == (32, 128)
        errors, d_hidden = torch.empty_like(weights), torch.empty_like(hidden)
        d_matrix, d_bias, d_layers = map(torch.zeros_like, (matrix, bias, layers))
        for first in range(0, len(hidden), _DECODER_CHUNK):
            rows = slice(first, first + _DECODER_CHUNK)
            features = torch.addmm(bias, hidden[rows], matrix.T)
            gradients = layers.new_empty(len(features), len(layers))
            inputs = windows, window_of[rows], weights[rows], layers
            _call("decoder_error", len(features), *inputs, features, errors[rows], gradients)
            torch.mm(features, matrix, out=d_hidden[rows])
            d_matrix.addmm_(features.T, hidden[rows])
            d_bias += features.sum(dim=0)
            d_layers += gradients.sum(dim=0)
        context.save_for_backward(errors, d_hidden, d_matrix, d_bias, d_layers)
        return weights @ errors

    @staticmethod
    def backward(context: Any, upstream: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        return None, None, *(upstream * gradient for gradient in context.saved_tensors)
