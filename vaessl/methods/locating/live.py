"""A method run on audio as it arrives. Each window is answered at once, from the past alone."""

import math
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.errors import warn
from vaessl.core.tracks.table import Tracks
from vaessl.engine.pipeline import Pipeline
from vaessl.engine.spectra.front_end import FrontEnd
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import FFT_SIZE, HOP, STRIDE, STRIDE_S, WINDOW_SAMPLES
from vaessl.engine.tuning import Rumble, Streams
from vaessl.io.audio.band import Band
from vaessl.io.audio.recordings import Recording
from vaessl.io.streams.stream import Stream, reader_of
from vaessl.methods.base import Localizer
from vaessl.methods.locating.monitor import Monitor
from vaessl.methods.locating.offline import (
    Source,
    checked_and_timed,
    sources_by_window,
    strongest_of,
    time_of,
)


@dataclass(frozen=True)
class Estimate:
    """One window of `listen`. Silence is None."""

    time_s: float
    azimuth_deg: float | None
    confidence: float | None
    sources: tuple[Source, ...]
    """Filled only where several sources were asked for, with the strongest first."""
    steady: bool = False
    """Whether the sound is the unchanging background, such as a fan."""
    elevation_deg: float | None = None


def warm_up(localizer: Localizer, sources: int) -> None:
    """Whatever a method builds on first use, so that the first windows are not late."""
    noise = np.sin(np.arange(WINDOW_SAMPLES * localizer.array.microphones) ** 2.0)
    spectra = Spectra.of_audio(noise.reshape(WINDOW_SAMPLES, -1))
    list(Pipeline(localizer, sources, 0).run([spectra]))


class Listener(Generator[Estimate]):
    """An estimate for each window, and what a display needs to know of the latest.

    If the stream does not wait, windows are passed over whenever they would come out late.
    """

    def __init__(
        self, localizer: Localizer, stream: Stream, array: Array, sources: int, band: Band
    ) -> None:
        """`array` names the stream's channels."""
        self.name, self.array = stream.name, array
        self._reader = _StrideReader(stream, array.numbers, band)
        self._pipeline = Pipeline(localizer, sources, 0, band)
        monitor = Monitor(localizer, self._reader.front_end, self._pipeline, is_live=True)
        windows = _windows(self._reader, self._pipeline, monitor, band, stream.is_live)
        self._estimates = _estimates(windows, sources)

    def send(self, value: None) -> Estimate:
        return self._estimates.send(value)

    def throw(self, *error: Any) -> Estimate:
        return self._estimates.throw(*error)

    def likelihood_map(self) -> np.ndarray | None:
        """Over the array's arc, if the method makes one."""
        return self._pipeline.latest_map

    def levels_db(self) -> np.ndarray:
        """Of each channel, against full scale."""
        return 10 * np.log10(self._reader.latest.var(axis=0) + 1e-20)


def tracks_of_stream(
    localizer: Localizer, recording: Recording, sources: int, band: Band
) -> tuple[Tracks, Monitor]:
    """What `listen` would give, if the recording were piped to it."""
    count = len(recording.channels)
    stream = Stream(recording.name, recording.rate_hz, count, reader_of(recording.blocks, count))
    reader = _StrideReader(stream, tuple(range(1, count + 1)), band)
    pipeline = Pipeline(localizer, sources, 0, band)
    monitor = Monitor(localizer, reader.front_end, pipeline, is_live=True)
    return Tracks.join(_windows(reader, pipeline, monitor, band, may_skip=False)), monitor


def _estimates(windows: Iterable[Tracks], sources: int) -> Generator[Estimate]:
    for found in windows:
        (there,) = sources_by_window(found)
        yield Estimate(found.time_s.item(0), sources=there * (sources > 1), **strongest_of(there))


def _windows(
    reader: "_StrideReader", pipeline: Pipeline, monitor: Monitor, band: Band, may_skip: bool
) -> Iterator[Tracks]:
    clock = _Clock(band)
    blocks = reader.front_end.spectra(1, reader.strides())
    for found in pipeline.run(clock.passing(monitor.passing(blocks), may_skip)):
        yield checked_and_timed(found, clock.window, monitor, band)
    monitor.finish()


class _StrideReader:
    """It asks for just what the next window lacks, so that no result depends on the pace."""

    def __init__(self, stream: Stream, channels: tuple[int, ...], band: Band) -> None:
        self._missing = STRIDE * HOP + FFT_SIZE - HOP
        self._ratio = stream.rate_hz / band.time_scale / SAMPLE_RATE_HZ
        self._least = 1 if self._ratio == 1 else round(Streams.SMALLEST_READ_S * stream.rate_hz)
        blocks = self._reads(stream.read, [channel - 1 for channel in channels])
        recording = Recording(stream.name, stream.rate_hz, channels, blocks, band=band)
        self.front_end = FrontEnd(recording, Rumble.TESTED_EVERY_STRIDES)
        self.latest = np.zeros((1, len(channels)))

    def strides(self) -> Iterator[np.ndarray]:
        pending: list[np.ndarray] = []
        # The shorter filter holds back 20 ms, not 40, and keeps the phase between channels.
        for block in self.front_end.resampled(quality="LQ"):
            while len(block) >= self._missing:
                last, block = block[: self._missing], block[self._missing :]
                self.latest = np.concatenate([*pending, last]) if pending else last
                yield self.latest
                pending, self._missing = [], STRIDE * HOP
            pending += [block] if len(block) else []
            self._missing -= len(block)

    def _reads(self, read: Callable[[int], np.ndarray], columns: list[int]) -> Iterator[np.ndarray]:
        while len(block := read(max(math.ceil(self._missing * self._ratio), self._least))):
            yield block.T.take(columns, axis=0).T  # Each channel in one piece, as it is used.


class _Clock:
    """Counts the windows, and knows when each is due if they are recorded at their own pace."""

    def __init__(self, band: Band) -> None:
        self._band, self.window = band, -1

    def passing(self, strides: Iterable[Spectra], may_skip: bool) -> Iterator[Spectra]:
        due = asked = time.monotonic()
        warned_at = -math.inf
        for self.window, stride in enumerate(strides, -1):
            now = time.monotonic()
            is_new = now - asked > Streams.WAITED_S and due - now <= Streams.REPLAY_S
            due = now if is_new else due + STRIDE_S / self._band.time_scale
            if not may_skip or now - due <= Streams.MAX_LATE_S:
                yield stride
            elif self.window > warned_at + Streams.WARNING_GAP_WINDOWS:
                time_s = time_of(self.window, self._band)
                warn(f"at {time_s:.1f} s: fell behind the audio, so skipping windows.")
                warned_at = self.window
            asked = time.monotonic()
