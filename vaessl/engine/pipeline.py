"""An estimate for every window of a stream of frames, in flat memory."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from vaessl.engine.gate import hear, sources_of
from vaessl.engine.sources import WindowSources
from vaessl.engine.tracker import LAG
from vaessl.features.coherence import is_loud
from vaessl.features.frames import STRIDE, WINDOW_FRAMES, Frames, in_chunks
from vaessl.features.windows import Windows
from vaessl.methods.base import Localizer
from vaessl.methods.optimisation import one_torch_thread

_LOT_FRAMES = 1024
_MAX_WORKERS = 4


@dataclass(frozen=True)
class Followed:
    found: WindowSources
    is_narrow: bool
    """Whether most of the sound is a tone, or fills too few bins to locate."""


def locate_windows(localizer: Localizer, parts: Iterable[Frames], sources: int = 1) -> Followed:
    facts = []

    def results(lots: Iterable[tuple[Any, Any]]) -> Iterator[Any]:
        for lot_facts, result in lots:
            facts.append(lot_facts)
            yield result

    with closing(_in_parallel(lambda lot: hear(localizer, lot, sources), _lots(parts))) as lots:
        found = WindowSources.join(list(sources_of(localizer, results(lots), sources, LAG)))
    power, coherent, breadth = map(np.concatenate, zip(*facts, strict=True))
    heard = coherent & is_loud(power, power.max())
    is_narrow = np.sum(heard & (breadth < 0.5)) > heard.sum() / 2
    return Followed(found.trusted(np.where(heard, breadth, np.nan)), bool(is_narrow))


def _lots(parts: Iterable[Frames]) -> Iterator[Windows]:
    """Each lot's frames reach back before its windows, those of a short last lot furthest."""
    past, first = None, 0
    for chunk in in_chunks(parts, _LOT_FRAMES):
        frames = chunk
        if past is not None:
            kept = max(2 * WINDOW_FRAMES, (_LOT_FRAMES - len(chunk)) // STRIDE * STRIDE)
            frames, first = Frames.join([past[-kept:], chunk]), kept - STRIDE
        if len(starts := np.arange(first, len(frames) - WINDOW_FRAMES + 1, STRIDE)):
            yield Windows(frames, starts)
        past = chunk


def _in_parallel(
    work: Callable[[Windows], Any], lots: Iterable[Windows]
) -> Generator[Any, None, None]:
    """In order, and a few lots ahead. A thread a lot scales better than torch's threads a step."""
    waiting = deque[Future[Any]]()
    with (
        one_torch_thread() as threads,
        ThreadPoolExecutor(workers := min(threads, _MAX_WORKERS)) as pool,
    ):
        for lot in lots:
            waiting.append(pool.submit(work, lot))
            if len(waiting) > 2 * workers:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)
