"""Source signals and spectra, drawn at random."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.random import Generator

from vaessl.conventions import SAMPLE_RATE_HZ


def amplitude(decibels: float | np.ndarray) -> np.ndarray:
    return np.float32(10) ** np.asarray(decibels / 20, np.float32)


def random_colour(hertz: np.ndarray, rng: Generator, strength: float) -> np.ndarray:
    octaves = np.log2(hertz / 62.5 + 1)
    decibels = np.interp(octaves, np.arange(8), np.cumsum(rng.normal(0, 14 * strength, 8)))
    return amplitude(decibels) * (hertz > 30)


def rumble(hertz: np.ndarray, rng: Generator) -> np.ndarray:
    slope = (1 + hertz / rng.uniform(80, 600)) ** -rng.uniform(0, 1)
    return slope * random_colour(hertz, rng, 0.15)


def speech(voices: Sequence[np.ndarray], samples: int, rng: Generator) -> np.ndarray:
    """Played faster or slower, a few voices stand for many."""
    voice = voices[int(rng.integers(len(voices)))]
    taken = scipy.fft.next_fast_len(round(samples * rng.uniform(0.8, 1.25)), real=True)
    stretch = np.take(voice, rng.integers(len(voice)) + np.arange(taken), mode="wrap")
    return scipy.fft.irfft(scipy.fft.rfft(stretch), samples)


def claps(samples: int, rng: Generator) -> np.ndarray:
    since = np.arange(samples) - rng.uniform(0.3, 0.9, (rng.choice([1, 1, 2, 5]), 1)) * samples
    decay = np.exp(rng.uniform(np.log(15), np.log(1500)))
    return noise(samples, rng) * ((since > 0) * np.exp(-np.abs(since) / decay)).sum(axis=0)


def notes(samples: int, rng: Generator) -> np.ndarray:
    """Tones with few or many harmonics, from short beeps to one that never ends."""
    note, since = np.divmod(np.arange(samples), round(np.exp(rng.uniform(7.5, 11.5))))
    pitch_hz = np.exp(rng.uniform(np.log(100), np.log(3000), note[-1] + 1))[note]
    phase = (2 * np.pi * np.cumsum(pitch_hz) / SAMPLE_RATE_HZ % (2 * np.pi)).astype(np.float32)
    harmonics = range(1, rng.choice([1, 3, 12]) + 1)
    tone = sum(np.sin(k * phase) * (k * pitch_hz < SAMPLE_RATE_HZ / 2) / k for k in harmonics)
    return tone * np.exp(-since * rng.choice([0, 3e-4]))


def noise(samples: int, rng: Generator) -> np.ndarray:
    return rng.standard_normal(samples, np.float32)
