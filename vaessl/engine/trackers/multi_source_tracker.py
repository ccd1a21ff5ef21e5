"""Several sources, each with a tracker of its own, by probabilistic data association.

Talkers seldom begin a sound in the same few milliseconds. So each time step t is taken to come from
one of the known sources, or from anywhere. With L for its likelihood map, and R for how well the
other sources explain it, one more source at azimuth θ gains

    Σₜ log [(1 + Rₜ + odds · Lₜ(θ)) / (1 + Rₜ + odds)].

A source is heard where that is large near it, and a new one is born where it is large elsewhere.
"""

import functools
import itertools
from collections import deque
from typing import NamedTuple

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.tracks.table import Tracks
from vaessl.engine.buffers import Queue
from vaessl.engine.steering.masking import weights_of_time_steps
from vaessl.engine.steering.posterior import azimuths_of, mass_near, softmax
from vaessl.engine.trackers.sources import strongest_sources
from vaessl.engine.trackers.tracker import OneSource, Tracker
from vaessl.engine.tuning import Association, Births

# A source claims a time step that it explains twice as well as chance.
_CLAIMED = 2 * Association.ODDS_AGAINST_NEWCOMER


class _Window(NamedTuple):
    """Its time steps' likelihoods, with a mean of 1, and how much each step counts."""

    maps: np.ndarray
    weights: np.ndarray
    most_claimed: float = 0
    """The time steps that its most heard source claims."""

    def claimed_by(self, claims: np.ndarray) -> "_Window":
        steps = float(self.weights @ (claims > _CLAIMED))
        return self._replace(most_claimed=max(self.most_claimed, steps))

    def gain(self, by_others: np.ndarray) -> np.ndarray:
        """For each azimuth, the nats that one more source there would explain."""
        rest = (1 + by_others) / Association.ODDS
        both = self.maps + rest[:, None]
        return self.weights @ np.log(both, out=both) - self.weights @ np.log1p(rest)


@functools.lru_cache(maxsize=4)
def _distances_deg(array: Array) -> np.ndarray:
    return angles.distance(array.arc_deg[:, None], array.arc_deg)


class _Track:
    """Its place is an index into the array's arc."""

    _numbers = itertools.count(1)

    def __init__(self, array: Array, place: int) -> None:
        self.id, self.place, self._apart_deg = next(self._numbers), place, _distances_deg(array)
        self._tracker = Tracker(
            array,
            np.exp(-((self._apart_deg[place] / Association.APART_DEG) ** 2)),
            Association.MOTION,
        )
        self._nats = [0.0] * Association.HOLD_WINDOWS
        """How clearly it was heard in each waiting window, and in the few before them."""
        self.silent_for, self.together_for = Association.HOLD_WINDOWS + 1, 0

    @property
    def is_alive(self) -> bool:
        """Of two that have long stood together, the younger is given up."""
        return self.together_for < Association.KEPT_TOGETHER_WINDOWS

    def predict(self, window: _Window) -> np.ndarray:
        """Go to the next window, and return how well the source explains each of its time steps."""
        self._tracker.predict()
        self._expected = self._tracker.azimuths
        return window.maps @ self._expected * (Association.ODDS * self.is_alive)

    def update(self, window: _Window, by_others: np.ndarray, speaking: list[int]) -> np.ndarray:
        """Return how firmly it claims each time step against a newcomer."""
        # Outside its gate, a sound is somebody else's, however clear it is.
        in_gate = self._expected > Association.GATE * self._expected.max()
        away_deg = self._apart_deg[self.place]
        for other in speaking if self.silent_for else ():
            in_gate &= away_deg < self._apart_deg[other]
        in_gate |= away_deg <= Association.APART_DEG
        gain = window.gain(by_others) * (Association.TEMPERING * self.is_alive)
        likelihood = np.exp(np.minimum(gain, 30)) * in_gate
        nats = float(np.log(self._expected @ likelihood + 1e-30)) / Association.TEMPERING
        is_heard = nats > (
            Association.RETURN_NATS
            if self.silent_for > Association.HOLD_WINDOWS
            else Association.HEARD_NATS
        )
        self._nats.append(nats * is_heard)
        self.silent_for = 0 if is_heard else self.silent_for + 1
        self._tracker.update(1 + likelihood)  # It may be silent.
        posterior = self._tracker.azimuths
        self.place = int(posterior.argmax())
        return window.maps @ posterior * (Association.ODDS_AGAINST_NEWCOMER * self.is_alive)

    def smooth(self, keep: int, lead: int) -> tuple[np.ndarray, np.ndarray]:
        """The strength and posterior of each waiting window but the last `keep`. Silence is 0."""
        posteriors = self._tracker.smooth(keep)
        nats = self._nats + [0] * lead
        del self._nats[: len(posteriors)]
        strength = [
            sum(nats[n : n + Association.HOLD_WINDOWS + 1 + lead]) for n in range(len(posteriors))
        ]
        return np.array(strength), posteriors


class _Tracks:
    def __init__(self, array: Array, births: Births) -> None:
        self._array, self._apart_deg, self._births = array, _distances_deg(array), births
        self._sources: list[_Track] = []
        self._past: deque[tuple[_Window, np.ndarray]] = deque(maxlen=Association.REPLAYED_WINDOWS)
        self._unexplained = np.zeros(len(array.arc_deg))
        self.waiting = 0

    def update(self, window: _Window, steady_place: int | None) -> None:
        """A steady source explains time steps as any known one does, but is not reported here."""
        by_steady = np.zeros(len(window.maps), np.float32)
        if steady_place is not None:
            by_steady = window.maps[:, self._apart_deg[steady_place] <= Association.APART_DEG].max(
                axis=1
            )
        each = [source.predict(window) for source in self._sources]
        by_all = sum(each, by_steady * Association.ODDS)
        claimed = by_steady * Association.ODDS_AGAINST_NEWCOMER
        speaking = [source.place for source in self._sources if not source.silent_for]
        for source, own in zip(self._sources, each, strict=True):
            claimed += (claims := source.update(window, np.maximum(by_all - own, 0), speaking))
            window = window.claimed_by(claims)
        self._past.append((window, claimed))
        self.waiting += 1

        self._add_unexplained(window, claimed)
        alive: list[int] = []
        for source in filter(lambda source: source.is_alive, self._sources):
            away_deg = self._apart_deg[source.place]
            is_close = any(away_deg[older] < Association.APART_DEG for older in alive)
            source.together_for = source.together_for + 1 if is_close else 0
            alive.append(source.place)
            self._unexplained *= away_deg > Association.APART_DEG
        is_quiet = all(source.silent_for > 2 * Association.HOLD_WINDOWS for source in self._sources)
        needed = Association.BIRTH_IN_SILENCE_NATS if is_quiet else self._births.nats
        if self._unexplained.max() > needed and len(alive) < Association.MOST_TRACKS:
            self._give_birth(int(self._unexplained.argmax()))

    def pause(self, windows: int) -> None:
        self._unexplained *= self._births.memory**windows
        for source in self._sources:
            source.silent_for += windows

    def _add_unexplained(self, window: _Window, claimed: np.ndarray) -> None:
        echoes = self._births.echo_nats * window.most_claimed
        remembered = self._births.memory * self._unexplained
        self._unexplained = np.maximum(remembered + window.gain(claimed) - echoes, 0)

    def _give_birth(self, place: int) -> None:
        """It hears the last seconds again, so that in a file its first words are not lost."""
        self._sources.append(source := _Track(self._array, place))
        self._unexplained[:] = 0
        for number, (window, claimed) in enumerate(self._past):
            if number >= len(self._past) - 2:  # What it was born of needs no second proof.
                source.silent_for = 0
            source.predict(window)
            claimed += (claims := source.update(window, claimed, []))
            self._add_unexplained(window.claimed_by(claims), claimed)
        source.smooth(self.waiting, 0)

    def smooth(self, keep: int, lead: int, most: int) -> Tracks:
        windows, self.waiting = self.waiting - keep, keep
        # Sources by windows, with spare rows so that there are always `most`.
        strength, ids, azimuth_deg, confidence = np.zeros((4, len(self._sources) + most, windows))
        posteriors = []
        for row, source in enumerate(self._sources):
            own, posterior = source.smooth(keep, lead)
            strength[row, windows - len(own) :], ids[row] = own, source.id
            posteriors.append(posterior[own > 0])
        if (is_heard := strength > 0).any():
            heard = np.concatenate(posteriors)
            azimuth_deg[is_heard] = azimuths_of(heard, self._array)
            confidence[is_heard] = mass_near(heard, azimuth_deg[is_heard], self._array)
            confidence *= -np.expm1(-strength / Association.SURE_NATS)
        self._sources = [
            source
            for source in self._sources
            if source.silent_for < Association.KEPT_SILENT_WINDOWS
        ]
        candidates = Tracks.of(azimuth_deg.T, confidence.T, source=ids.T)
        return strongest_sources(strength.T, candidates, most)


def births_of(lookahead: int) -> Births:
    return Association.BIRTHS_WITH_LOOKAHEAD if lookahead else Association.BIRTHS


class SeveralSources:
    """As `OneSource`, which also answers wherever a sound is too faint or brief for any track."""

    def __init__(self, array: Array, most: int, lookahead: int) -> None:
        births, self._weights = births_of(lookahead), weights_of_time_steps(lookahead)
        self._tracks, self._alone = _Tracks(array, births), OneSource(array, lookahead)
        self._found = Queue()
        self._most, self._lookahead = most, lookahead

    def __len__(self) -> int:
        return min(len(self._found), len(self._alone))

    def take(self, count: int) -> Tracks:
        found, alone = np.array(self._found.take(count)), np.array(self._alone.take(count))
        is_silent = np.isnan(Tracks(*found).azimuth_deg[:, 0])
        found[..., 0] = np.where(is_silent, alone[..., 0], found[..., 0])
        return Tracks(*found)

    def add(self, maps: np.ndarray, steps: np.ndarray, steady_place: int | None) -> None:
        """`steps` are log-likelihood maps of shape (windows, time steps, azimuths)."""
        self._alone.add(maps)
        for likelihoods in softmax(Association.SHARPENING * steps) * maps.shape[1]:
            self._tracks.update(_Window(likelihoods, self._weights), steady_place)
            if self._tracks.waiting > 2 * self._lookahead:
                self._locate(keep=self._lookahead)

    def pause(self, windows: int) -> None:
        self._alone.pause(windows)
        self._tracks.pause(windows)

    def finish(self) -> None:
        self._alone.finish()
        if self._tracks.waiting:
            self._locate(keep=0)

    def _locate(self, keep: int) -> None:
        lead = min(Association.LEAD_WINDOWS, self._lookahead)
        self._found.put(*self._tracks.smooth(keep, lead, self._most))
