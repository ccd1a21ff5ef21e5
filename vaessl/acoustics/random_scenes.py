"""Random arrays, rooms and sounds, cheap enough to make new scenes for every training step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.random import Generator
from scipy.signal import resample_poly

from vaessl.acoustics import sounds
from vaessl.acoustics.random_rooms import RESPONSE_SAMPLES, RandomRoom
from vaessl.acoustics.sounds import amplitude
from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.geometry import angles
from vaessl.geometry.array import Array

_LOWER_RATES = ((1, 2), (1, 2), (1, 2), (1, 2), (2, 3), (3, 4), (3, 8))


@dataclass(frozen=True)
class Scene:
    array: Array
    audio: np.ndarray
    """Shape (samples, microphones)."""
    azimuth_deg: float


def random_scene(voices: Sequence[np.ndarray], samples: int, rng: Generator) -> Scene:
    """One source to find, with what may spoil it: echoes, a fan, hiss, a narrow band, bad gains."""
    array, room = _random_array(rng), RandomRoom(rng)
    microphones = room.centre + array.centred_m + rng.normal(0, 2e-4, array.centred_m.shape)
    size = scipy.fft.next_fast_len(samples + RESPONSE_SAMPLES, real=True)
    hertz = scipy.fft.rfftfreq(size, 1 / SAMPLE_RATE_HZ).astype(np.float32)

    def heard(signal: np.ndarray, position: np.ndarray, colour: np.ndarray) -> np.ndarray:
        responses = scipy.fft.rfft(room.responses(position, microphones), size)
        spectra = responses * (scipy.fft.rfft(signal.astype(np.float32)) * colour)
        return spectra / (np.sqrt(np.mean(np.abs(spectra) ** 2)) + 1e-12)

    kind = rng.choice(["speech", "claps", "notes", "noise"], p=[0.68, 0.12, 0.06, 0.14])
    position = room.place(array)
    signal = (
        sounds.speech(voices, size, rng) if kind == "speech" else getattr(sounds, kind)(size, rng)
    )
    spectra = heard(
        signal, position, sounds.random_colour(hertz, rng, 0.15 if kind == "speech" else 0.5)
    )
    if kind != "noise" and rng.random() < 0.4:
        fan = heard(sounds.noise(size, rng), room.place(array), sounds.rumble(hertz, rng))
        spectra += fan * amplitude(-rng.uniform(-2, 14))
    hiss = scipy.fft.rfft(rng.standard_normal((array.microphones, size), np.float32))
    hiss *= sounds.rumble(hertz, rng) if rng.random() < 0.3 else 1
    spectra += hiss * (amplitude(-rng.triangular(3, 20, 45)) / hiss.std())
    if rng.random() < 0.08:
        spectra /= 1 + (hertz / rng.uniform(1500, 7000)).clip(max=2) ** rng.choice([12, 40])
    if rng.random() < 0.1:
        spectra *= hertz > rng.uniform(100, 500)
    audio = scipy.fft.irfft(spectra, size)[:, -samples:].T
    if rng.random() < 0.2:  # Through a lower rate, with the aliases of an ordinary resampler.
        up, down = _LOWER_RATES[rng.integers(len(_LOWER_RATES))]
        taper = ("kaiser", rng.choice([5, rng.uniform(4, 12)]))
        audio = resample_poly(resample_poly(audio, up, down, window=taper), down, up, window=taper)
        audio = audio[:samples]
    audio *= amplitude(rng.normal(0, 2, array.microphones))
    steps = amplitude(rng.uniform(60, 90)) / np.abs(audio).max()
    audio = (np.round(audio * steps) / 2**15).astype(np.float32)
    return Scene(array, audio, _azimuth_heard(array, position - room.centre))


def _azimuth_heard(array: Array, way: np.ndarray) -> float:
    """A line hears only the angle to its own axis."""
    if array.front_deg is None:
        return float(angles.azimuth_of(way))
    along = angles.direction(array.front_deg + 90) @ way / np.linalg.norm(way)
    return float(angles.wrap(array.front_deg + np.degrees(np.arcsin(along))))


def _random_array(rng: Generator) -> Array:
    count = rng.choice([2, 3, 4, 6], p=[0.5, 0.08, 0.36, 0.06])
    aperture_m = np.exp(rng.uniform(*np.log([0.04, 0.13] if rng.random() < 0.7 else [0.02, 0.7])))
    shape = rng.choice(["ring", "line", "flat", "solid"], p=[0.65, 0.1, 0.15, 0.1])
    points = rng.normal(size=(count, 3)) * {"line": [0, 1, 0], "flat": [1, 1, 0]}.get(shape, 1)
    if shape == "ring" or count == 2:
        points = angles.direction(np.arange(count) * 360 / count)
    points = angles.rotate(points, rng.uniform(0, 360))
    return Array.of(points * aperture_m / Array.of(points).aperture_m)
