"""Clips in which sources move, pause or sound at once, or in which a door slams."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.errors import InputError
from vaessl.simulation.clips import (
    DROPPED_SAMPLES,
    Surroundings,
    clip_samples,
    heard_through,
    source_signal,
    spoiled,
)
from vaessl.simulation.responses import Response
from vaessl.simulation.scenarios.schema import SimulatedCase, SyntheticCase
from vaessl.simulation.simulation import response_at
from vaessl.simulation.sounds import decaying, rumble
from vaessl.simulation.speech import SpeechCorpus

_TRIES = 100
_SLAM_DECAY_SAMPLES, _SLAM_SAMPLES = 300, SAMPLE_RATE_HZ // 4


class Voice(NamedTuple):
    """One source of a clip, with a value for each sample."""

    azimuth_deg: np.ndarray
    power: np.ndarray
    """Zero throughout, if it need not be found."""
    is_on: np.ndarray


def draw_source_sets(case: SyntheticCase, azimuths_deg: Sequence[float]) -> list[list[int]]:
    """The positions that sound in each clip. Each position leads `clips` of them."""
    rng, azimuths = np.random.default_rng([case.seed, 2]), np.array(azimuths_deg)

    def set_around(leader: int) -> list[int]:
        for _ in range(_TRIES):
            sounding = [leader]
            while len(sounding) < case.sources_at_once:
                apart_deg = angles.distance(azimuths[:, None], azimuths[sounding]).min(axis=1)
                if not len(free := np.flatnonzero(apart_deg >= case.sources_apart_deg)):
                    break
                sounding.append(rng.choice(free))
            else:
                return sounding
        raise InputError(
            f"{case.sources_at_once} sources do not fit {case.sources_apart_deg:g}° apart. Add "
            "positions, or lower sources_at_once or sources_apart_deg."
        )

    return [set_around(leader) for leader in range(len(azimuths)) for _ in range(case.clips)]


def render_mixtures(
    case: SyntheticCase,
    array: Array,
    responses: list[Response],
    corpus: SpeechCorpus | None,
    surroundings: Surroundings,
) -> Iterator[tuple[list[Voice], np.ndarray]]:
    rng, fan_rng = np.random.default_rng(case.seed), np.random.default_rng([case.seed, 1])
    samples = clip_samples(case) + DROPPED_SAMPLES
    is_on = np.arange(samples) / SAMPLE_RATE_HZ % (case.pause_s + case.turn_s) >= case.pause_s
    kept = slice(DROPPED_SAMPLES, None)
    for sounding in draw_source_sets(case, [response.azimuth_deg for response in responses]):
        speech = (
            _spoken(case, corpus, len(sounding), is_on, rng) if corpus else [None] * len(sounding)
        )
        voices, parts = [], []
        for number, (place, spoken) in enumerate(zip(sounding, speech, strict=True)):
            # Rolled, or all would clap at the same instant.
            source = np.roll(source_signal(case, spoken, rng), (spoken is None) * number * 2000)
            path_deg, heard = _heard(case, array, place, responses[place], source * is_on, rng)
            parts.append(heard[kept] / heard[is_on].std())
            voices.append(Voice(path_deg[kept], np.mean(parts[-1] ** 2, axis=1), is_on[kept]))
        heard = np.sum(parts, axis=0)
        rms = np.sqrt(np.mean(heard[is_on[kept]] ** 2))
        if surroundings.loud_event and case.loud_event_db is not None:
            voice, slam = _slam(surroundings.loud_event, len(heard), case.pause_s / 2, fan_rng)
            voices.append(voice)
            heard += rms * 10 ** (case.loud_event_db / 20) * slam
        yield voices, spoiled(heard, case, rng, surroundings, fan_rng, rms)


def _spoken(
    case: SyntheticCase, corpus: SpeechCorpus, voices: int, is_on: np.ndarray, rng: Generator
) -> np.ndarray:
    """Each turn is drawn by itself, so a clip may be longer than any utterance."""
    speech = np.zeros((voices, len(is_on)), np.float32)
    for start, stop in np.flatnonzero(np.diff(is_on, prepend=False, append=False)).reshape(-1, 2):
        speech[:, start:stop] = corpus.draw(case.role, voices, stop - start, rng)
    return speech


def _slam(
    response: Response, samples: int, at_s: float, rng: Generator
) -> tuple[Voice, np.ndarray]:
    """Its first quarter of a second has unit level."""
    since = np.arange(samples) - round(at_s * SAMPLE_RATE_HZ)
    is_on = (since >= 0) & (since < _SLAM_SAMPLES)
    envelope = is_on * decaying(since, _SLAM_DECAY_SAMPLES)
    heard = heard_through(response.samples, rumble(samples, rng) * envelope)
    voice = Voice(np.full(samples, response.azimuth_deg), np.zeros(samples), is_on)
    return voice, heard / heard[is_on].std()


def _heard(
    case: SyntheticCase,
    array: Array,
    place: int,
    response: Response,
    source: np.ndarray,
    rng: Generator,
) -> tuple[np.ndarray, np.ndarray]:
    middle_deg = response.azimuth_deg
    if not (isinstance(case, SimulatedCase) and case.speed_deg_s):
        return np.full(len(source), middle_deg), heard_through(response.samples, source)
    phase = np.arange(len(source)) / SAMPLE_RATE_HZ * case.speed_deg_s / case.swing_deg
    turn_deg = case.swing_deg * np.sin(phase + rng.uniform(0, 2 * np.pi))
    if array.front_deg is not None:  # It waits at the end of a line's arc.
        off_deg = float(angles.turn(array.front_deg, middle_deg))
        turn_deg = turn_deg.clip(math.ceil(-90 - off_deg), math.floor(90 - off_deg))
    point = case.sources(array)[place][1]
    heard = heard_along(turn_deg, source, lambda t: response_at(case, array, case.turned(point, t)))
    return angles.wrap(middle_deg + turn_deg), heard


def heard_along(
    path_deg: np.ndarray, source: np.ndarray, response_of: Callable[[int], np.ndarray]
) -> np.ndarray:
    """Each sample is shared between the responses of the two nearest whole degrees."""
    stops = range(math.floor(path_deg.min()), math.ceil(path_deg.max()) + 1)
    shares = ((stop, np.maximum(1 - np.abs(path_deg - stop), 0)) for stop in stops)
    parts = (heard_through(response_of(stop), source * share) for stop, share in shares)
    return sum(parts, np.zeros(1))
