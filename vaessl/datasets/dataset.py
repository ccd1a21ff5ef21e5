"""A scenario's features as a whole, and their split for one run."""

from dataclasses import dataclass

import numpy as np

from vaessl.datasets.cases import CaseData
from vaessl.features.frames import Frames
from vaessl.features.splits import balanced_sample
from vaessl.features.windows import LabelledWindows, Windows, every_window
from vaessl.geometry import angles
from vaessl.geometry.array import Array
from vaessl.scenarios.schema import Role

_MAX_VALIDATION_WINDOWS = 4000


@dataclass(frozen=True)
class Dataset:
    key: str
    array: Array
    grid_deg: np.ndarray
    cases: dict[str, CaseData]

    def windows(self, role: Role) -> LabelledWindows:
        return next(case.windows for case in self.cases.values() if case.role == role)

    def label_index(self, labels: int | None, seed: int) -> np.ndarray:
        """The training windows that carry labels: J of them, or all."""
        train = self.windows("train")
        if labels is None:
            return np.arange(len(train))
        classes = angles.nearest(train.azimuth_deg, self.grid_deg)
        return balanced_sample(classes, labels // len(self.grid_deg), [seed, 0])

    def validation(self, labels: int | None, seed: int) -> LabelledWindows:
        """The J validation labels, on which alone every choice is made."""
        windows = self.windows("validation")
        per_class = (labels or _MAX_VALIDATION_WINDOWS) // len(self.grid_deg)
        classes = angles.nearest(windows.azimuth_deg, self.grid_deg)
        return windows.select(balanced_sample(classes, per_class, [seed, 1]))

    def unlabelled(self, label_index: np.ndarray) -> Windows:
        """The unlabelled cases or, without any, the rest of the training case."""
        cases = [case for case in self.cases.values() if case.role == "unlabelled"]
        if not cases:
            pool = _without_labels(next(c for c in self.cases.values() if c.role == "train"))
            rest = np.setdiff1d(pool.starts, self.windows("train").starts[label_index])
            return Windows(pool.frames, rest if len(rest) else pool.starts)
        pools = [_without_labels(case) for case in cases]
        offsets = np.cumsum([0] + [len(pool.frames) for pool in pools[:-1]])
        starts = [pool.starts + offset for pool, offset in zip(pools, offsets, strict=True)]
        return Windows(Frames.join([pool.frames for pool in pools]), np.concatenate(starts))


def _without_labels(case: CaseData) -> Windows:
    """As in the paper, a room's unlabelled windows may span a change of DOA."""
    windows = case.windows
    return (
        Windows(windows.frames, windows.starts) if case.recorded else every_window(windows.frames)
    )
