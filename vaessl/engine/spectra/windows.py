"""Windows of consecutive frames. They are held as start indices and gathered on demand."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from vaessl.engine.spectra.frames import Frames
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import BINS, STRIDE, WINDOW_FRAMES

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
        """The same windows in order, a few at a time, each block with only the frames it needs."""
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

    def sums(self, per_frame: np.ndarray) -> np.ndarray:
        """From (..., frames, bins) to (..., windows, bins)."""
        return window_sums(per_frame, self.starts)

    def inner_sums(self, per_frame: _Array, first: int, stop: int) -> _Array:
        """Like `sums`, over the frames from `first` up to `stop` of each window alone."""
        total: Any = 0
        rows, span = per_frame, 1
        while first < stop:
            if (stop - first) & span:
                total, first = total + rows[..., self.starts + first, :], first + span
            rows, span = rows[..., :-span, :] + rows[..., span:, :], 2 * span
        return total

    def mean_phasors(self) -> np.ndarray:
        """Shape (windows, microphones − 1, bins): each microphone against the first."""
        pairs = [(0, microphone) for microphone in range(1, self.frames.microphones)]
        sums = [
            block.sums(Spectra.of(block.frames).cross_phasors(pairs)) for block in self.blocks()
        ]
        return np.concatenate([each.swapaxes(0, 1) for each in sums]) / WINDOW_FRAMES


@dataclass(frozen=True)
class LabelledWindows(Windows):
    azimuth_deg: np.ndarray
    clip: np.ndarray
    """Which clip or recording each window comes from."""
    elevation_deg: np.ndarray
    """NaN where it is not known."""

    @staticmethod
    def none(microphones: int) -> "LabelledWindows":
        return LabelledWindows(
            Frames.empty(0, microphones), *[np.empty(0, kind) for kind in (int, float, int, float)]
        )

    @staticmethod
    def join(parts: Sequence["LabelledWindows"]) -> "LabelledWindows":
        if len(parts) == 1:
            return parts[0]
        firsts = np.cumsum([0] + [part.clip.max(initial=-1) + 1 for part in parts])
        return LabelledWindows(
            Frames.join([part.frames for part in parts]),
            joined_starts(parts),
            np.concatenate([part.azimuth_deg for part in parts]),
            np.concatenate([part.clip + first for part, first in zip(parts, firsts, strict=False)]),
            np.concatenate([part.elevation_deg for part in parts]),
        )

    @property
    def directions_deg(self) -> np.ndarray:
        """A row of an azimuth and an elevation for each window."""
        return np.column_stack([self.azimuth_deg, self.elevation_deg])

    def select(self, index: np.ndarray) -> "LabelledWindows":
        each = self.starts, self.azimuth_deg, self.clip, self.elevation_deg
        return LabelledWindows(self.frames, *(values[index] for values in each))


def joined_starts(parts: Sequence[Windows]) -> np.ndarray:
    """Once their frames are joined."""
    firsts = np.cumsum([0] + [len(part.frames) for part in parts])
    return np.concatenate([part.starts + first for part, first in zip(parts, firsts, strict=False)])


def every_window(frames: Frames, stride: int = 1) -> Windows:
    return Windows(frames, np.arange(0, len(frames) - WINDOW_FRAMES + 1, stride))


def in_windows(blocks: Iterable[Spectra]) -> Iterator[Windows]:
    """The windows, a stride apart, that end in each block of whole strides."""
    previous: list[Frames] = []
    for block in blocks:
        frames = Frames.join([*previous, block.frames()])
        previous = [frames[-STRIDE:]]
        if len(frames) >= WINDOW_FRAMES:
            yield every_window(frames, STRIDE)


def window_sums(per_frame: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """From (..., frames, bins) to (..., windows, bins), by doubling the span."""
    stride = int(np.gcd.reduce(starts, initial=WINDOW_FRAMES))
    rows, span = step_sums(per_frame, stride), 1
    while span * stride < WINDOW_FRAMES:
        rows, span = rows[..., :-span, :] + rows[..., span:, :], 2 * span
    return rows.take(starts // stride, axis=-2)


def step_sums(per_frame: np.ndarray, step: int) -> np.ndarray:
    """From (..., frames, bins) to (..., whole steps, bins)."""
    if step == 1:
        return per_frame
    *others, frames, bins = per_frame.shape
    whole = per_frame[..., : frames // step * step, :]
    return whole.reshape(*others, frames // step, step, bins).sum(axis=-2)


def weighted_steps(cross: np.ndarray, weights: np.ndarray, step: int) -> np.ndarray:
    """From (pairs, frames, bins) and (frames, bins) to weighted sums, (pairs, steps, bins)."""
    parts = cross.view(np.float32).reshape(len(cross), -1, step, 2 * BINS)
    twice = (weights * np.complex64(1 + 1j)).view(np.float32).reshape(-1, step, 2 * BINS)
    return np.einsum("pstf,stf->psf", parts, twice).view(np.complex64)
