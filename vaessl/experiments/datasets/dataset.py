"""A scenario's features as a whole, and their split for one run."""

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.digests import digest
from vaessl.core.errors import InputError
from vaessl.engine.spectra.frames import Frames
from vaessl.engine.spectra.windows import LabelledWindows, Windows, every_window, joined_starts
from vaessl.experiments.datasets.cases import Audio, CaseData, Clip, Excerpt
from vaessl.experiments.datasets.choosing import (
    LabelChoice,
    blind_sample,
    share_of_excerpts,
    share_of_windows,
)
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
    label_choice: LabelChoice = "balanced"
    unlabelled_share: float = 1
    _chosen: dict[object, np.ndarray] = field(default_factory=dict, init=False, repr=False)
    _joined: dict[Role, LabelledWindows] = field(default_factory=dict, init=False, repr=False)

    def split_by(self, label_choice: LabelChoice, unlabelled_share: float) -> "Dataset":
        """It shares what has been computed of this one."""
        other = copy.copy(self)
        vars(other).update(label_choice=label_choice, unlabelled_share=unlabelled_share)
        return other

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
            every = [without_labels(each) for case in cases for each in case.excerpts]
            return share_of_excerpts(every, self.unlabelled_share, seed)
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
        if labels and self.label_choice != "balanced":
            return np.unique(self.windows("train").azimuth_deg[self.label_index(labels, seed)])
        if labels is None or (labels and not self.labels_are_directions):
            return self.grid_deg
        shares = (np.arange(labels) + np.random.default_rng([seed, 2]).random()) / max(labels, 1)
        return np.unique(self.grid_deg[(shares * len(self.grid_deg)).astype(int)])

    def label_index(self, labels: int | None, seed: int) -> np.ndarray:
        """The training windows that carry labels: J of them, or all at the labelled azimuths."""
        train = self.windows("train")
        if labels and self.label_choice != "balanced":
            return self._blind_index("train", labels, seed)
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
        if labels and self.label_choice != "balanced":
            return self._blind_index("validation", labels, seed)
        count = _MAX_VALIDATION_WINDOWS if labels is None or self.labels_are_directions else labels
        classes = angles.nearest(windows.azimuth_deg, self.grid_deg)
        sample = balanced_sample(classes, count // len(self.grid_deg), [seed, 1])
        return sample[np.isin(self.grid_deg[classes[sample]], labelled_deg)]

    def _blind_index(self, role: Role, labels: int, seed: int) -> np.ndarray:
        if (key := (role, self.label_choice, labels, seed)) not in self._chosen:
            windows, spans = self.windows(role), self._spans_of(role)
            sounds = np.unique(spans, return_inverse=True)[1]
            sounds = sounds if self._labels_stretches(labels) else np.arange(len(windows))
            if role == "train" and labels > (count := sounds.max() + 1):
                raise InputError(f"labels = {labels}, but there are only {count} to choose from.")
            own_seed = [seed, int(role == "validation")]
            self._chosen[key] = blind_sample(windows, sounds, labels, self.label_choice, own_seed)
        return self._chosen[key]

    def _labels_stretches(self, labels: int | None) -> bool:
        """Whether a label covers a whole clip or a row of a label file, and not just a window."""
        is_recorded = any(case.recorded for case in self.named("train").values())
        is_blind = self.label_choice != "balanced"
        return labels is None or self.labels_are_directions or (is_blind and is_recorded)

    def _spans_of(self, role: Role) -> np.ndarray:
        """For each window, a number that follows from the content of its clip or stretch."""
        numbers = [np.arange(0)]
        for case in self.named(role).values():
            ends = np.cumsum([stop - start for _, start, stop in case.spans])
            own = np.array([int(digest(span)[:15], 16) for span in case.spans])
            numbers.append(own[np.searchsorted(ends, case.windows.starts, "right")])
        return np.concatenate(numbers)

    def labels_in_all(self, labels: int | None, seed: int) -> int:
        """What J costs: the windows or stretches whose labels train, and those that validate."""
        train, validation = self.label_index(labels, seed), self._validation_index(labels, seed)
        if not self._labels_stretches(labels):
            return len(train) + len(validation)
        return len({*self._spans_of("train")[train], *self._spans_of("validation")[validation]})

    def unlabelled(self, label_index: np.ndarray, seed: int = 0) -> Windows:
        """A share of the unlabelled cases or, without any, of the rest of the training cases.

        If that holds no window, the labelled ones stand in for it.
        """
        cases, train = self.named("unlabelled") or self.named("train"), self.windows("train")
        starts = joined_starts([_without_labels(case) for case in cases.values()])
        if self.named("unlabelled"):
            every = Windows(Frames.join([case.windows.frames for case in cases.values()]), starts)
        else:
            every = Windows(train.frames, np.setdiff1d(starts, train.starts[label_index]))
        kept = share_of_windows(every, self.unlabelled_share, seed)
        return kept or Windows(train.frames, train.starts[label_index])


def _without_labels(case: CaseData) -> Windows:
    """As in the paper, a room's unlabelled windows may span a change of DOA."""
    windows = case.windows
    return (
        Windows(windows.frames, windows.starts) if case.recorded else every_window(windows.frames)
    )
