"""Recordings of some seconds, with pauses, turns and walks, on devices that may be badly built."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from vaessl.core import angles
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.methods.pretrained.recipe.scenes import sounds
from vaessl.methods.pretrained.recipe.scenes.devices import RandomDevice
from vaessl.methods.pretrained.recipe.scenes.scenes import (
    STEADY_KINDS,
    azimuth_heard,
    drawn_kind,
    drawn_signal,
    in_a_free_field,
    of_the_microphones,
)
from vaessl.methods.pretrained.recipe.scenes.sites import RandomSite, at_unit_level
from vaessl.methods.pretrained.recipe.scenes.sounds import amplitude

_RIVALS = {"none": 0.38, "fan": 0.27, "babble": 0.26, "distant talk": 0.05, "slam": 0.04}
_WALK_STEP_DEG, _SHARE_IN_A_FREE_FIELD = 4, 0.18


class RandomRecording(NamedTuple):
    audio: np.ndarray
    azimuths_deg: np.ndarray
    """Shape (sources, 2): where each true source is at the start, and at the end."""
    fan_deg: float
    """NaN without one."""
    emitted: np.ndarray
    """Shape (sources, samples)."""
    parts: np.ndarray
    """Shape (samples, 3): what the first microphone hears of the sources, the fan, and all else."""


def random_recording(
    device: RandomDevice, voices: Sequence[np.ndarray], rng: Generator
) -> RandomRecording:
    """Babble and distant talk are no sources: whoever points at them has missed the talker."""
    kind, is_outdoors = drawn_kind(rng)
    samples = round((rng.triangular(1, 3, 6) if rng.random() < 0.93 else 10) * SAMPLE_RATE_HZ)
    site = RandomSite(device, is_outdoors, samples, voices, rng)
    if rng.random() < _SHARE_IN_A_FREE_FIELD:
        way, signal, source, hiss = in_a_free_field(site, voices, rng)
        path_deg = [azimuth_heard(device.array, way)] * 2
        return _recording(site, [source, 0 * source, hiss], [signal], [path_deg], np.nan)
    count = 0 if rng.random() < 0.1 else rng.choice([1, 2, 3], p=[0.82, 0.13, 0.05])
    noise = of_the_microphones(site, is_outdoors, rng) * amplitude(-rng.uniform(0, 10))
    (sources, fan), emitted, paths_deg = np.zeros((2, *noise.shape), noise.dtype), [], []
    for number in range(count):
        signal, colour = drawn_signal("speech" if number else kind, site, voices, rng)
        is_on = np.ones(site.size, bool)
        if rng.random() < (0.1 if kind in STEADY_KINDS else 0.6 if count > 1 else 0.35):
            middle = site.size - samples * rng.random()
            is_on = np.abs(np.arange(site.size) - middle) < samples * rng.uniform(0.1, 0.5)
        heard, path_deg = _source(site, signal * is_on, samples, kind == "speech", rng)
        level = amplitude(-rng.uniform(0, 10) * bool(number)) * np.sqrt(is_on.mean())
        sources += at_unit_level(heard * colour) * level
        emitted.append(signal * is_on)
        paths_deg.append(path_deg)
    fan_deg, place = np.nan, site.room.place(is_far=rng.random() < 0.5)
    match rival := rng.choice(list(_RIVALS), p=list(_RIVALS.values())):
        case "fan":
            fan += site.fan(place) * amplitude(-rng.uniform(-1, 20))
            fan_deg = azimuth_heard(device.array, place)
        case "babble":
            noise += site.babble() * amplitude(-rng.uniform(-1, 15))
        case "distant talk" if count:
            sources += site.distant_talk(rng.integers(1, 3), 1) * amplitude(-rng.uniform(15, 30))
        case "slam":
            emitted.append(slam := sounds.claps(site.size, rng))
            sources += site.heard(slam, site.response(place)) * amplitude(rng.uniform(0, 30))
            paths_deg.append([azimuth_heard(device.array, place)] * 2)
    if not count and rng.random() < 0.7:  # It may swell, as passing traffic does.
        noise += site.from_all_round(rng.choice([0, 3, 6, 9])) * amplitude(-rng.uniform(-5, 20))
    elif rng.random() < (0.5 if rival == "none" else 0.1) or is_outdoors:
        noise += site.from_all_round(rng.choice([0, 0, 2, 5])) * amplitude(-rng.uniform(-2, 30))
    return _recording(site, [sources, fan, noise], emitted, paths_deg, fan_deg)


def _recording(
    site: RandomSite,
    parts: list[np.ndarray],
    emitted: list[np.ndarray],
    paths_deg: list[list[float]],
    fan_deg: float,
) -> RandomRecording:
    audio = site.recorded(np.sum(parts, axis=0) * site.device.channels(site.hertz))
    at_the_first = site.samples_of(np.array([part[0] for part in parts]))
    signals = np.reshape(emitted, (-1, site.size))[:, -len(audio) :]
    return RandomRecording(audio, np.reshape(paths_deg, (-1, 2)), fan_deg, signals, at_the_first)


def _source(
    site: RandomSite, signal: np.ndarray, samples: int, is_speech: bool, rng: Generator
) -> tuple[np.ndarray, list[float]]:
    """As it is heard, and its azimuth at the start and at the end."""
    array, place = site.device.array, site.room.place(is_far=rng.random() < 0.35)
    if is_speech and array.aperture_m < 0.25 and rng.random() < 0.07:
        stops = round(rng.uniform(5, 35) * samples / SAMPLE_RATE_HZ / _WALK_STEP_DEG) + 1
        turns_deg = rng.choice([-1, 1]) * _WALK_STEP_DEG * np.arange(stops + 1)
        path_deg = [azimuth_heard(array, angles.rotate(place, deg)) for deg in turns_deg[[0, -1]]]
        # Past the end of a line, or high above it, the azimuth that it hears turns unevenly.
        if abs(angles.distance(*path_deg) - abs(turns_deg[-1])) < 2:
            at = (stops * (1 + (np.arange(site.size) - site.size) / samples)).clip(0)
            each = (
                site.response(angles.rotate(place, deg))
                * np.fft.rfft(signal * np.maximum(1 - np.abs(at - n), 0))
                for n, deg in enumerate(turns_deg)
            )
            return np.sum(list(each), axis=0), path_deg
    response = site.response(place, is_talker=is_speech and rng.random() < 0.6)
    return site.heard(signal, response), [azimuth_heard(array, place)] * 2
