"""Random arrays, rooms and sounds, cheap enough to make new scenes for every training step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.random import Generator
from scipy.signal import resample_poly

from vaessl.acoustics import sounds
from vaessl.acoustics.diffuse import COHERENCE_HZ, with_coherence
from vaessl.acoustics.random_devices import RESPONSE_SAMPLES, RandomDevice
from vaessl.acoustics.random_rooms import RandomOutdoors, RandomRoom
from vaessl.acoustics.sounds import amplitude
from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.geometry import angles
from vaessl.geometry.array import Array

_LOWER_RATES = ((1, 2), (1, 2), (1, 2), (1, 2), (2, 3), (3, 4), (3, 8))
_SOURCES = {"speech": 0.62, "claps": 0.1, "notes": 0.04, "calls": 0.05, "noise": 0.09, "buzz": 0.1}


@dataclass(frozen=True)
class Scene:
    device: RandomDevice
    audio: np.ndarray
    """Shape (samples, microphones)."""
    azimuth_deg: float
    elevation_deg: float


def random_scene(
    voices: Sequence[np.ndarray], samples: int, rng: Generator, talker_beside_a_fan: bool = False
) -> Scene:
    """One source to find, with what may spoil it: echoes, other sounds, and the recorder."""
    device, kind = RandomDevice.drawn(rng), rng.choice(list(_SOURCES), p=list(_SOURCES.values()))
    kind = "speech" if talker_beside_a_fan else kind
    is_outdoors = rng.random() < (0.5 if kind in ("calls", "buzz") else 0.06)
    room = RandomOutdoors(rng) if is_outdoors else RandomRoom(rng)
    size = scipy.fft.next_fast_len(samples + RESPONSE_SAMPLES, real=True)
    hertz = scipy.fft.rfftfreq(size, 1 / SAMPLE_RATE_HZ).astype(np.float32)

    def heard(signal: np.ndarray, position: np.ndarray, colour: np.ndarray) -> np.ndarray:
        responses = scipy.fft.rfft(device.responses(*room.images(position)).astype("f4"), size)
        return _at_unit_level(responses * (scipy.fft.rfft(signal.astype(np.float32)) * colour))

    def independent(gusts_db: float) -> np.ndarray:
        white = rng.standard_normal((device.array.microphones, size), np.float32)
        return scipy.fft.rfft(white * sounds.gusts(size, rng, gusts_db) if gusts_db else white)

    is_speech, is_steady = kind == "speech", kind in ("noise", "buzz")
    signal = sounds.speech(voices, size, rng) if is_speech else getattr(sounds, kind)(size, rng)
    if is_speech and rng.random() < 0.15:  # A word or two, and a long pause.
        signal *= np.abs(np.arange(size) - size + samples * rng.uniform(0.2, 0.8)) < samples / 5
    colour = sounds.random_colour(hertz, rng, 0.15 if is_speech else 0.5)
    colour *= sounds.random_band(hertz, rng) if kind == "buzz" else 1
    spectra = heard(signal, position := room.place(device.array), colour)
    if talker_beside_a_fan or (not is_steady and rng.random() < 0.4):
        fan = heard(sounds.noise(size, rng), room.place(device.array), sounds.rumble(hertz, rng))
        spectra += fan * amplitude(-rng.uniform(-2, 14))
    elif rng.random() < 0.06:  # Nobody is there, so the best that the network can do is to doubt.
        spectra *= 0
    if rng.random() < 0.25 or is_outdoors or not spectra.any():
        from_all_round = _diffuse(independent(rng.choice([0, 2, 6])), device, rng)
        from_all_round *= sounds.rumble(hertz, rng) ** rng.uniform(1, 2)
        spectra += _at_unit_level(from_all_round) * amplitude(-rng.uniform(-8, 25))
    if is_outdoors and rng.random() < 0.6:
        wind = independent(6) / (1 + (hertz / rng.uniform(40, 300)) ** 2)
        spectra += _at_unit_level(wind) * amplitude(rng.uniform(-15, 15))
    if rng.random() < 0.06:  # Through the air, or through the wires and so alike in all channels.
        hum = heard(sounds.hum(size, rng), room.place(device.array), np.ones_like(hertz))
        spectra += hum[: rng.choice([1, len(hum)])] * amplitude(rng.uniform(-10, 22))
    hiss = independent(0) * (sounds.rumble(hertz, rng) if rng.random() < 0.3 else 1)
    spectra += _at_unit_level(hiss) * amplitude(-rng.triangular(3, 20, 45))
    audio = _as_recorded(spectra, hertz, samples, rng)
    elevation_deg = np.degrees(np.arcsin(position[2] / np.linalg.norm(position)))
    return Scene(device, audio, _azimuth_heard(device.array, position), elevation_deg)


def _at_unit_level(spectra: np.ndarray) -> np.ndarray:
    return spectra / (np.sqrt(np.mean(np.abs(spectra) ** 2)) + 1e-12)


def _diffuse(independent: np.ndarray, device: RandomDevice, rng: Generator) -> np.ndarray:
    """Of a few sources or of many, all round."""
    ways = rng.normal(size=(rng.choice([15, 50, 150]), 3)) * [1, 1, rng.uniform(0.2, 1)]
    waves = device.plane_waves(ways / np.linalg.norm(ways, axis=1, keepdims=True), COHERENCE_HZ)
    by_bin = waves.transpose(2, 0, 1).astype(complex)
    return with_coherence(independent, by_bin @ by_bin.conj().mT)


def _as_recorded(
    spectra: np.ndarray, hertz: np.ndarray, samples: int, rng: Generator
) -> np.ndarray:
    if rng.random() < 0.08:
        spectra /= 1 + (hertz / rng.uniform(1500, 7000)).clip(max=2) ** rng.choice([12, 40])
    if rng.random() < 0.1:
        spectra *= hertz > rng.uniform(100, 500)
    audio = scipy.fft.irfft(spectra)[:, -samples:].T
    if rng.random() < 0.2:  # Through a lower rate, with the aliases of an ordinary resampler.
        up, down = _LOWER_RATES[rng.integers(len(_LOWER_RATES))]
        taper = ("kaiser", rng.choice([5, rng.uniform(4, 12)]))
        audio = resample_poly(resample_poly(audio, up, down, window=taper), down, up, window=taper)
        audio = audio[:samples]
    audio *= amplitude(rng.normal(0, 2, len(spectra)))
    steps = amplitude(rng.uniform(60, 90)) / np.abs(audio).max()
    return (np.round(audio * steps) / 2**15).astype(np.float32)


def _azimuth_heard(array: Array, way: np.ndarray) -> float:
    """A line hears only the angle to its own axis."""
    if array.front_deg is None:
        return float(angles.azimuth_of(way))
    along = angles.direction(array.front_deg + 90) @ way / np.linalg.norm(way)
    return float(angles.wrap(array.front_deg + np.degrees(np.arcsin(along))))
