"""The verdict on each test case, in sentences that claim no more than the data show."""

import math
from collections.abc import Iterable, Iterator

from vaessl.core.errors import listed
from vaessl.methods.registry import depends_on_the_seed
from vaessl.reports.comparison import Entry
from vaessl.reports.intervals import FEWEST_FILES, Interval
from vaessl.reports.scores import Scores
from vaessl.tracking.records import (
    CONVENTION_TAG,
    ERROR,
    FILE_MAE,
    HEARD_TESTS_TAG,
    SHARE_OF_THE_SET,
    UNANSWERED,
)


def answers(scores: Scores) -> list[str]:
    return [" ".join(_answer(scores, case)) for case in scores.comparison.test_cases]


def order_by_window(scores: Scores, case: str) -> list[Entry]:
    """Empty unless the error is by file, and the windows rank the methods differently."""
    both = [e for e in scores.comparison.showcase() if scores.of(e, case, FILE_MAE)]
    by_file = scores.ranked((e for e in both if scores.of(e, case, "mae_deg")), case)
    by_window = scores.ranked(by_file, case, "mae_deg")
    return by_window * (by_window != by_file)


def _answer(scores: Scores, case: str) -> Iterator[str]:
    def error(entry: Entry, metric: str = ERROR) -> str:
        return f"{(scores.of(entry, case, metric) or [math.nan])[0]:.2f}°"

    entries = scores.comparison.showcase()
    if not (ranked := [e for e in scores.ranked(entries, case) if scores.of(e, case)]):
        yield f"In {case}, no run has an error to rank by. Run their commands again to get it."
        return
    best = [entry for entry in ranked if error(entry) == error(ranked[0])]
    names, lowest = listed([entry.caption for entry in best]), error(best[0])
    if len(ranked) == 1:
        yield f"In {case}, the error of {names} is {lowest}."
    elif len(best) > 1:
        yield f"In {case}, {names} share the lowest error, {lowest}, so none of them is the best."
    else:
        yield f"In {case}, {names} has the lowest error, {lowest}."
        yield f"Next is {ranked[1].caption}, with {error(ranked[1])}."
        yield _verdict(scores, case, *ranked[:2])
    yield from lone_seeds(ranked[: max(len(best), 2)])
    for entry in best:
        if (missed := scores.of(entry, case, UNANSWERED)) and missed.mean >= 0.5:
            yield f"The error of {entry.caption} includes the {missed.mean:.0f} % that it missed."
    if by_window := order_by_window(scores, case):
        order = ", ".join(f"{entry.caption} {error(entry, 'mae_deg')}" for entry in by_window)
        yield f"That is by file. By window the order differs: {order}."
    if heard := [e.caption for e in ranked if case in _heard_tests(e)]:
        yield f"Its audio was among the unlabelled training audio of {listed(heard)}."
    for entry in ranked:
        if way := entry.first.tags.get(CONVENTION_TAG):
            yield f"The estimates of {entry.caption} would fit far better {way}."
    if share := ranked[0].first.params.get(f"{case}/{SHARE_OF_THE_SET}"):
        yield f"Only {share} % of this set's files were at hand."


def _verdict(scores: Scores, case: str, best: Entry, second: Entry) -> str:
    if best in scores.without_files or second in scores.without_files:
        return "The scores of each file are not at hand, so it is not known if they differ."
    gap = scores.difference((second, case), (best, case))
    if not gap or math.isnan(gap.half_width):
        files = min(scores.files(entry, case) for entry in (best, second))
        return f"The files are too few to tell them apart: {files}, where it takes {FEWEST_FILES}."
    return told_apart_by(gap)


def lone_seeds(entries: Iterable[Entry]) -> Iterator[str]:
    drawn = (e for e in entries if depends_on_the_seed(e.first.tags["method"], e.labels))
    if lone := list(dict.fromkeys(entry.caption for entry in drawn if len(entry.runs) == 1)):
        yield f"There is only one seed of {listed(lone)}, and another may change this."


def told_apart_by(gap: Interval) -> str:
    low, high = gap.mean - gap.half_width, gap.mean + gap.half_width
    return (
        f"The data {'tell' if gap.excludes_zero else 'cannot tell'} them apart: the "
        f"difference is {gap.mean:.2f}° (95 % interval {low:.2f} to {high:.2f})."
    )


def _heard_tests(entry: Entry) -> set[str]:
    tags = (run.tags.get(HEARD_TESTS_TAG, "") for run in entry.runs.values())
    return {case for tag in tags for case in tag.split(", ")}
