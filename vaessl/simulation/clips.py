"""Labelled clips from impulse responses, a source signal, and what spoils a recording."""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy  # It loads `signal`, which is slow, only for a room that is not yet stored.
from numpy.random import Generator

from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.simulation.fields import spherical_coherence, with_coherence
from vaessl.simulation.responses import Response
from vaessl.simulation.scenarios.schema import Role, SyntheticCase
from vaessl.simulation.sounds import decaying, rumble
from vaessl.simulation.speech import SpeechCorpus

# The sound is still on its way, or building up, in a clip's first samples.
DROPPED_SAMPLES = 500
_FIRST_CLAP_S, _CLAP_SAMPLES = 0.15, 60
_UTTERANCE_SAMPLES = 2 * SAMPLE_RATE_HZ


class Surroundings(NamedTuple):
    """What the sounds beside the sources need, of those that a case has."""

    array: Array | None = None
    interferer: Response | None = None
    loud_event: Response | None = None
    babble: Callable[[int, Generator], np.ndarray] | None = None
    """So many samples of it, against a source at a level of 1."""


NOTHING_ELSE = Surroundings()


def clip_samples(case: SyntheticCase) -> int:
    return round(case.clip_s * SAMPLE_RATE_HZ) - DROPPED_SAMPLES


def clip_order(case: SyntheticCase, positions: int, rng: Generator) -> np.ndarray:
    """The position of each clip. It is the first draw from the case's seed."""
    return rng.permutation(np.repeat(np.arange(positions), case.clips))


def render_clips(
    case: SyntheticCase,
    responses: list[Response],
    corpus: SpeechCorpus | None,
    surroundings: Surroundings = NOTHING_ELSE,
) -> Iterator[tuple[float, np.ndarray]]:
    """Each clip's azimuth and audio, shuffled so that order tells nothing."""
    rng = np.random.default_rng(case.seed)
    samples = clip_samples(case) + DROPPED_SAMPLES
    order = clip_order(case, len(responses), rng)
    speech = corpus.draw(case.role, len(order), samples, rng) if corpus else None
    # A generator of its own, so that cases with one seed differ in the fan alone.
    fan_rng = np.random.default_rng([case.seed, 1])
    for clip, index in enumerate(order):
        source = source_signal(case, None if speech is None else speech[clip], rng)
        heard = heard_through(responses[index].samples, source)[DROPPED_SAMPLES:]
        yield responses[index].azimuth_deg, spoiled(heard, case, rng, surroundings, fan_rng)


def source_signal(case: SyntheticCase, speech: np.ndarray | None, rng: Generator) -> np.ndarray:
    samples = clip_samples(case) + DROPPED_SAMPLES
    source = rng.standard_normal(samples) if speech is None else speech
    since_a_clap = (np.arange(samples) - _FIRST_CLAP_S * SAMPLE_RATE_HZ) % SAMPLE_RATE_HZ
    return source * decaying(since_a_clap, _CLAP_SAMPLES) if case.source == "claps" else source


def heard_through(response: np.ndarray, source: np.ndarray) -> np.ndarray:
    """From a response (taps, microphones) and a mono source to (samples, microphones)."""
    return scipy.signal.fftconvolve(source[:, None], response[: len(source)], axes=0)[: len(source)]


def spoiled(
    heard: np.ndarray,
    case: SyntheticCase,
    rng: Generator,
    surroundings: Surroundings,
    fan_rng: Generator,
    rms: float | None = None,
) -> np.ndarray:
    """The noises are set against `rms`, or else against the level of all that is heard."""
    rms, (array, interferer, _, babble) = rms or np.sqrt(np.mean(heard**2)), surroundings
    audio = heard + rms * 10 ** (-case.snr_db / 20) * rng.standard_normal(heard.shape)
    if interferer and case.interferer_db is not None:
        audio += rms * 10 ** (case.interferer_db / 20) * _fan(interferer, len(audio), fan_rng)
    if array and case.diffuse_db is not None:
        audio += rms * 10 ** (case.diffuse_db / 20) * _diffuse(array, len(audio), fan_rng)
    if babble:
        audio += rms * babble(len(audio), fan_rng)
    return _as_recorded(audio, case).astype(np.float32)


def _fan(response: Response, samples: int, rng: Generator) -> np.ndarray:
    source = rumble(samples + len(response.samples) - 1, rng)
    heard = scipy.signal.fftconvolve(source[:, None], response.samples, "valid", axes=0)
    return heard / heard.std()


def crowd(
    responses: Sequence[np.ndarray], corpus: SpeechCorpus, role: Role, samples: int, rng: Generator
) -> np.ndarray:
    """All talk equally loudly, and began before the clip."""
    heard = 0
    for response in responses:
        length = samples + len(response) - 1
        talk = corpus.draw(role, -(-length // _UTTERANCE_SAMPLES), _UTTERANCE_SAMPLES, rng)
        talk = (talk / talk.std(axis=1, keepdims=True)).reshape(-1, 1)[:length]
        heard += scipy.signal.fftconvolve(talk, response, "valid", axes=0)
    return heard / np.std(heard)


def _diffuse(array: Array, samples: int, rng: Generator) -> np.ndarray:
    independent = np.fft.rfft([rumble(samples, rng) for _ in range(array.microphones)])
    heard = np.fft.irfft(with_coherence(independent, spherical_coherence(array)), samples).T
    return heard / heard.std()


def _as_recorded(audio: np.ndarray, case: SyntheticCase) -> np.ndarray:
    if case.band_limit_hz:
        ratio = Fraction(2 * case.band_limit_hz / SAMPLE_RATE_HZ).limit_denominator(64)
        lower = scipy.signal.resample_poly(audio, ratio.numerator, ratio.denominator)
        audio = scipy.signal.resample_poly(lower, ratio.denominator, ratio.numerator)[: len(audio)]
    if late := len(case.channel_delays_s):
        size = 2 * len(audio)  # So that the end does not come round to the start.
        cycles = np.outer(np.fft.rfftfreq(size, 1 / SAMPLE_RATE_HZ), case.channel_delays_s)
        spectra = np.fft.rfft(audio[:, :late], size, axis=0) * np.exp(-2j * np.pi * cycles)
        audio[:, :late] = np.fft.irfft(spectra, axis=0)[: len(audio)]
    audio[:, : len(case.channel_gains_db)] *= 10 ** (np.array(case.channel_gains_db) / 20)
    return audio
