"""From a scenario to its dataset, in two steps: check everything, and then build it."""

import copy
import functools
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np

from vaessl.checks.examination import warn_before_training
from vaessl.checks.findings import of_the_wiring
from vaessl.core.array import Array
from vaessl.core.conventions import LABEL_STEP_DEG
from vaessl.core.digests import digest
from vaessl.core.errors import InputError, InputWarning, inform, noted_in, raise_faults
from vaessl.experiments.datasets.cases import CaseData, CasePlan, Clip, Needs, Span
from vaessl.experiments.datasets.dataset import Dataset
from vaessl.experiments.datasets.entries import samples_keys
from vaessl.experiments.datasets.excerpts import clips_of, excerpts_of, hold_out_excerpts
from vaessl.experiments.datasets.folds import pooled_case, without
from vaessl.experiments.datasets.geometry import with_array
from vaessl.experiments.datasets.held_out import plan_held_out
from vaessl.experiments.datasets.recordings import held_clips, plan_recordings
from vaessl.experiments.datasets.rooms import plan_room, speech_digest
from vaessl.experiments.datasets.stretches import tracks_digest
from vaessl.io.arrays import on_channels
from vaessl.methods.splits import hold_out
from vaessl.simulation.scenarios.loading import validation_name
from vaessl.simulation.scenarios.schema import (
    FOLDS_CASE,
    MAX_DOAS,
    WITHIN_DEG,
    RecordedCase,
    Role,
    Scenario,
)
from vaessl.simulation.speech import SpeechCorpus

DEFAULT_LABELS_PER_DOA = 4
WINDOWS = Needs()
HeardAudio = dict[str, list[Span]]
"""What a training is given, as "labelled" and as "unlabelled"."""
_WHOLE = 0, 2**62


class DatasetPlan:
    """A scenario whose every fault has been reported, but whose rooms are not yet built."""

    is_in_a_suite = False
    """Then a J above its number of directions labels them all, so that sets can share a J."""

    def __init__(self, scenario: Scenario, checks: bool = True, needs: Needs = WINDOWS) -> None:
        """Without `checks`, the array of test recordings is not examined."""
        self.scenario = scenario = with_array(scenario)
        assert scenario.array is not None
        self.array, self._needs = scenario.array, needs
        self.cases = _plan_cases(scenario, self.array, checks, needs)
        self.wiring_faults = _warned_of_faults(self.cases, self.array)
        """Of the audio that methods learn from. No response of the array would explain them."""
        self.clips_key = self._clips_key() if needs.audio else ""
        """Of what a method that hears audio learns from, beyond what the cases' keys cover."""
        stated = dict(self.cases)
        self._spans_of: Callable[[str], list[Span]] = functools.cache(
            lambda name: spans_of(stated[name])
        )
        self.tests_heard_with = functools.cache(
            lambda labels, method: self.tests_among(self.heard_with(labels), method)
        )
        self.within_deg = {
            name: case.within_deg
            for name, case in scenario.cases.items()
            if self.cases[name].is_matched and case.role in ("test", "validation")
        }
        self._counts_directions = scenario.labels_are == "directions"
        self._folds: list[DatasetPlan] = []
        self._reloaded: Callable[[], DatasetPlan] | None = None
        self.key = ""
        pooled = self._plan_folds()
        self._split_the_labels()
        self.cases |= pooled
        roles = [(name, case.role, case.key) for name, case in self.cases.items()]
        unusual = sorted(each for each in self.within_deg.items() if each[1] != WITHIN_DEG)
        self.key = self._key_of(roles, *unusual)
        """Of all that a score depends on."""
        self.training_key = self._key_of(_without_tests(roles), *(c.key for c in pooled.values()))
        """Of all that a fit depends on."""

    def _split_the_labels(self) -> None:
        for train in () if self.scenario.named("validation") else self.scenario.named("train"):
            self._split_off_validation(train)
        self._window_counts = self._labelled_windows()
        has_grid = 2 <= len(self._window_counts) <= MAX_DOAS
        usual_deg = self.array.azimuths_deg(LABEL_STEP_DEG)
        self.grid_deg = np.array(sorted(self._window_counts)) if has_grid else usual_deg
        """The labelled azimuths or, without any, a grid to score on."""

    def _plan_folds(self) -> dict[str, CasePlan]:
        """Returns the case in which they are scored together, if there are any."""
        if not (name := self.scenario.cross_validated):
            return {}
        case = self.scenario.cases[name]
        assert isinstance(case, RecordedCase)
        pooled = pooled_case(self.cases[name].load(), case)
        for number in range(case.folds or 0):
            held = {c.key for c, n in zip(pooled.clips, pooled.fold_of, strict=True) if n == number}
            fold = copy.copy(self)
            fold.cases = {n: each for n, each in self.cases.items() if each.role != "test"}
            for other in [
                n for n in fold.cases if isinstance(self.scenario.cases[n], RecordedCase)
            ]:
                fold.cases[other] = CasePlan.of(rest := without(self.cases[other].load(), held))
                if rest.role == "unlabelled" and not rest.clips:
                    del fold.cases[other]
            fold._folds = []
            try:
                fold._split_the_labels()
            except InputError as error:
                raise InputError(f"without the files of fold {number + 1}, {error}") from None
            self._folds.append(fold)
        if (plan := CasePlan.of(pooled)).is_matched:
            self.within_deg[FOLDS_CASE] = case.within_deg
        return {FOLDS_CASE: plan}

    def release(self) -> None:
        """The windows of recordings take no memory from now on, and are read again by `load`."""
        if self.scenario.trains_on_recordings():
            spans = {name: self._spans_of(name) for name in self.scenario.cases}
            self._spans_of = spans.__getitem__
            self._reloaded = lambda: DatasetPlan(self.scenario, False, self._needs)
            for name, own in self.cases.items():
                self.cases[name] = replace(own, load=_gone, sounds=_gone, summaries=())
            self._folds = []

    def _key_of(self, cases: Sequence[tuple[str, ...]], *more: object) -> str:
        directions = ["directions"] * self._counts_directions
        return digest([self.array.key, sorted(cases), *directions, *more])

    def trains_like(self, cases: Sequence[tuple[str, ...]], key: str) -> bool:
        """Whether it trains on the same data as the plan with that key, and those cases.

        Each case is its name, role and key. This serves runs that logged no training key.
        """
        return (
            self._key_of(cases) == key and self._key_of(_without_tests(cases)) == self.training_key
        )

    def heard_with(self, labels: int | None) -> HeardAudio:
        """Refuses validation audio that is trained on."""
        train, validation, unlabelled = (
            [span for name in self.scenario.named(role) for span in self._spans_of(name)]
            for role in ("train", "validation", "unlabelled")
        )
        if labels == 0:
            return {"labelled": [], "unlabelled": unlabelled + train}
        if overlap(train, validation):
            raise InputError(
                f"{self.scenario.name}: its validation audio is also trained on, so its scores "
                "would be too good. Keep the two apart, or leave out the validation case."
            )
        return {"labelled": train + validation, "unlabelled": unlabelled}

    def tests_among(self, heard: HeardAudio, method: str) -> tuple[str, ...]:
        """The test cases whose audio was heard without labels. Refuses any that was with them."""
        tests = {name: self._spans_of(name) for name in self.scenario.named("test")}
        raise_faults(
            [
                f"case '{name}' holds audio that {method} is trained on, so its scores would be "
                "too good. Test on other recordings, or on other stretches of them."
                for name, spans in tests.items()
                if overlap(spans, heard["labelled"])
            ]
        )
        return tuple(name for name, spans in tests.items() if overlap(spans, heard["unlabelled"]))

    def _clips_key(self) -> str:
        return digest(
            [
                (case.role, sorted(map(_with_truth, self.cases[name].load().clips)))
                for name, case in self.scenario.cases.items()
                if isinstance(case, RecordedCase) and case.role != "test"
            ]
        )

    def _labelled_windows(self) -> dict[float, int]:
        counts, names = Counter[float](), self.scenario.named("train")
        for plan in map(self.cases.__getitem__, names):
            known = plan.window_counts
            counts.update(plan.load().window_counts if known is None else known)
        if names and self._needs.windows and not 2 <= len(counts) <= MAX_DOAS:
            raise InputError(
                f"case '{names[0]}'{' with the others' * (len(names) > 1)} has {len(counts)} "
                f"distinct azimuth(s). Training needs 2 to {MAX_DOAS}: add directions, or round "
                "the labels."
            )
        return counts

    def label_count(
        self, labels: int | None, hears_audio: bool = False, choice: str = "balanced"
    ) -> int | None:
        """Check J, or choose it. None stands for all labels, the default for recordings."""
        if labels and not self.scenario.named("train"):
            raise InputError(f"labels = {labels}, but no audio has any. Give a label file, or 0.")
        if labels == 0 or not self.scenario.named("train"):
            return 0
        if labels is None and (hears_audio or not self._needs.windows):
            return None
        doas, fewest = len(self.grid_deg), min(self._window_counts.values())
        if labels is not None and choice != "balanced":
            if not 2 <= labels <= (windows := sum(self._window_counts.values())):
                raise InputError(f"labels = {labels}: use 0, or 2 to at most {windows}.")
            return labels
        if self._counts_directions:
            if labels is not None and not 2 <= labels <= (MAX_DOAS if self.is_in_a_suite else doas):
                raise InputError(f"labels = {labels}: use 0, or 2 to {doas} directions.")
            return labels or doas
        if labels is None:
            recorded = self.scenario.trains_on_recordings()
            return None if recorded else doas * min(DEFAULT_LABELS_PER_DOA, fewest)
        if labels > doas * fewest:
            raise InputError(
                f"labels = {labels} is too large: some of the {doas} DOAs have only {fewest} "
                f"windows. Use at most {doas * fewest}."
            )
        if labels < doas or labels % doas:
            below = max(labels // doas, 1) * doas
            raise InputError(
                f"labels = {labels} is not a positive multiple of the {doas} DOAs. "
                f"Use {below} or {below + doas}, or a blind --label-choice."
            )
        return labels

    def load(
        self,
        progress: Callable[[int, int], None] = lambda done, total: None,
        role: Role | None = None,
    ) -> Dataset:
        """All cases, or those with one role."""
        if self._reloaded:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                again = self._reloaded()
            if (again.key, again.clips_key) != (self.key, self.clips_key):
                raise InputError(
                    f"{self.scenario.name}: its recordings have changed. Run it again."
                )
            return again.load(progress, role)
        wanted = {name: plan for name, plan in self.cases.items() if role in (None, plan.role)}
        cases: dict[str, CaseData] = {}
        for name, plan in wanted.items():
            progress(len(cases), len(wanted))
            cases[name] = case = plan.load()
            if self._needs.audio and plan.role != "test" and not case.excerpts:
                cases[name] = replace(case, excerpts=excerpts_of(case))
        progress(len(cases), len(cases))
        how = self._counts_directions, self.within_deg, tuple(fold.load() for fold in self._folds)
        return Dataset(self.key, self.array, self.grid_deg, cases, *how)

    def _split_off_validation(self, train: str) -> None:
        plan, name = self.cases[train], validation_name(self.scenario, train, self.cases)
        kept = whole = plan.load()
        held = replace(whole, role="validation")
        if self._needs.audio:
            excerpts = hold_out_excerpts(excerpts_of(whole))
            kept = replace(kept, excerpts=excerpts[0])
            held = replace(held, excerpts=excerpts[1], clips=clips_of(excerpts[1]))
        if self._needs.windows:
            windows = hold_out(whole.windows)
            kept = replace(kept, windows=windows[0])
            held = replace(held, windows=windows[1], clips=held_clips(whole, windows[1]), sources=1)
        counts = kept.window_counts or plan.window_counts
        self.cases[train] = replace(CasePlan.of(kept), window_counts=counts)
        if held.clips:
            self.cases[name] = CasePlan.of(held)
        else:
            inform(
                f"case '{train}': each direction has only one short sound, so no audio is held out "
                "for validation. To get such scores, record each twice."
            )


def _gone() -> NoReturn:
    raise RuntimeError("the case was released")


def _with_truth(clip: Clip) -> list[str]:
    return [clip.key, *map(tracks_digest, filter(None, clip.truth))]


def _without_tests(cases: Sequence[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Without their names too, which have no effect on training."""
    return [(role, key) for _, role, key in cases if role != "test"]


def _plan_cases(
    scenario: Scenario, array: Array, checks: bool, needs: Needs
) -> dict[str, CasePlan]:
    corpus = SpeechCorpus(scenario.speech) if scenario.speech else None
    speech = (corpus, speech_digest(corpus)) if corpus else None
    plans, faults = {}, list[str]()
    for name, case in scenario.cases.items():
        with noted_in(faults, f"{scenario.name}, case '{name}': "):
            if not isinstance(case, RecordedCase):
                plans[name] = plan_room(scenario.name, name, case, array, speech, needs)
                continue
            selection = on_channels(array, case.channels).selection
            if case.role == "test" and not needs.test_windows:
                plans[name] = plan_held_out(name, case, selection, array, checks)
            else:
                plans[name] = plan_recordings(case, selection, array, needs.windows)
    raise_faults(faults)
    return plans


def _warned_of_faults(plans: dict[str, CasePlan], array: Array) -> list[str]:
    of_wiring = []
    for name, plan in plans.items():
        found = warn_before_training(plan.summaries, array, name)
        if plan.role in ("train", "unlabelled"):
            found = of_the_wiring(found, len({summary.name for summary in plan.summaries}))
            of_wiring += [f"case '{name}': {each}" for each in found]
    return of_wiring


def spans_of(plan: CasePlan) -> list[Span]:
    """A labelled recording is known by its samples too, and so is its copy in another format."""
    if plan.signals_key:
        return [(plan.signals_key, *_WHOLE)]
    case = plan.load()
    if case.role == "unlabelled":
        return list(case.spans)
    by_key = samples_keys(case.clips)
    tracked = [
        (c.key, *_WHOLE)
        for c in case.clips
        if c.truth.frames is not None and not len(c.truth.still.time_s)
    ]
    spans = [*case.spans, *tracked]
    by_samples = [(by_key[key], start, stop) for key, start, stop in spans]
    return by_samples + spans * (case.role == "test")


def overlap(first: Iterable[Span], second: Iterable[Span]) -> bool:
    """In the order of their starts, a span overlaps if the other side has not yet ended."""
    ends: dict[tuple[str, bool], int] = {}
    both = [(*span, False) for span in first] + [(*span, True) for span in second]
    for key, start, end, side in sorted(both):
        if start < ends.get((key, not side), 0):
            return True
        ends[key, side] = max(end, ends.get((key, side), 0))
    return False
