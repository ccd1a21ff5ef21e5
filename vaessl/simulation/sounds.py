"""Source signals and spectra, for the rooms of scenarios and the scenes of training alike."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.random import Generator

from vaessl.core.conventions import SAMPLE_RATE_HZ


def amplitude(decibels: float | np.ndarray) -> np.ndarray:
    return np.float32(10) ** np.asarray(decibels / 20, np.float32)


def random_colour(hertz: np.ndarray, rng: Generator, strength: float) -> np.ndarray:
    """An amplitude for each frequency, whose level takes a random walk over the octaves."""
    octaves = np.log2(hertz / 62.5 + 1)
    decibels = np.interp(octaves, np.arange(8), np.cumsum(rng.normal(0, 14 * strength, 8)))
    return amplitude(decibels) * (hertz > 30)


def falling(hertz: np.ndarray, corner_hz: float = 200, exponent: float = 0.5) -> np.ndarray:
    """An amplitude for each frequency. By default it falls by 3 dB an octave, as a fan's does."""
    return (1 + hertz / corner_hz) ** -exponent


def random_slope(hertz: np.ndarray, rng: Generator) -> np.ndarray:
    return falling(hertz, rng.uniform(80, 600), rng.uniform(0, 1)) * random_colour(hertz, rng, 0.15)


def rumble(samples: int, rng: Generator) -> np.ndarray:
    hertz = np.fft.rfftfreq(samples, 1 / SAMPLE_RATE_HZ)
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(samples)) * falling(hertz), samples)


def decaying(since: np.ndarray, decay_samples: float) -> np.ndarray:
    """The envelope of a clap or a slam, from the samples since it."""
    return (since >= 0) * np.exp(-np.abs(since) / decay_samples)


def random_band(hertz: np.ndarray, rng: Generator) -> np.ndarray:
    """From a third of an octave to three octaves wide, anywhere."""
    octaves = np.log2((hertz + 1) / rng.uniform(400, 7000)) / rng.triangular(0.15, 0.4, 1.5)
    return 1 / (1 + np.abs(octaves).clip(max=4) ** rng.choice([4, 12]))


def speech(voices: Sequence[np.ndarray], samples: int, rng: Generator) -> np.ndarray:
    """Played faster or slower, a few voices stand for many."""
    voice = voices[int(rng.integers(len(voices)))]
    taken = scipy.fft.next_fast_len(round(samples * rng.uniform(0.8, 1.25)), real=True)
    return scipy.fft.irfft(scipy.fft.rfft(stretch_of(voice, taken, rng)), samples)


def stretch_of(voice: np.ndarray, samples: int, rng: Generator) -> np.ndarray:
    return np.take(voice, rng.integers(len(voice)) + np.arange(samples), mode="wrap")


def claps(samples: int, rng: Generator) -> np.ndarray:
    since = np.arange(samples) - rng.uniform(0.3, 0.9, (rng.choice([1, 1, 2, 5]), 1)) * samples
    decay = np.exp(rng.uniform(np.log(15), np.log(1500)))
    return noise(samples, rng) * decaying(since, decay).sum(axis=0)


def notes(samples: int, rng: Generator) -> np.ndarray:
    """Tones with few or many harmonics, from short beeps to one that never ends."""
    note, since = np.divmod(np.arange(samples), round(np.exp(rng.uniform(7.5, 11.5))))
    pitch_hz = np.exp(rng.uniform(np.log(100), np.log(3000), note[-1] + 1))[note]
    return _harmonics(pitch_hz, rng) * np.exp(-since * rng.choice([0, 3e-4]))


def noise(samples: int, rng: Generator) -> np.ndarray:
    return rng.standard_normal(samples, np.float32)


def buzz(samples: int, rng: Generator) -> np.ndarray:
    """Noise that pulses, swells or keeps its level, as an insect's or a motor's does."""
    cycles = np.arange(samples) * np.exp(rng.uniform(np.log(5), np.log(600))) / SAMPLE_RATE_HZ
    pulses = 1 + rng.choice([0, rng.random()]) * np.sin(2 * np.pi * cycles)
    return noise(samples, rng) * pulses**2 * gusts(samples, rng, rng.choice([0, 3]))


def calls(samples: int, rng: Generator) -> np.ndarray:
    """Short gliding whistles and croaks, as of birds and frogs."""
    period = round(np.exp(rng.uniform(7, 9.3)))
    share = np.arange(samples) % period / period / rng.uniform(0.15, 0.9)
    pitch_hz = np.exp(
        rng.uniform(np.log(300), np.log(6000)) + rng.normal(0, 0.25) * share.clip(0, 1)
    )
    pitch_hz *= 1 + rng.choice([0, 0.3]) * rng.random() * noise(samples, rng)
    return _harmonics(pitch_hz, rng) * np.sin(np.pi * share.clip(0, 1)) ** rng.uniform(0.3, 2)


def hum(samples: int, rng: Generator) -> np.ndarray:
    return _harmonics(np.full(samples, rng.choice([50, 60, 100, 120]) * rng.normal(1, 0.002)), rng)


def gusts(samples: int, rng: Generator, spread_db: float) -> np.ndarray:
    """A level that wanders by this much, a few times a second."""
    levels = amplitude(rng.normal(0, spread_db, rng.integers(3, 20)))
    places = np.linspace(0, len(levels) - 1, samples)
    return np.interp(places, range(len(levels)), levels).astype("f4")


def _harmonics(pitch_hz: np.ndarray, rng: Generator) -> np.ndarray:
    phase = (2 * np.pi * np.cumsum(pitch_hz) / SAMPLE_RATE_HZ % (2 * np.pi)).astype(np.float32)
    orders = np.arange(1, rng.choice([1, 3, 12]) + 1, dtype=np.float32)[:, None]
    return (np.sin(orders * phase) * (orders * pitch_hz < SAMPLE_RATE_HZ / 2) / orders).sum(axis=0)
