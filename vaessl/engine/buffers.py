"""What lets a stage take any number of new rows: a queue, and a sliding reduction."""

from collections import deque

import numpy as np

from vaessl.engine.tuning import Tracking


class Queue:
    """First in, first out, for arrays that go together. Time is their last axis but one.

    One thread may put while another takes.
    """

    def __init__(self) -> None:
        self._parts, self._put, self._taken = deque[tuple[np.ndarray, ...]](), 0, 0

    def __len__(self) -> int:
        return self._put - self._taken

    def put(self, *arrays: np.ndarray) -> None:
        if count := arrays[0].shape[-2]:
            self._parts.append(arrays)
            self._put += count

    def take(self, count: int) -> tuple[np.ndarray, ...]:
        """`count` is from 1 to the length."""
        taken, self._taken = [], self._taken + count
        while count:
            part = self._parts.popleft()
            if part[0].shape[-2] > count:
                self._parts.appendleft(tuple(array[..., count:, :] for array in part))
                part = tuple(array[..., :count, :] for array in part)
            taken.append(part)
            count -= part[0].shape[-2]
        if len(taken) == 1:
            return taken[0]
        return tuple(np.concatenate(same, axis=-2) for same in zip(*taken, strict=True))


class Sliding(Queue):
    """For each row, the sum or maximum of the `span` rows that end `ahead` of it."""

    def __init__(self, reduction: np.ufunc, span: int, ahead: int) -> None:
        super().__init__()
        self._reduction, self._span, self._ahead = reduction, span, ahead
        self._past, self._unasked = np.empty((0, 0)), ahead

    def add(self, rows: np.ndarray) -> None:
        if not len(self._past):
            self._past = np.zeros((self._span, rows.shape[1]), rows.dtype)
        joined = np.ascontiguousarray(np.concatenate([self._past, rows]))
        shape, (row, item) = (self._span, *rows.shape), joined.strides
        spans = np.ndarray(shape, joined.dtype, joined, offset=row, strides=(row, row, item))
        self.put(self._reduction.reduce(spans[:, self._unasked :]))
        self._past, self._unasked = joined[len(rows) :], max(self._unasked - len(rows), 0)

    def finish(self) -> None:
        """Zeros follow the last row."""
        if len(self._past):
            self.add(np.zeros((self._ahead, self._past.shape[1]), self._past.dtype))


def nearby_sums(lookahead: int) -> Sliding:
    """Over the second around each window or, in a stream, before it."""
    return Sliding(np.add, Tracking.NEARBY_WINDOWS, min(lookahead, Tracking.NEARBY_WINDOWS // 2))
