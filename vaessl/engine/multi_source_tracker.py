"""Several sources, each with a belief of its own.

Talkers seldom begin a sound in the same few milliseconds. So each such moment is taken to come
from one of the known sources, or from anywhere. A source is heard where it explains moments that
the others do not, and a new one is born where unexplained moments agree.
"""

import functools
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.engine.sources import APART_DEG, SourceIds, WindowSources
from vaessl.engine.tracker import LAG, Motion, Tracker
from vaessl.geometry import angles
from vaessl.geometry.array import Array
from vaessl.methods.steered.posterior import azimuths_of, mass_near

# A source that is slow to follow would leave its own sound unexplained, and be born again.
_MOTION = Motion(starts=2e-2, stops=2e-2, drift_deg=3.5, jumps=0)
# How often a moment is a given source's, against anywhere; and the same against a newcomer.
_ODDS, _CLAIM = 1.5, 10.0
# Each moment lies in two windows, and echoes repeat it.
_SHARE_OF_NEWS = 0.5
_BIRTH_NATS, _BIRTH_MEMORY = 14.0, 0.9
# Out of silence, a sound is nobody's echo, and may be as brief as a clap.
_BIRTH_IN_SILENCE_NATS = 7.0
# To go on being heard, to be heard after a pause, and to be sure.
_HEARD_NATS, _RETURN_NATS, _SURE_NATS = 0.7, 3.0, 6.0
# In windows. Sound in a window's first sample is then reported for 0.39 s.
_HOLD, _LEAD = 2, 1
_KEPT_SILENT, _KEPT_TOGETHER = 80, 16
_MOST_FOLLOWED = 12
_REACH = 1e-3


@functools.lru_cache(maxsize=4)
def _distances_deg(array: Array) -> np.ndarray:
    return angles.distance(array.arc_deg[:, None], array.arc_deg)


def _gain(moments: np.ndarray, by_others: np.ndarray) -> np.ndarray:
    """For each azimuth, the nats that one more source there would explain."""
    rest = 1 + by_others[:, None]
    return np.log((rest + _ODDS * moments) / (rest + _ODDS)).sum(axis=0)


class _Source:
    """Its place is an index into the array's arc."""

    def __init__(self, name: int, array: Array, place: int) -> None:
        self.name, self.place, self._apart_deg = name, place, _distances_deg(array)
        self._belief = Tracker(array, np.exp(-((self._apart_deg[place] / APART_DEG) ** 2)), _MOTION)
        self._nats = [0.0] * _HOLD
        """How clearly it was heard in each waiting window, and in the few before them."""
        self.silent_for, self.together_for = _HOLD + 1, 0

    @property
    def is_followed(self) -> bool:
        """Of two that have long stood together, the younger is given up."""
        return self.together_for < _KEPT_TOGETHER

    def expect(self, moments: np.ndarray) -> np.ndarray:
        """Go to the next window, and return how well the source explains each of its moments."""
        expected = self._belief.advance()
        self._expected = expected / expected.sum()
        return moments @ self._expected * (_ODDS * self.is_followed)

    def hear(self, moments: np.ndarray, by_others: np.ndarray, speaking: list[int]) -> np.ndarray:
        """Return how firmly it claims each moment against a newcomer."""
        # Beyond its reach, a sound is somebody else's, however clear it is.
        reach = self._expected > _REACH * self._expected.max()
        away_deg = self._apart_deg[self.place]
        for other in speaking if self.silent_for else ():
            reach &= away_deg < self._apart_deg[other]
        reach |= away_deg <= APART_DEG
        gain = _gain(moments[:, reach], by_others) * (_SHARE_OF_NEWS * self.is_followed)
        likelihood = np.zeros_like(self._expected)
        likelihood[reach] = np.exp(np.minimum(gain, 30))
        nats = float(np.log(self._expected @ likelihood + 1e-30)) / _SHARE_OF_NEWS
        is_heard = nats > (_RETURN_NATS if self.silent_for > _HOLD else _HEARD_NATS)
        self._nats.append(nats * is_heard)
        self.silent_for = 0 if is_heard else self.silent_for + 1
        believed = self._belief.hear(1 + likelihood)  # It may be silent.
        self.place = int(believed.argmax())
        return moments @ believed * (_CLAIM * self.is_followed)

    def taken(self, keep: int, lead: int) -> tuple[np.ndarray, np.ndarray]:
        """The strength and posterior of each waiting window but the last `keep`. Silence is 0."""
        posteriors = self._belief.posteriors(keep)
        nats = self._nats + [0] * lead
        del self._nats[: len(posteriors)]
        strength = [sum(nats[n : n + _HOLD + 1 + lead]) for n in range(len(posteriors))]
        return np.array(strength), posteriors


class _Scene:
    def __init__(self, array: Array) -> None:
        self._array, self._apart_deg, self._names = array, _distances_deg(array), SourceIds()
        self._sources: list[_Source] = []
        self._past: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=LAG)
        self._unexplained = np.zeros(len(array.arc_deg))
        self.waiting = 0

    def hear(self, moments: np.ndarray) -> None:
        """`moments` holds each one's likelihood of each azimuth, with a mean of 1."""
        each = [source.expect(moments) for source in self._sources]
        by_all = sum(each, np.zeros(len(moments), np.float32))
        claimed = np.zeros_like(by_all)
        speaking = [source.place for source in self._sources if not source.silent_for]
        for source, own in zip(self._sources, each, strict=True):
            claimed += source.hear(moments, np.maximum(by_all - own, 0), speaking)
        self._past.append((moments, claimed))
        self.waiting += 1

        self._add_unexplained(moments, claimed)
        followed: list[int] = []
        for source in filter(lambda source: source.is_followed, self._sources):
            away_deg = self._apart_deg[source.place]
            is_close = any(away_deg[older] < APART_DEG for older in followed)
            source.together_for = source.together_for + 1 if is_close else 0
            followed.append(source.place)
            self._unexplained *= away_deg > APART_DEG
        is_quiet = all(source.silent_for > 2 * _HOLD for source in self._sources)
        needed = _BIRTH_IN_SILENCE_NATS if is_quiet else _BIRTH_NATS
        if self._unexplained.max() > needed and len(followed) < _MOST_FOLLOWED:
            self._give_birth(int(self._unexplained.argmax()))

    def _add_unexplained(self, moments: np.ndarray, claimed: np.ndarray) -> None:
        remembered = _BIRTH_MEMORY * self._unexplained
        self._unexplained = np.maximum(remembered + _gain(moments, claimed), 0)

    def _give_birth(self, place: int) -> None:
        """It hears the last seconds again, so that in a file its first words are not lost."""
        name = self._names.of(self._array.arc_deg[place], [known.name for known in self._sources])
        self._sources.append(source := _Source(name, self._array, place))
        self._unexplained[:] = 0
        for number, (moments, claimed) in enumerate(self._past):
            if number >= len(self._past) - 2:  # What it was born of needs no second proof.
                source.silent_for = 0
            source.expect(moments)
            claimed += source.hear(moments, claimed, [])
            self._add_unexplained(moments, claimed)
        source.taken(self.waiting, 0)

    def taken(self, keep: int, lead: int, most: int) -> WindowSources:
        windows, self.waiting = self.waiting - keep, keep
        # Sources by windows, with spare rows so that there are always `most`.
        strength, names, azimuth_deg, confidence = np.zeros((4, len(self._sources) + most, windows))
        posteriors = []
        for row, source in enumerate(self._sources):
            own, believed = source.taken(keep, lead)
            strength[row, windows - len(own) :], names[row] = own, source.name
            posteriors.append(believed[own > 0])
            if own.any():
                self._names.remember(source.name, self._array.arc_deg[source.place])
        if (is_heard := strength > 0).any():
            heard = np.concatenate(posteriors)
            azimuth_deg[is_heard] = azimuths_of(heard, self._array)
            confidence[is_heard] = mass_near(heard, azimuth_deg[is_heard], self._array)
            confidence *= -np.expm1(-strength / _SURE_NATS)
        self._sources = [source for source in self._sources if source.silent_for < _KEPT_SILENT]
        return WindowSources.strongest(strength.T, names.T, azimuth_deg.T, confidence.T, most)


def several_sources(
    lots: Iterable[np.ndarray], array: Array, most: int, lag: int
) -> Iterator[WindowSources]:
    """From lots of shape (windows, moments, azimuths) to at most `most` sources a window."""
    scene, lead = _Scene(array), min(_LEAD, lag)
    for lot in lots:
        for moments in lot:
            scene.hear(moments)
            if scene.waiting > 2 * lag:
                yield scene.taken(lag, lead, most)
    if scene.waiting:
        yield scene.taken(0, lead, most)
