"""A method run on audio as it arrives. Each window is answered at once, from the past alone."""

import itertools
import math
import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.diagnosis.examination import examine
from vaessl.diagnosis.levels import LevelMeter
from vaessl.diagnosis.summary import SEGMENT_FRAMES, RecordingSummary, segment
from vaessl.engine.gate import Facts, hear, sources_of
from vaessl.engine.monitor import trust_despite
from vaessl.engine.quick_frames import quick_frames
from vaessl.engine.track import STRIDE_S, Source, sources_by_window, strongest_of, time_of
from vaessl.errors import warn
from vaessl.features.coherence import is_loud
from vaessl.features.frames import FFT_SIZE, HOP, STRIDE, WINDOW_FRAMES, WINDOW_SAMPLES, Frames
from vaessl.features.windows import LiveWindows, Windows
from vaessl.files.audio.reading import resample
from vaessl.files.audio.recordings import Recording
from vaessl.methods.base import Localizer
from vaessl.methods.optimisation import one_torch_thread

# In strides: 8 s are kept, the last few whole, and a sample of the rest as the background.
_KEPT, _WHOLE, _SAMPLED = 64, 4, 16
_BETWEEN_MEMOS = 8
_FIRST_CHECK, _BETWEEN_CHECKS, _SEGMENTS = 8, 80, 6
_MAX_LATE_S = 1.0
# Audio that was waited for this long is as new as any can be.
_WAITED_S = 0.05
# No buffer holds this much, so audio that is further ahead of the clock is being replayed.
_REPLAY_S = 10


@dataclass(frozen=True)
class Estimate:
    """One window of `listen`. Silence is None."""

    time_s: float
    azimuth_deg: float | None
    confidence: float | None
    sources: tuple[Source, ...]
    """Filled only where several sources were asked for, with the strongest first."""


def warm_up(localizer: Localizer, sources: int) -> None:
    """Whatever a method builds on first use, so that the first windows are not late."""
    noise = np.random.default_rng(0).standard_normal((WINDOW_SAMPLES, localizer.array.microphones))
    with one_torch_thread():
        localizer.streamline()
        lot = hear(localizer, Windows(quick_frames(noise), np.zeros(1, int)), sources)[1]
    list(sources_of(localizer, [lot], sources, 0))


def follow_live(
    localizer: Localizer, recording: Recording, sources: int, may_skip: bool
) -> Iterator[Estimate]:
    """With `may_skip`, windows are passed over whenever they would come out late."""
    blocks = recording.blocks
    if recording.rate_hz != SAMPLE_RATE_HZ:
        # The shorter filter holds back 20 ms, not 40, and keeps the phase between channels.
        blocks = resample(map(_as_floats, blocks), recording.rate_hz, quality="LQ")
    blocks = map(_as_floats, _in_strides(blocks))
    meter = LevelMeter(replace(recording, rate_hz=SAMPLE_RATE_HZ, blocks=blocks), _BETWEEN_MEMOS)
    watch = _Watch(localizer, meter, recording)
    past, powers = deque[Frames](maxlen=_KEPT), deque[float](maxlen=_KEPT)
    latest: list[tuple[int, Facts]] = []

    def lots() -> Iterator[Any]:
        warned_at, memo = -math.inf, dict[str, Any]()
        for number, (frames, is_late) in enumerate(_clocked(meter.frames(0, quick_frames)), -1):
            past.append(frames)
            if is_late and may_skip:
                if number > warned_at + _BETWEEN_CHECKS:
                    warn(f"at {time_of(number):.1f} s: fell behind the audio, so skipping windows.")
                    warned_at = number
            elif number >= 0:
                if number < _SAMPLED or number % _BETWEEN_MEMOS == 0:
                    memo.clear()
                with one_torch_thread(), torch.inference_mode():
                    facts, lot = hear(localizer, _newest_window(past, memo), sources)
                latest[:] = [(number, facts)]
                yield lot

    for found in sources_of(localizer, lots(), sources, 0):
        ((number, facts),) = latest
        powers.append(facts.power[0])
        is_heard = bool(facts.coherent[0] and is_loud(facts.power, max(powers))[0])
        (there,) = sources_by_window(
            found.trusted(watch.trust * facts.breadth if is_heard else np.nan)
        )
        azimuth_deg, confidence = strongest_of(there)
        yield Estimate(time_of(number), azimuth_deg, confidence, there if sources > 1 else ())
        watch.now_and_then(past)


def _as_floats(block: np.ndarray) -> np.ndarray:
    """As late as can be, since a live stream's many small blocks each cost time."""
    return np.divide(block, 2**15 if block.dtype == np.int16 else 1, dtype=np.float32)


def _in_strides(blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Each ends where a window does, so that no result depends on how the audio arrived."""
    pending, count, size = [], 0, STRIDE * HOP + FFT_SIZE - HOP
    for block in blocks:
        pending.append(block)
        count += len(block)
        while count >= size:
            joined = np.concatenate(pending) if len(pending) > 1 else pending[0]
            yield joined[:size]
            pending, count, size = [joined[size:]], count - size, STRIDE * HOP


def _clocked(strides: Iterator[Frames]) -> Iterator[tuple[Frames, bool]]:
    """Each stride, and whether it is late, if they are recorded at their own pace."""
    due = asked = time.monotonic()
    for frames in strides:
        now = time.monotonic()
        is_replay = due - now > _REPLAY_S
        due = now if now - asked > _WAITED_S and not is_replay else due + STRIDE_S
        yield frames, now - due > _MAX_LATE_S
        asked = time.monotonic()


def _newest_window(past: deque[Frames], memo: dict[str, Any]) -> Windows:
    older, recent = list(past)[:-_WHOLE], list(past)[-_WHOLE:]
    frames = Frames.join(older[:: max(math.ceil(len(older) / _SAMPLED), 1)] + recent)
    return LiveWindows(frames, np.array([len(frames) - WINDOW_FRAMES]), memo)


class _Watch:
    """The checks that `locate` makes of a file, on the last minute of the stream."""

    def __init__(self, localizer: Localizer, meter: LevelMeter, recording: Recording) -> None:
        self._localizer, self._meter, self.trust = localizer, meter, 1.0
        self._summary = RecordingSummary.of(recording)
        self._calls, self._said = itertools.count(1), set[str]()

    def now_and_then(self, past: deque[Frames]) -> None:
        if next(self._calls) % _BETWEEN_CHECKS not in (_FIRST_CHECK, 4 * _FIRST_CHECK):
            return
        summary, frames = self._summary, Frames.join(list(past)[-SEGMENT_FRAMES // STRIDE :])
        summary.segments = [*summary.segments, segment(frames)][-_SEGMENTS:]
        summary.levels = self._meter.levels()
        findings = examine([summary], self._localizer.array)
        self.trust = trust_despite(findings, self._localizer)
        for finding in findings:
            if finding.kind not in self._said:
                self._said.add(finding.kind)
                warn(str(finding))
