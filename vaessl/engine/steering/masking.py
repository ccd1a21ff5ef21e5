"""From spectra to the sums of their cross-phasors, each point weighted by a time-frequency mask."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from vaessl.core.array import Array
from vaessl.engine.buffers import Queue
from vaessl.engine.kernels.calling import Kernels, fastest, memory, singles
from vaessl.engine.spectra.spectra import Spectra, as_rows
from vaessl.engine.spectra.stft import BINS, STRIDE, WINDOW_FRAMES
from vaessl.engine.spectra.windows import Windows, step_sums, weighted_steps
from vaessl.engine.tuning import Association, Background, Files, Tracking


class Mask:
    """One for each recording. It sees every frame once, in order, and keeps what it needs."""

    reach_back: int
    delay: int
    """How many earlier and later frames a frame's weight needs, apart from the background."""
    offsets: np.ndarray
    """Shape (count, pairs, bins): phasors of which it takes a share off each point's own."""

    def __init__(self, array: Array) -> None:
        self.array = array

    def describe(self, spectra: Spectra, cross: np.ndarray) -> np.ndarray:
        """What `set_background` needs to know of each stride, as a row."""
        raise NotImplementedError

    def set_background(self, strides: np.ndarray) -> None:
        """From those rows, in any order."""
        raise NotImplementedError

    def weigh(self, spectra: Spectra, cross: np.ndarray) -> np.ndarray:
        """Shape (1 + offsets, frames, bins): each point's weight, and its shares of the offsets.

        They are those of the frames `delay` earlier.
        """
        raise NotImplementedError

    def finish(self) -> np.ndarray:
        """The same for the last `delay` frames."""
        return np.empty((1 + len(self.offsets), 0, BINS), np.float32)


def masked_sums(
    mask: Mask, blocks: Iterable[Spectra], step: int, lookahead: int
) -> Iterator[np.ndarray]:
    """A row for each `step` frames, in whole strides.

    With no look-ahead a stride cannot wait for its last weights, so all rows are `delay` early.
    """
    early = 0 if lookahead else mask.delay
    sums = fastest("masking.c", _CompiledStepSums, _StepSums)(mask, step, early)
    rows, cross = [], None
    least = Files.BLOCK_WINDOWS * STRIDE // step if lookahead else 1
    for spectra, cross in _with_background(mask, blocks, lookahead):
        rows.append(sums.add(cross, mask.weigh(spectra, cross)))
        if sum(map(len, rows)) >= least:
            yield np.concatenate(rows) if len(rows) > 1 else rows[0]
            rows = []
    if lookahead and cross is not None:
        rows.append(sums.add(cross[:, :0], mask.finish()))
    if sum(map(len, rows)):
        yield np.concatenate(rows)


class _StepSums:
    """Frames wait for their weights, and give rows once they fill a stride."""

    def __init__(self, mask: Mask, step: int, early: int) -> None:
        self._mask, self._step, self._phasors, self._weights = mask, step, Queue(), Queue()
        self._phasors.put(np.zeros((len(mask.array.pairs), early, BINS), np.complex64))
        self._weights.put(np.zeros((1 + len(mask.offsets), early, BINS), np.float32))

    def add(self, cross: np.ndarray, weights: np.ndarray) -> np.ndarray:
        self._phasors.put(cross)
        self._weights.put(weights)
        if not (count := len(self._weights) // STRIDE * STRIDE):
            return np.empty((0, 2 * BINS * len(cross)), np.float32)
        (cross,), (own,), step = self._phasors.take(count), self._weights.take(count), self._step
        sums = weighted_steps(cross, own[0], step)
        return _less_offsets(self._mask, sums, step_sums(own[1:], step))


class _CompiledStepSums(_StepSums):
    def __init__(self, kernels: Kernels, mask: Mask, step: int, early: int) -> None:
        sizes = {"step": step, "pairs": len(mask.array.pairs), "delay": mask.delay}
        past = memory(kernels.memory_bytes(**sizes))
        self._kept = dict(**sizes, early=early, offsets=len(mask.offsets), past=past)
        self._kernels, self._mask, self._step = kernels, mask, step

    def add(self, cross: np.ndarray, weights: np.ndarray) -> np.ndarray:
        (pairs, frames, _), weighed = cross.shape, weights.shape[1]
        rows = np.empty(((weighed // STRIDE + 1) * STRIDE // self._step, 2 * BINS * pairs), "f4")
        count = self._kernels.add(
            **self._kept,
            count=frames,
            weighed=weighed,
            offset=self._mask.offsets,
            cross=np.ascontiguousarray(cross),
            weights=singles(weights),
            out=rows,
        )
        return rows[:count]


def sums_alone(mask: Mask, windows: Windows, spectra: Spectra) -> np.ndarray:
    """A row for each window, which owes nothing to frames outside it."""
    return sums_and_weights(mask, windows, spectra)[0]


def sums_and_weights(
    mask: Mask, windows: Windows, spectra: Spectra
) -> tuple[np.ndarray, np.ndarray]:
    """With each point's weight, of shape (frames, bins)."""
    cross = spectra.cross_phasors(mask.array.pairs)
    weights = np.concatenate([mask.weigh(spectra, cross), mask.finish()], axis=1)
    sums, shares = (inner_sums(mask, windows, each) for each in (cross * weights[0], weights[1:]))
    return _less_offsets(mask, sums, shares), weights[0]


def inner_sums(mask: Mask, windows: Windows, per_frame: np.ndarray) -> np.ndarray:
    """Over the frames of each window whose weights need no frame outside it."""
    return windows.inner_sums(per_frame, mask.reach_back, WINDOW_FRAMES - mask.delay)


def halves_of_a_window(lookahead: int) -> tuple[float, float]:
    """The weights of its older stride and its newer."""
    return (1, 1) if lookahead else Tracking.HALVES_OF_A_LIVE_WINDOW


def weights_of_time_steps(lookahead: int) -> np.ndarray:
    """In a window, where there are several sources."""
    halves = np.array(halves_of_a_window(lookahead), np.float32)
    return np.repeat(halves, STRIDE // Association.STEP_FRAMES)


def by_window(
    blocks: Iterable[Sequence[np.ndarray]],
) -> Iterator[list[tuple[np.ndarray, np.ndarray]]]:
    """From arrays with a row a stride, to each one's rows for the windows' older and newer half."""
    last: list[np.ndarray] = []
    for block in blocks:
        if last:
            older = (
                np.concatenate([old, new[:-1]]) if len(new) > 1 else old
                for old, new in zip(last, block, strict=True)
            )
            yield list(zip(older, block, strict=True))
        elif len(block[0]) > 1:
            yield [(new[:-1], new[1:]) for new in block]
        last = [new[-1:] for new in block]


def _less_offsets(mask: Mask, sums: np.ndarray, shares: np.ndarray) -> np.ndarray:
    for offset, share in zip(mask.offsets, shares.astype(np.complex64), strict=True):
        sums -= offset[:, None] * share
    return as_rows(sums)


def _with_background(
    mask: Mask, blocks: Iterable[Spectra], lookahead: int
) -> Iterator[tuple[Spectra, np.ndarray]]:
    """The frames and their cross-phasors, once the mask knows their background."""
    frames, described = Queue(), Queue()
    recent = np.empty(0)
    known = done = due = 0  # Strides: in the background, passed on, and before it is renewed.

    def ready(has_ended: bool) -> Iterator[tuple[Spectra, np.ndarray]]:
        nonlocal recent, known, done, due
        while frames:
            if done == due:
                new = max(done + 1 + lookahead, WINDOW_FRAMES // STRIDE) - known
                if new > len(described) and not has_ended:
                    return
                if new := min(new, len(described)):
                    (rows,) = described.take(new)
                    if not known:
                        recent = np.empty((Background.STRIDES, rows.shape[1]), rows.dtype)
                    recent[np.arange(known, known := known + new) % len(recent)] = rows
                    mask.set_background(recent[:known])
                is_young = known < 2 * Background.RENEWED_EVERY_STRIDES and not has_ended
                due += 1 if is_young else Background.RENEWED_EVERY_STRIDES
            count = min(len(frames) // STRIDE, due - done)
            magnitude, phasors, cross = frames.take(count * STRIDE)
            done += count
            yield Spectra(magnitude, phasors), cross

    for block in blocks:
        frames.put(block.magnitude, block.phasors, cross := block.cross_phasors(mask.array.pairs))
        described.put(mask.describe(block, cross))
        yield from ready(has_ended=False)
    yield from ready(has_ended=True)
