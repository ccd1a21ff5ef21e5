"""Windows of consecutive frames. They are held as start indices and gathered on demand."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from vaessl.features.frames import BINS, FLOOR_DB, WINDOW_FRAMES, Frames, as_single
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

    def inner_sums(self, per_frame: _Array, first: int, stop: int) -> _Array:
        """Like `sums`, over the frames from `first` up to `stop` of each window alone."""
        total: Any = 0
        rows, span = per_frame, 1
        while first < stop:
            if (stop - first) & span:
                total, first = total + rows[self.starts + first], first + span
            rows, span = rows[:-span] + rows[span:], 2 * span
        return total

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


@dataclass(frozen=True)
class LiveWindows(Windows):
    memo: dict[str, Any]
    """Where a method may keep what changes slowly. The stream empties it now and then."""


def memo_of(windows: Windows) -> dict[str, Any]:
    return windows.memo if isinstance(windows, LiveWindows) else {}


def every_window(frames: Frames, stride: int = 1) -> Windows:
    return Windows(frames, np.arange(0, len(frames) - WINDOW_FRAMES + 1, stride))


def unit_phasors(
    frames: Frames, bins: slice = slice(None), pairs: Pairs | None = None
) -> np.ndarray:
    """exp(i·phase) of each pair; by default, of the first microphone with each other one.

    It is zero in digital silence, where a phase of 0 would mean broadside.
    """
    pairs = pairs or [(0, microphone) for microphone in range(1, frames.microphones)]
    used, (first, second) = np.unique(np.transpose(pairs), return_inverse=True)
    phasors = np.ones((*frames.phase.shape[:-2], len(used), len(range(BINS)[bins])), np.complex64)
    # Comparing the bits spares numpy's slow half-precision arithmetic.
    floor = np.float16(FLOOR_DB).view(np.uint16)
    for phasor, microphone in zip(np.moveaxis(phasors, -2, 0), used, strict=True):
        if microphone:
            phase = as_single(frames.phase[..., microphone - 1, bins])
            phasor.real, phasor.imag = np.cos(phase), np.sin(phase)
        phasor[frames.level_db[..., microphone, bins].view(np.uint16) == floor] = 0
    return phasors.take(second, axis=-2) * phasors.conj().take(first, axis=-2)
