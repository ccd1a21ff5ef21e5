"""Recordings of some seconds, with pauses, turns and walks, on devices that may be badly built."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from vaessl.acoustics import sounds
from vaessl.acoustics.random_devices import RandomDevice
from vaessl.acoustics.random_rooms import RandomRoom
from vaessl.acoustics.random_scenes import (
    STEADY_KINDS,
    azimuth_heard,
    drawn_kind,
    drawn_signal,
    of_the_microphones,
)
from vaessl.acoustics.random_sites import RandomSite, at_unit_level
from vaessl.acoustics.sounds import amplitude
from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.geometry import angles

_RIVALS = {"none": 0.38, "fan": 0.27, "babble": 0.26, "distant talk": 0.05, "slam": 0.04}
_WALK_STEP_DEG, _SHARE_IN_A_FREE_FIELD = 4, 0.18


class RandomRecording(NamedTuple):
    audio: np.ndarray
    azimuths_deg: np.ndarray
    """Shape (sources, 2): where each true source is at the start, and at the end."""
    fan_deg: float
    """NaN without one."""


def random_recording(
    device: RandomDevice, voices: Sequence[np.ndarray], rng: Generator
) -> RandomRecording:
    """Babble and distant talk are no sources: whoever points at them has missed the talker."""
    kind, is_outdoors = drawn_kind(rng, is_speech=rng.random() < 0.2)
    samples = round(rng.triangular(1, 3, 6) * SAMPLE_RATE_HZ)
    site = RandomSite(device, is_outdoors, samples, voices, rng)
    if rng.random() < _SHARE_IN_A_FREE_FIELD:
        return _in_a_free_field(site, voices, rng)
    if isinstance(site.room, RandomRoom) and rng.random() < 0.25:
        site.room.move_to_a_surface(device)
    count = 0 if rng.random() < 0.03 else rng.choice([1, 2, 3], p=[0.82, 0.13, 0.05])
    spectra = of_the_microphones(site, is_outdoors, rng) * amplitude(-rng.uniform(0, 10))
    paths_deg = []
    for number in range(count):
        signal, colour = drawn_signal("speech" if number else kind, site, voices, rng)
        is_on = np.ones(site.size, bool)
        if rng.random() < (0.1 if kind in STEADY_KINDS else 0.6 if count > 1 else 0.3):
            middle = site.size - samples * rng.random()
            is_on = np.abs(np.arange(site.size) - middle) < samples * rng.uniform(0.15, 0.5)
        heard, path_deg = _source(site, signal * is_on, samples, kind == "speech", rng)
        level = amplitude(-rng.uniform(0, 10) * bool(number)) * np.sqrt(is_on.mean())
        spectra += at_unit_level(heard * colour) * level
        paths_deg.append(path_deg)
    fan_deg, place = np.nan, site.room.place(is_far=rng.random() < 0.5)
    match rival := rng.choice(list(_RIVALS), p=list(_RIVALS.values())):
        case "fan":
            spectra += site.fan(place, rng.choice([0, 0, 1.5])) * amplitude(-rng.uniform(-1, 20))
            fan_deg = azimuth_heard(device.array, place)
        case "babble":
            spectra += site.babble() * amplitude(-rng.uniform(-1, 15))
        case "distant talk" if count:
            spectra += site.distant_talk(rng.integers(1, 3), 1) * amplitude(-rng.uniform(15, 30))
        case "slam":
            slam = site.heard(sounds.claps(site.size, rng), site.response(place))
            spectra += slam * amplitude(rng.uniform(0, 30))
            paths_deg.append([azimuth_heard(device.array, place)] * 2)
    if rng.random() < (0.5 if rival == "none" else 0.1) or is_outdoors:
        spectra += site.from_all_round(rng.choice([0, 2, 6])) * amplitude(-rng.uniform(-5, 30))
    audio = site.recorded(spectra * device.channels(site.hertz))
    return RandomRecording(audio, np.reshape(paths_deg, (-1, 2)), fan_deg)


def _in_a_free_field(
    site: RandomSite, voices: Sequence[np.ndarray], rng: Generator
) -> RandomRecording:
    """As in an anechoic room, or under water, where a sound may come from any height."""
    device, kind = site.device, rng.choice(["speech", "claps", "noise", "buzz"])
    signal, colour = drawn_signal(kind, site, voices, rng)
    if kind == "noise":  # In bursts.
        length = rng.integers(600, 3000)
        is_on = rng.random(site.size // length + 1) < rng.uniform(0.3, 1.2)
        signal = signal * (is_on.repeat(length)[: site.size] + rng.choice([0, 0.1]))
    way = angles.direction(rng.uniform(0, 360), rng.uniform(-1, 1) * rng.choice([0, 30, 70]))
    response = device.plane_waves(way[None], site.hertz)[:, 0] * device.channels(site.hertz)
    spectra = site.heard(signal, response * colour ** rng.choice([0, 1]))
    spectra += site.hiss() * amplitude(-rng.uniform(5, 50))
    azimuths_deg = np.full((1, 2), azimuth_heard(device.array, way))
    return RandomRecording(site.recorded(spectra), azimuths_deg, np.nan)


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
