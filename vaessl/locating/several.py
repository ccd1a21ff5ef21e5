"""Several sources, each with a belief of its own.

Talkers seldom begin a sound in the same few milliseconds and the same band. So each such moment is
taken to come from one of the known sources, or from anywhere. A source is heard where it explains
moments that the others do not, and a new one is born where unexplained moments agree.
"""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.geometry import angles
from vaessl.geometry.array import Array
from vaessl.locating.found import APART_DEG, Found, Names
from vaessl.locating.smoothing import LAG, Belief, Motion
from vaessl.methods.posterior import azimuths_of, mass_near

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


class _Source:
    def __init__(self, name: int, array: Array, azimuth_deg: float) -> None:
        self.name, self.azimuth_deg, self._arc_deg = name, azimuth_deg, array.arc_deg
        start = np.exp(-((angles.distance(array.arc_deg, azimuth_deg) / APART_DEG) ** 2))
        self.belief = Belief(array, start, _MOTION)
        self.nats = [0.0] * _HOLD
        """How clearly it was heard in each waiting window, and in the few before them."""
        self.silent_for, self.together_for = _HOLD + 1, 0

    def expect(self, moments: np.ndarray) -> np.ndarray:
        """Go to the next window, and return how well the source explains each of its moments."""
        expected = self.belief.advance()
        self._expected = expected / expected.sum()
        return _ODDS * moments @ self._expected * self.is_followed

    @property
    def is_followed(self) -> bool:
        """Of two that have long stood together, the younger is given up."""
        return self.together_for < _KEPT_TOGETHER

    def hear(
        self, moments: np.ndarray, by_others: np.ndarray, speaking_deg: list[float]
    ) -> np.ndarray:
        """Return how firmly it claims each moment against a newcomer."""
        # Beyond its reach, a sound is somebody else's, however clear it is.
        reach = self._expected > _REACH * self._expected.max()
        away_deg = angles.distance(self._arc_deg, self.azimuth_deg)
        if self.silent_for:
            for other_deg in speaking_deg:
                reach &= away_deg < angles.distance(self._arc_deg, other_deg)
        reach |= away_deg <= APART_DEG
        gain = _gain(moments[:, reach], by_others) * self.is_followed
        likelihood = np.zeros_like(self._expected)
        likelihood[reach] = np.exp(np.clip(_SHARE_OF_NEWS * gain, -30, 30))
        nats = float(np.log(self._expected @ likelihood)) / _SHARE_OF_NEWS
        is_heard = nats > (_RETURN_NATS if self.silent_for > _HOLD else _HEARD_NATS)
        self.nats.append(nats * is_heard)
        place = self.belief.hear(1 + likelihood)  # It may be silent.
        self.azimuth_deg = self._arc_deg[place.argmax()]
        self.silent_for = 0 if is_heard else self.silent_for + 1
        return _CLAIM * moments @ place * self.is_followed

    def taken(self, array: Array, keep: int, lead: int) -> np.ndarray:
        """Rows of strength, name, azimuth and confidence; the strength is 0 where it is silent."""
        posteriors = self.belief.posteriors(keep)
        nats = np.array(self.nats + [0] * lead)
        del self.nats[: len(posteriors)]
        strength = np.convolve(nats, np.ones(_HOLD + 1 + lead), "valid")[: len(posteriors)]
        if not strength.any():
            return np.zeros((len(posteriors), 4))
        azimuth_deg = azimuths_of(posteriors, array)
        confidence = mass_near(posteriors, azimuth_deg, array) * -np.expm1(-strength / _SURE_NATS)
        return np.stack(np.broadcast_arrays(strength, self.name, azimuth_deg, confidence), axis=1)


def _gain(moments: np.ndarray, by_others: np.ndarray) -> np.ndarray:
    """For each azimuth, the nats that one more source there would explain."""
    rest = 1 + by_others[:, None]
    return np.log((rest + _ODDS * moments) / (rest + _ODDS)).sum(axis=0)


class _Scene:
    def __init__(self, array: Array) -> None:
        self._array, self._names = array, Names()
        self._sources: list[_Source] = []
        self._past: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=LAG)
        self._unexplained = np.zeros(len(array.arc_deg))
        self.waiting = 0

    def hear(self, moments: np.ndarray) -> None:
        """`moments` holds each one's likelihood of each azimuth, with a mean of 1."""
        each = [source.expect(moments) for source in self._sources]
        by_all = sum(each, np.zeros(len(moments), np.float32))
        claimed = np.zeros_like(by_all)
        speaking_deg = [source.azimuth_deg for source in self._sources if not source.silent_for]
        for source, own in zip(self._sources, each, strict=True):
            claimed += source.hear(moments, np.maximum(by_all - own, 0), speaking_deg)
        self._past.append((moments, claimed))
        self.waiting += 1

        self._unexplained = np.maximum(
            _BIRTH_MEMORY * self._unexplained + _gain(moments, claimed), 0
        )
        followed: list[float] = []
        for source in filter(lambda source: source.is_followed, self._sources):
            is_close = (angles.distance(followed, source.azimuth_deg) < APART_DEG).any()
            source.together_for = source.together_for + 1 if is_close else 0
            followed.append(source.azimuth_deg)
            self._unexplained *= angles.distance(self._array.arc_deg, followed[-1]) > APART_DEG
        is_quiet = all(source.silent_for > 2 * _HOLD for source in self._sources)
        needed = _BIRTH_IN_SILENCE_NATS if is_quiet else _BIRTH_NATS
        if self._unexplained.max() > needed and len(followed) < _MOST_FOLLOWED:
            self._give_birth(self._array.arc_deg[self._unexplained.argmax()])

    def _give_birth(self, azimuth_deg: float) -> None:
        """It hears the last seconds again, so that in a file its first words are not lost."""
        name = self._names.of(azimuth_deg, in_use=[source.name for source in self._sources])
        source = _Source(name, self._array, azimuth_deg)
        for number, (moments, by_others) in enumerate(self._past):
            if number >= len(self._past) - 2:  # What it was born of needs no second proof.
                source.silent_for = 0
            source.expect(moments)
            by_others += source.hear(moments, by_others, [])
        source.taken(self._array, self.waiting, 0)
        self._sources.append(source)
        self._unexplained[:] = 0
        for moments, claimed in self._past:
            self._unexplained = np.maximum(
                _BIRTH_MEMORY * self._unexplained + _gain(moments, claimed), 0
            )

    def taken(self, keep: int, lead: int, most: int) -> Found:
        windows, self.waiting = self.waiting - keep, keep
        table = np.zeros((windows, len(self._sources) + most, 4))
        for column, source in enumerate(self._sources):
            rows = source.taken(self._array, keep, lead)
            table[windows - len(rows) :, column] = rows
            if len(rows) and rows[-1, 0]:
                self._names.remember(source.name, rows[-1, 2])
        self._sources = [source for source in self._sources if source.silent_for < _KEPT_SILENT]
        strength, names, azimuth_deg, confidence = np.moveaxis(table, 2, 0)
        return Found.strongest(strength, names, azimuth_deg, confidence, most)


def several_sources(
    lots: Iterable[np.ndarray], array: Array, most: int, lag: int
) -> Iterator[Found]:
    """From lots of shape (windows, moments, azimuths) to at most `most` sources a window."""
    scene, lead = _Scene(array), min(_LEAD, lag)
    for lot in lots:
        for moments in lot:
            scene.hear(moments)
            if scene.waiting > 2 * lag:
                yield scene.taken(lag, lead, most)
    if scene.waiting:
        yield scene.taken(0, lead, most)
