"""A scenario's features as a whole, and their split for one run."""

from dataclasses import dataclass, field, replace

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
    labels_are_directions: bool = False
    within_deg: dict[str, float] = field(default_factory=dict)
    """The distance of a match, in each case that has matches."""

    def with_audio_in_memory(self) -> "Dataset":
        """For workers on other machines."""

        def carrying(case: CaseData) -> CaseData:
            clips = (c._replace(audio=c.audio.in_memory()) if c.audio else c for c in case.clips)
            return replace(case, clips=tuple(clips)) if case.is_scored else case

        return replace(self, cases={name: carrying(case) for name, case in self.cases.items()})

    def windows(self, role: Role) -> LabelledWindows:
        """They are empty if no case has that role."""
        found = (case.windows for case in self.cases.values() if case.role == role)
        return next(found, LabelledWindows.none(self.array.microphones))

    def labelled_deg(self, labels: int | None, seed: int) -> np.ndarray:
        """The azimuths that carry labels. Where J counts them, they are evenly spread."""
        if labels is None or (labels and not self.labels_are_directions):
            return self.grid_deg
        shares = (np.arange(labels) + np.random.default_rng([seed, 2]).random()) / max(labels, 1)
        return self.grid_deg[(shares * len(self.grid_deg)).astype(int)]

    def label_index(self, labels: int | None, seed: int) -> np.ndarray:
        """The training windows that carry labels: J of them, or all at the labelled azimuths."""
        train = self.windows("train")
        if not labels or self.labels_are_directions:
            return np.flatnonzero(np.isin(train.azimuth_deg, self.labelled_deg(labels, seed)))
        classes = angles.nearest(train.azimuth_deg, self.grid_deg)
        return balanced_sample(classes, labels // len(self.grid_deg), [seed, 0])

    def validation(self, labels: int | None, seed: int) -> LabelledWindows:
        """The J validation labels, on which alone every choice is made."""
        windows, labelled_deg = self.windows("validation"), self.labelled_deg(labels, seed)
        if labels == 0:
            return windows.select(np.arange(0))
        count = _MAX_VALIDATION_WINDOWS if labels is None or self.labels_are_directions else labels
        classes = angles.nearest(windows.azimuth_deg, self.grid_deg)
        sample = balanced_sample(classes, count // len(self.grid_deg), [seed, 1])
        return windows.select(sample[np.isin(self.grid_deg[classes[sample]], labelled_deg)])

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
