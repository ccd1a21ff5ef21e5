"""Cross-validation of labelled recordings. A fold hears nothing of the groups that it scores."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from vaessl.core.digests import digest
from vaessl.core.errors import InputError, listed, raise_faults
from vaessl.engine.spectra.windows import LabelledWindows
from vaessl.experiments.datasets.cases import CaseData, Clip
from vaessl.experiments.datasets.entries import samples_keys
from vaessl.io.labels.reading import column_by_file
from vaessl.simulation.scenarios.schema import RecordedCase


def pooled_case(train: CaseData, case: RecordedCase) -> CaseData:
    """All of its recordings, each with the fold that scores it.

    The groups are dealt out in the order of their azimuths, so that every fold keeps as many
    directions as it can. scikit-learn's stratified splitter refuses directions with few files.
    """
    assert case.folds
    groups = defaultdict[str, list[Clip]](list)
    for clip, group in zip(train.clips, _groups_of(train.clips, case), strict=True):
        groups[group].append(clip)
    if len(groups) < case.folds:
        kind = f"value(s) of {case.group_by}" if case.group_by else "distinct file(s)"
        raise InputError(
            f"{case.recordings}: {len(groups)} {kind}, for {case.folds} folds. Use fewer."
        )

    def place(clips: list[Clip]) -> tuple[list[float], str]:
        azimuths_deg = {deg for clip in clips for deg in clip.truth.still.azimuth_deg.tolist()}
        return sorted(azimuths_deg), min(clip.key for clip in clips)

    dealt = enumerate(sorted(groups.values(), key=place))
    # A fold's clips follow each other, so that its model is opened once.
    placed = sorted(
        ((n % case.folds, clip) for n, own in dealt for clip in own), key=lambda e: e[0]
    )
    fold_of, clips = zip(*placed, strict=True)
    key = digest([train.key, sorted((fold, clip.key) for fold, clip in placed)])
    none = LabelledWindows.none(train.windows.frames.microphones)
    return replace(train, role="test", key=key, windows=none, clips=clips, fold_of=fold_of)


def without(case: CaseData, keys: Collection[str]) -> CaseData:
    """Less the recordings with these keys. No window lies in their frames, which are shared."""
    ends = np.cumsum([stop - start for _, start, stop in case.spans])
    is_kept = np.array([key not in keys for key, *_ in case.spans], bool)
    windows = case.windows.select(is_kept[np.searchsorted(ends, case.windows.starts, "right")])
    return replace(case, windows=windows, clips=tuple(c for c in case.clips if c.key not in keys))


def _groups_of(clips: Sequence[Clip], case: RecordedCase) -> list[str]:
    """Copies of a recording are one, in any lossless format."""
    by_key = samples_keys(clips)
    sounds = [by_key[clip.key] for clip in clips]
    if not case.group_by:
        return sounds
    values = column_by_file(case.recordings, case.group_by)
    by_sound = defaultdict[str, set[str]](set)
    for clip, sound in zip(clips, sounds, strict=True):
        by_sound[sound] |= values.get(Path(clip.name), {""})
    raise_faults(
        [
            f"{case.recordings}: {clip.name} needs one value of {case.group_by}, in all its "
            f"rows and copies, but has {listed(sorted(map(repr, by_sound[sound])))}. Correct them."
            for clip, sound in zip(clips, sounds, strict=True)
            if len(by_sound[sound]) > 1 or "" in by_sound[sound]
        ]
    )
    return [min(by_sound[sound]) for sound in sounds]
