"""An offset or mains hum leaks through the taper into every bin, so it is taken out first."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.conventions import SAMPLE_RATE_HZ

_RUMBLE_HZ, _PASS_HZ = 70, 110
_SEGMENT = 2048
_TAPER = np.hanning(_SEGMENT).astype(np.float32)
_MAINS_HZ = np.array([50, 60])
_TIMES_THE_REST = 3


class RumbleFilter:
    """Audio passes unchanged, until rumble outweighs all else in some stretch of it."""

    def __init__(self, tested_every: int = 1) -> None:
        self.is_on, self._tested_every = False, tested_every

    def passing(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        remaining = iter(blocks)
        for number, block in enumerate(remaining):
            if number % self._tested_every == 0 and _rumbles(block):
                self.is_on = True
                yield from _high_passed(block, remaining)
            else:
                yield block


def _rumbles(block: np.ndarray) -> bool:
    segments = block[: len(block) // _SEGMENT * _SEGMENT].reshape(-1, _SEGMENT, block.shape[1])
    power = np.abs(np.fft.rfft(segments[::4].swapaxes(1, 2) * _TAPER)).astype(float) ** 2
    low, rest = (
        part.sum(axis=(1, 2))
        for part in np.split(power, [_RUMBLE_HZ * _SEGMENT // SAMPLE_RATE_HZ + 2], axis=2)
    )
    return bool(np.sum(low > _TIMES_THE_REST * rest) > len(low) // 8)


def _high_passed(first: np.ndarray, others: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    import scipy.signal  # It takes a second to load.

    sections = scipy.signal.ellip(7, 0.5, 80, _PASS_HZ, "highpass", output="sos", fs=SAMPLE_RATE_HZ)
    state = np.zeros((len(sections), 2, first.shape[1]))
    state = scipy.signal.sosfilt(sections, _lead_in(first[: 2 * _SEGMENT]), 0, state)[1]
    for block in itertools.chain([first], filter(len, others)):
        filtered, state = scipy.signal.sosfilt(sections, block, 0, state)
        yield filtered.astype(np.float32)


def _lead_in(start: np.ndarray) -> np.ndarray:
    """A second to settle the filter on, or its start would sound as a thump.

    Mains hum is carried on backwards, and the rest is mirrored.
    """
    time_s = np.arange(-SAMPLE_RATE_HZ, len(start))[:, None] / SAMPLE_RATE_HZ
    phase = 2 * np.pi * time_s * _MAINS_HZ
    waves = np.hstack([np.ones_like(time_s), np.cos(phase), np.sin(phase)])
    waves = np.hstack([waves, waves * time_s])  # The mains are never quite on pitch.
    before, during = np.split(
        waves @ np.linalg.lstsq(waves[SAMPLE_RATE_HZ:], start)[0], [SAMPLE_RATE_HZ]
    )
    rest = start - during
    mirrored = 2 * rest[0] - rest[:0:-1]
    return before + np.pad(mirrored, [(SAMPLE_RATE_HZ - len(mirrored), 0), (0, 0)], "edge")
