"""A scenario's features as a whole, and their split for one run."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.engine.spectra.frames import Frames
from vaessl.engine.spectra.windows import LabelledWindows, Windows, every_window, joined_starts
from vaessl.experiments.datasets.cases import Audio, CaseData, Clip, Excerpt
from vaessl.experiments.datasets.excerpts import excerpts_at, without_labels
from vaessl.methods.splits import balanced_sample
from vaessl.simulation.scenarios.schema import Role

_MAX_VALIDATION_WINDOWS = 4000
_CARRIED_MICROPHONE_MINUTES = 120


@dataclass(frozen=True)
class Dataset:
    key: str
    array: Array
    grid_deg: np.ndarray
    cases: dict[str, CaseData]
    labels_are_directions: bool = False
    within_deg: dict[str, float] = field(default_factory=dict)
    """The distance of a match, in each case that has matches."""
    folds: tuple["Dataset", ...] = ()
    """What each fold of a cross-validation learns from."""
    _joined: dict[Role, LabelledWindows] = field(default_factory=dict, init=False, repr=False)

    def with_audio_in_memory(self, in_memory: Callable[[Audio], Audio] | None = None) -> "Dataset":
        """For workers on other machines. They must read a large training set themselves."""
        learned = [excerpt for case in self.cases.values() for excerpt in case.excerpts]
        seconds = sum({each.name: each.clip.seconds for each in learned}.values())
        is_small = 0 < seconds * self.array.microphones <= 60 * _CARRIED_MICROPHONE_MINUTES
        read = in_memory or functools.cache(Audio.in_memory)

        def carried(clip: Clip) -> Clip:
            return clip._replace(audio=clip.audio and read(clip.audio))

        def carrying(case: CaseData) -> CaseData:
            excerpts = tuple(each._replace(clip=carried(each.clip)) for each in case.excerpts)
            return replace(case, clips=tuple(map(carried, case.clips)), excerpts=excerpts)

        cases = {
            name: carrying(case) if is_small or case.is_scored else case
            for name, case in self.cases.items()
        }
        folds = tuple(fold.with_audio_in_memory(read) for fold in self.folds)
        return replace(self, cases=cases, folds=folds)

    @property
    def clips(self) -> list[Clip]:
        return [clip for case in self.cases.values() for clip in case.clips]

    def named(self, role: Role) -> dict[str, CaseData]:
        """Labelled cases are in the order of their keys, so that the file's order has no effect."""
        own = [(name, case) for name, case in self.cases.items() if case.role == role]
        return dict(own if role == "unlabelled" else sorted(own, key=lambda each: each[1].key))

    def windows(self, role: Role) -> LabelledWindows:
        """Of all cases with that role."""
        if role not in self._joined:
            parts = [case.windows for case in self.named(role).values()]
            none = LabelledWindows.none(self.array.microphones)
            self._joined[role] = LabelledWindows.join(parts or [none])
        return self._joined[role]

    def by_case(self, role: Role, index: np.ndarray) -> dict[str, np.ndarray]:
        """From an ascending index of `windows`, one of each case's own."""
        firsts = np.cumsum([0] + [len(case.windows) for case in self.named(role).values()])
        parts = np.split(index, np.searchsorted(index, firsts[1:-1]))
        return {
            n: own - first for n, own, first in zip(self.named(role), parts, firsts, strict=False)
        }

    def excerpts(self, role: Role, labels: int | None, seed: int) -> list[Excerpt]:
        """For a method that hears audio. With a J, they hold just the labelled windows."""
        if role == "unlabelled":
            cases = (self.named(role) or self.named("train")).values()
            return [without_labels(each) for case in cases for each in case.excerpts]
        if labels is None:
            return [each for case in self.named(role).values() for each in case.excerpts]
        chosen = self.label_index if role == "train" else self._validation_index
        return [
            excerpt
            for name, index in self.by_case(role, chosen(labels, seed)).items()
            for excerpt in excerpts_at(self.cases[name], self.cases[name].windows.select(index))
        ]

    def labelled_deg(self, labels: int | None, seed: int) -> np.ndarray:
        """The azimuths that carry labels. Where J counts them, they are evenly spread."""
        if labels is None or (labels and not self.labels_are_directions):
            return self.grid_deg
        shares = (np.arange(labels) + np.random.default_rng([seed, 2]).random()) / max(labels, 1)
        return np.unique(self.grid_deg[(shares * len(self.grid_deg)).astype(int)])

    def label_index(self, labels: int | None, seed: int) -> np.ndarray:
        """The training windows that carry labels: J of them, or all at the labelled azimuths."""
        train = self.windows("train")
        if not labels or self.labels_are_directions:
            return np.flatnonzero(np.isin(train.azimuth_deg, self.labelled_deg(labels, seed)))
        classes = angles.nearest(train.azimuth_deg, self.grid_deg)
        return balanced_sample(classes, labels // len(self.grid_deg), [seed, 0])

    def validation(self, labels: int | None, seed: int) -> LabelledWindows:
        """The J validation labels, on which alone every choice is made."""
        return self.windows("validation").select(self._validation_index(labels, seed))

    def _validation_index(self, labels: int | None, seed: int) -> np.ndarray:
        windows, labelled_deg = self.windows("validation"), self.labelled_deg(labels, seed)
        if labels == 0 or not windows:
            return np.arange(0)
        count = _MAX_VALIDATION_WINDOWS if labels is None or self.labels_are_directions else labels
        classes = angles.nearest(windows.azimuth_deg, self.grid_deg)
        sample = balanced_sample(classes, count // len(self.grid_deg), [seed, 1])
        return sample[np.isin(self.grid_deg[classes[sample]], labelled_deg)]

    def unlabelled(self, label_index: np.ndarray) -> Windows:
        """The unlabelled cases or, without any, the rest of the training cases."""
        cases = self.named("unlabelled") or self.named("train")
        starts = joined_starts([_without_labels(case) for case in cases.values()])
        if self.named("unlabelled"):
            return Windows(Frames.join([case.windows.frames for case in cases.values()]), starts)
        train = self.windows("train")
        rest = np.setdiff1d(starts, train.starts[label_index])
        return Windows(train.frames, rest if len(rest) else starts)


def _without_labels(case: CaseData) -> Windows:
    """As in the paper, a room's unlabelled windows may span a change of DOA."""
    windows = case.windows
    return (
        Windows(windows.frames, windows.starts) if case.recorded else every_window(windows.frames)
    )
