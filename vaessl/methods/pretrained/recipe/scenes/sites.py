"""A random device in a random place, and each kind of sound that it may hear there."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy.fft
from numpy.random import Generator
from scipy.signal import resample_poly

from vaessl.core import angles
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.methods.pretrained.recipe.scenes.devices import RESPONSE_SAMPLES, RandomDevice
from vaessl.methods.pretrained.recipe.scenes.rooms import RandomOutdoors, RandomRoom
from vaessl.simulation import sounds
from vaessl.simulation.fields import COHERENCE_HZ, USUAL_DB, Directivity, blended, with_coherence
from vaessl.simulation.sounds import amplitude

_LOWER_RATES = ((1, 2), (1, 2), (1, 2), (1, 2), (2, 3), (3, 4), (3, 8))


class RandomSite:
    """Each sound is a spectrum for each microphone, at a level of 1.

    Sounds are periodic, and so are `size` samples long, to leave room for their echoes.
    """

    def __init__(
        self,
        device: RandomDevice,
        is_outdoors: bool,
        samples: int,
        voices: Sequence[np.ndarray],
        rng: Generator,
    ) -> None:
        self.device, self.samples, self.voices, self._rng = device, samples, voices, rng
        self.room = RandomOutdoors(rng) if is_outdoors else RandomRoom(device, rng)
        self.size = scipy.fft.next_fast_len(samples + RESPONSE_SAMPLES, real=True)
        self.hertz = scipy.fft.rfftfreq(self.size, 1 / SAMPLE_RATE_HZ).astype(np.float32)

    def response(self, position: np.ndarray, is_talker: bool = False) -> np.ndarray:
        """A talker mostly faces the array, but may face anywhere."""
        rng, (points_m, gains, leaving) = self._rng, self.room.images(position)

        def spectra(gains: np.ndarray) -> np.ndarray:
            return scipy.fft.rfft(self.device.responses(points_m, gains).astype("f4"), self.size)

        if not is_talker:
            return spectra(gains)
        turn_deg = rng.uniform(-1, 1) * rng.choice([60, 180], p=[0.7, 0.3])
        facing = angles.direction(angles.azimuth_of(-position) + turn_deg)
        bass, treble = (
            spectra(gains * Directivity(tuple(facing), front_to_back_db).gains(leaving))
            for front_to_back_db in rng.uniform(0.4, 1.3) * USUAL_DB
        )
        return blended(bass, treble, self.hertz)

    def heard(self, signal: np.ndarray, response: np.ndarray) -> np.ndarray:
        return at_unit_level(response * scipy.fft.rfft(signal.astype(np.float32)))

    def fan(self, position: np.ndarray, is_even: bool = False) -> np.ndarray:
        rng = self._rng
        noise = sounds.noise(self.size, rng)
        noise = noise * sounds.gusts(self.size, rng, 0 if is_even else rng.choice([0, 0, 1.5]))
        return self.heard(noise, self.response(position) * sounds.random_slope(self.hertz, rng))

    def distant_talk(self, places: int | np.integer, voices_each: int | np.integer) -> np.ndarray:
        talks = (
            self.heard(self._talk(voices_each), self.response(self.room.place(is_far=True)))
            for _ in range(places)
        )
        return at_unit_level(reduce(np.add, (t * amplitude(self._rng.normal(0, 2)) for t in talks)))

    def babble(self) -> np.ndarray:
        """A few of the crowd can be placed. The rest is a murmur from all round."""
        rng = self._rng
        each = [self._talk(5) for _ in range(self.device.array.microphones)]
        murmur = self._diffuse(at_unit_level(scipy.fft.rfft(each), axis=1))
        placed = self.distant_talk(rng.integers(2, 6), rng.integers(1, 3))
        return at_unit_level(placed + murmur * amplitude(rng.uniform(-6, 6)))

    def from_all_round(self, gusts_db: float) -> np.ndarray:
        rumble = sounds.random_slope(self.hertz, self._rng) ** self._rng.uniform(1, 2)
        return at_unit_level(self._diffuse(self._independent(gusts_db)) * rumble)

    def wind(self) -> np.ndarray:
        corner_hz = self._rng.uniform(40, 300)
        return at_unit_level(self._independent(6) / (1 + (self.hertz / corner_hz) ** 2))

    def hum(self) -> np.ndarray:
        """Through the air, or through the wires and so alike in all channels."""
        hum = self.heard(sounds.hum(self.size, self._rng), self.response(self.room.place()))
        return hum[: self._rng.choice([1, len(hum)])]

    def hiss(self) -> np.ndarray:
        colour = sounds.random_slope(self.hertz, self._rng) if self._rng.random() < 0.3 else 1
        return at_unit_level(self._independent(0) * colour)

    def recorded(self, spectra: np.ndarray, share_at_a_lower_rate: float) -> np.ndarray:
        """Samples of shape (samples, microphones), with what a recorder may do to them."""
        rng, hertz = self._rng, self.hertz
        if rng.random() < 0.08:
            order = rng.choice([12, 40])
            spectra = spectra / (1 + (hertz / rng.uniform(1500, 7000)).clip(max=2) ** order)
        if rng.random() < 0.1:
            spectra = spectra * (hertz > rng.uniform(100, 500))
        audio = self.samples_of(spectra)
        if rng.random() < share_at_a_lower_rate:  # With the aliases of an ordinary resampler.
            up, down = _LOWER_RATES[rng.integers(len(_LOWER_RATES))]
            taper = ("kaiser", rng.choice([5, rng.uniform(4, 12)]))
            lower = resample_poly(audio, up, down, window=taper)
            audio = resample_poly(lower, down, up, window=taper)[: self.samples]
        audio *= amplitude(rng.normal(0, 2, len(spectra)))
        steps = amplitude(rng.uniform(60, 90)) / np.abs(audio).max()
        return (np.round(audio * steps) / 2**15).astype(np.float32)

    def samples_of(self, spectra: np.ndarray) -> np.ndarray:
        """From (microphones, frequencies) to (samples, microphones)."""
        return scipy.fft.irfft(spectra, self.size)[:, -self.samples :].T

    def _talk(self, voices: int | np.integer) -> np.ndarray:
        chosen = (self.voices[n] for n in self._rng.integers(len(self.voices), size=voices))
        stretches = [sounds.stretch_of(voice, self.size, self._rng) for voice in chosen]
        return np.sum([each / (each.std() + 1e-9) for each in stretches], axis=0)

    def _independent(self, gusts_db: float) -> np.ndarray:
        rng = self._rng
        white = rng.standard_normal((self.device.array.microphones, self.size), np.float32)
        return scipy.fft.rfft(white * sounds.gusts(self.size, rng, gusts_db) if gusts_db else white)

    def _diffuse(self, independent: np.ndarray) -> np.ndarray:
        """Of a few sources or of many, all round."""
        rng = self._rng
        ways = rng.normal(size=(rng.choice([15, 50, 150]), 3)) * [1, 1, rng.uniform(0.2, 1)]
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        by_bin = self.device.plane_waves(ways, COHERENCE_HZ).transpose(2, 0, 1).astype(complex)
        return at_unit_level(with_coherence(independent, by_bin @ by_bin.conj().mT))


def at_unit_level(spectra: np.ndarray, axis: int | None = None) -> np.ndarray:
    power = np.mean(spectra.real**2 + spectra.imag**2, axis=axis, keepdims=True)
    return spectra * (1 / (np.sqrt(power) + 1e-12))
