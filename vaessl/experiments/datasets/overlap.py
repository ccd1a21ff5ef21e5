"""Whether audio that is scored was also trained on."""

from collections.abc import Iterable

from vaessl.experiments.datasets.cases import CasePlan, Span
from vaessl.experiments.datasets.lengths import samples_key

_WHOLE = 0, 2**62


def spans_of(plan: CasePlan) -> list[Span]:
    """A labelled recording is known by its samples too, and so is its copy in another format."""
    if plan.signals_key:
        return [(plan.signals_key, *_WHOLE)]
    case = plan.load()
    if case.role == "unlabelled":
        return list(case.spans)
    by_key = {c.key: c.samples_key or samples_key(c.audio.open())[0] for c in case.clips if c.audio}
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
