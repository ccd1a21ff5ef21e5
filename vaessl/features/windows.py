"""Windows of consecutive frames. They are held as start indices and gathered on demand."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from vaessl.features.frames import FLOOR_DB, WINDOW_FRAMES, Frames
from vaessl.geometry.array import Pairs

# Small enough for the working arrays to stay in the processor's cache.
_BLOCK_FRAMES = 1024
_Array = TypeVar("_Array", bound=Any)


@dataclass(frozen=True)
class Windows:
    frames: Frames
    starts: np.ndarray
    """The first frame of each window, ascending."""

    def __len__(self) -> int:
        return len(self.starts)

    def gather(self, index: np.ndarray | slice = slice(None)) -> Frames:
        """Frames with two leading axes: window, and frame within it."""
        return self.frames[self.starts[index, None] + np.arange(WINDOW_FRAMES)]

    def blocks(self) -> Iterator["Windows"]:
        """The same windows in order, a few at a time, each lot with only the frames it needs."""
        first = 0
        while first < len(self):
            near = int(np.searchsorted(self.starts, self.starts[first] + _BLOCK_FRAMES))
            starts = self.starts[first : max(near, first + _BLOCK_FRAMES // WINDOW_FRAMES)]
            new_frames = np.minimum(np.diff(starts), WINDOW_FRAMES)
            packed = np.concatenate([[0], np.cumsum(new_frames)])
            lengths = np.append(new_frames, WINDOW_FRAMES)
            rows = np.arange(lengths.sum()) + np.repeat(starts - packed, lengths)
            yield Windows(self.frames[rows], packed)
            first += len(starts)

    def sums(self, per_frame: _Array) -> _Array:
        """Sum an array or tensor with one row a frame over each window, by doubling the span."""
        stride = int(np.gcd.reduce(self.starts, initial=WINDOW_FRAMES))
        rows: Any = per_frame[: len(per_frame) // stride * stride]
        if stride > 1:
            rows = rows.reshape(-1, stride, *rows.shape[1:]).sum(1)
        span = 1
        while span * stride < WINDOW_FRAMES:
            rows = rows[:-span] + rows[span:]
            span *= 2
        return rows[self.starts // stride]

    def mean_phasors(self) -> np.ndarray:
        """Shape (windows, microphones − 1, bins)."""
        means = [block.sums(unit_phasors(block.frames)) for block in self.blocks()]
        return np.concatenate(means) / WINDOW_FRAMES


@dataclass(frozen=True)
class LabelledWindows(Windows):
    azimuth_deg: np.ndarray
    clip: np.ndarray
    """Which clip or recording each window comes from."""

    def select(self, index: np.ndarray) -> "LabelledWindows":
        return LabelledWindows(
            self.frames, self.starts[index], self.azimuth_deg[index], self.clip[index]
        )


def every_window(frames: Frames, stride: int = 1) -> Windows:
    return Windows(frames, np.arange(0, len(frames) - WINDOW_FRAMES + 1, stride))


def unit_phasors(
    frames: Frames, bins: slice = slice(None), pairs: Pairs | None = None
) -> np.ndarray:
    """exp(i·phase) of each pair; by default, of the first microphone with each other one.

    It is zero in digital silence, where a phase of 0 would mean broadside.
    """
    phase = frames.phase[..., bins].astype(np.float32)
    phasors = np.ones((*phase.shape[:-2], frames.microphones, phase.shape[-1]), np.complex64)
    phasors.real[..., 1:, :], phasors.imag[..., 1:, :] = np.cos(phase), np.sin(phase)
    # Comparing the bits spares numpy's slow half-precision arithmetic.
    phasors[frames.level_db[..., bins].view(np.uint16) == np.float16(FLOOR_DB).view(np.uint16)] = 0
    if pairs is None or frames.microphones == 2:
        return phasors[..., 1:, :] * phasors[..., :1, :]
    first, second = np.transpose(pairs)
    return phasors[..., second, :] * phasors.conj()[..., first, :]
