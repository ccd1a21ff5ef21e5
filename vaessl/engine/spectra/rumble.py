"""An offset or mains hum leaks through the taper into every bin, so it is taken out first."""

import functools
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.engine.tuning import Rumble

# An elliptic high-pass of order 7: flat within 0.5 dB from 110 Hz, and 80 dB down below 65 Hz.
SECTIONS = (
    (0.8918977498658952, -0.8918977498658952, 0.0, 1.0, -0.8644590904383407, 0.0),
    (1.0, -1.9998082767592518, 0.9999999999999998, 1.0, -1.930748191543143, 0.9363809826822753),
    (1.0, -1.9994472590987016, 1.0000000000000002, 1.0, -1.9816825658894939, 0.9841623662076874),
    (1.0, -1.9992145996214266, 1.0000000000000002, 1.0, -1.9945807683474561, 0.9964185657888729),
)
# The same, an octave higher.
DOUBLED_SECTIONS = (
    (0.7967380754202412, -0.7967380754202412, 0.0, 1.0, -0.7460200338810344, 0.0),
    (1.0, -1.9992325013106425, 0.9999999999999998, 1.0, -1.855367128670099, 0.8771342172538686),
    (1.0, -1.9977878896945371, 1.0, 1.0, -1.95878490836976, 0.9686171319702672),
    (1.0, -1.996857317952954, 1.0000000000000004, 1.0, -1.985521664136265, 0.9928564501300462),
)
Sections = tuple[tuple[float, ...], ...]
_STATES, _RUN = 2 * len(SECTIONS), 64
_SEGMENT = 2048
_TAPER = np.hanning(_SEGMENT).astype(np.float32)
_MAINS_BINS, _DOUBLED_BINS = (
    hertz * _SEGMENT // SAMPLE_RATE_HZ + 2 for hertz in (Rumble.BELOW_HZ, Rumble.DOUBLED_BELOW_HZ)
)
_MAINS_HZ = np.array([50, 60, 100, 120])


class RumbleFilter:
    """Audio passes unchanged, until rumble outweighs all else in some stretch of it."""

    def __init__(self, tested_every: int = 1) -> None:
        self.is_on, self._tested_every = False, tested_every

    def passing(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        remaining = iter(blocks)
        for number, block in enumerate(remaining):
            if number % self._tested_every == 0 and (sections := _filter_for(block)):
                self.is_on = True
                yield from _high_passed(block, remaining, sections)
            else:
                yield block


def _filter_for(block: np.ndarray) -> Sections | None:
    segments = block[: len(block) // _SEGMENT * _SEGMENT].T.reshape(block.shape[1], -1, _SEGMENT)
    tapered = segments[:, ::4] * _TAPER
    power = (np.abs((tapered @ _lowest_bins()).view(np.complex64)) ** 2).sum(axis=0)
    mains, doubled = power[:, :_MAINS_BINS].sum(axis=1), power[:, _MAINS_BINS:].sum(axis=1)
    # By Parseval's theorem, which costs far less than the other bins would.
    rest = (np.vecdot(tapered, tapered).sum(axis=0) / _SEGMENT + power[:, 0]) / 2 - mains - doubled
    if np.sum(doubled > Rumble.DOUBLED_TIMES_THE_REST * rest + mains / 100) > len(rest) // 8:
        return DOUBLED_SECTIONS
    is_mains = np.sum(mains > Rumble.TIMES_THE_REST * (doubled + rest)) > len(rest) // 8
    return SECTIONS if is_mains else None


@functools.cache
def _lowest_bins() -> np.ndarray:
    """The first columns of the DFT's matrix, each as its real and its imaginary part."""
    turns = np.outer(np.arange(_SEGMENT, dtype="f4"), np.arange(_DOUBLED_BINS, dtype="f4"))
    return np.exp(turns * (-2j * np.pi / _SEGMENT)).view(np.float32) / _SEGMENT


def _high_passed(
    first: np.ndarray, others: Iterator[np.ndarray], sections: Sections
) -> Iterator[np.ndarray]:
    state = np.zeros((_STATES, first.shape[1]))
    hertz = _MAINS_HZ[: 2 if sections is SECTIONS else None]
    state = high_pass(_lead_in(first[: 2 * _SEGMENT], hertz), state, sections)[1]
    for block in itertools.chain([first], filter(len, others)):
        filtered, state = high_pass(block, state, sections)
        yield filtered.astype(np.float32)


def high_pass(
    audio: np.ndarray, state: np.ndarray, sections: Sections = SECTIONS
) -> tuple[np.ndarray, np.ndarray]:
    """The filtered (samples, channels), and the state to go on from, as SciPy's `sosfilt` gives."""
    filtered = []
    for first in range(0, len(audio), _RUN):
        run = audio[first : first + _RUN]
        both = _response(len(run), sections) @ np.concatenate([run, state])
        filtered.append(both[:-_STATES])
        state = both[-_STATES:]
    return np.concatenate(filtered), state


@functools.cache
def _response(samples: int, sections: Sections) -> np.ndarray:
    """The filter is linear, so one matrix takes samples and a state to output and next state."""
    rows = np.eye(samples + _STATES)
    states = rows[samples:].reshape(len(SECTIONS), 2, -1)
    for signal in rows[:samples]:
        for (b0, b1, b2, _, a1, a2), state in zip(sections, states, strict=True):
            out = b0 * signal + state[0]  # Direct form II, transposed.
            state[:] = b1 * signal - a1 * out + state[1], b2 * signal - a2 * out
            signal[:] = out
    return rows


def _lead_in(start: np.ndarray, hertz: np.ndarray) -> np.ndarray:
    """A second to settle the filter on, or its start would sound as a thump.

    Mains hum is carried on backwards, and the rest is mirrored.
    """
    time_s = np.arange(-SAMPLE_RATE_HZ, len(start))[:, None] / SAMPLE_RATE_HZ
    phase = 2 * np.pi * time_s * hertz
    waves = np.hstack([np.ones_like(time_s), np.cos(phase), np.sin(phase)])
    waves = np.hstack([waves, waves * time_s])  # The mains are never quite on pitch.
    before, during = np.split(
        waves @ np.linalg.lstsq(waves[SAMPLE_RATE_HZ:], start)[0], [SAMPLE_RATE_HZ]
    )
    rest = start - during
    mirrored = 2 * rest[0] - rest[:0:-1]
    return before + np.pad(mirrored, [(SAMPLE_RATE_HZ - len(mirrored), 0), (0, 0)], "edge")
