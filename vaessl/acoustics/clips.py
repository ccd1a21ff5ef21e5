"""Labelled clips from impulse responses, a source signal and sensor noise."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import fftconvolve

from vaessl.acoustics.responses import Response
from vaessl.acoustics.speech import SpeechCorpus
from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.scenarios.schema import SyntheticCase

# The sound is still on its way, or building up, in a clip's first samples.
DROPPED_SAMPLES = 500


def clip_samples(case: SyntheticCase) -> int:
    return round(case.clip_s * SAMPLE_RATE_HZ) - DROPPED_SAMPLES


def render_clips(
    case: SyntheticCase, responses: list[Response], corpus: SpeechCorpus | None
) -> Iterator[tuple[float, np.ndarray]]:
    """Each clip's azimuth and audio, shuffled so that order tells nothing."""
    rng = np.random.default_rng(case.seed)
    samples = clip_samples(case) + DROPPED_SAMPLES
    order = rng.permutation(np.repeat(np.arange(len(responses)), case.clips))
    speech = corpus.draw(case.role, len(order), samples, rng) if corpus else None
    for clip, index in enumerate(order):
        source = rng.standard_normal(samples) if speech is None else speech[clip]
        response = responses[index]
        heard = fftconvolve(source[:, None], response.samples[:samples], axes=0)
        heard = heard[DROPPED_SAMPLES:samples]
        noise_rms = np.sqrt(np.mean(heard**2)) * 10 ** (-case.snr_db / 20)
        noisy = heard + noise_rms * rng.standard_normal(heard.shape)
        yield response.azimuth_deg, noisy.astype(np.float32)
