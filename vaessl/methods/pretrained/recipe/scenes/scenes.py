"""Scenes drawn at random, cheap enough to make new ones all through a training."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ, SPEED_OF_SOUND_M_S
from vaessl.methods.pretrained.recipe.scenes.devices import RandomDevice
from vaessl.methods.pretrained.recipe.scenes.sites import RandomSite, at_unit_level
from vaessl.simulation import sounds
from vaessl.simulation.sounds import amplitude

_KINDS = {"speech": 0.72, "claps": 0.07, "notes": 0.03, "calls": 0.04, "noise": 0.06, "buzz": 0.08}
_IN_A_FREE_FIELD = {"speech": 0.15, "claps": 0.15, "noise": 0.45, "buzz": 0.15, "notes": 0.1}
_STEADY_KINDS = ("noise", "buzz")
_WALK_STEP_DEG = 4


class Mix(NamedTuple):
    """The chance of each thing that a scene may hold. A range is in decibels below the source."""

    rivals: Mapping[str, float]
    below_db: Mapping[str, tuple[float, float]]
    kinds: Mapping[str, float] = _KINDS
    sources: tuple[float, ...] = (0, 1)
    """Of none, of one, and so on. Where there is always one, nothing may hide it."""
    pauses: float = 0.15
    walks: float = 0
    outdoors: float = 0.05
    free_field: float = 0
    from_all_round: float = 0.35
    lower_rate: float = 0.2
    is_laboratory: bool = False
    """Then sources are near and equally loud all round, and fans run evenly."""


class Scene(NamedTuple):
    site: RandomSite
    audio: np.ndarray
    """Shape (samples, microphones)."""
    paths_m: np.ndarray
    """Shape (sources, 2, 3): where each source is at the start, and at the end."""
    emitted: np.ndarray
    """Shape (sources, samples)."""
    parts: np.ndarray
    """The spectra that the first microphone hears: of the sources, the fan, and all else."""
    fan_m: np.ndarray | None = None
    band_hz: tuple[float, float] | None = None
    """In which a user would listen for it."""


def random_scene(
    device: RandomDevice, mix: Mix, samples: int, voices: Sequence[np.ndarray], rng: Generator
) -> Scene:
    """Babble and distant talk are no sources: whoever points at them has missed the talker."""

    def level(name: str) -> np.ndarray:
        return amplitude(-rng.uniform(*mix.below_db[name]))

    if (kind := _drawn(mix.kinds, rng)) == "pings":
        return _pings(device, samples, voices, rng)
    is_outdoors = rng.random() < mix.outdoors * (10 if kind in ("calls", "buzz") else 1)
    site, rival = RandomSite(device, is_outdoors, samples, voices, rng), _drawn(mix.rivals, rng)
    if rng.random() < mix.free_field:
        return _in_a_free_field(site, mix.is_laboratory and rival == "fan", mix, rng)
    count, is_to_be_found = rng.choice(len(mix.sources), p=mix.sources), len(mix.sources) == 2
    noise = _of_the_microphones(site, is_outdoors, rng) * level("microphones")
    (sources, fan), emitted, paths_m = np.zeros((2, *noise.shape), noise.dtype), [], []
    for number in range(count):
        signal, colour = _signal(own := "speech" if number else kind, site, rng)
        is_on = np.ones(site.size, bool)
        pauses = mix.pauses * (own == "speech" or not is_to_be_found)
        if rng.random() < pauses * (0.3 if kind in _STEADY_KINDS else 1.7 if count > 1 else 1):
            middle = site.size - samples * rng.uniform(0.1, 0.9)
            is_on = np.abs(np.arange(site.size) - middle) < samples * rng.uniform(0.1, 0.5)
        heard, path_m = _source(site, signal * is_on, own == "speech", mix, rng)
        gain = amplitude(-rng.uniform(0, 10) * bool(number)) * np.sqrt(is_on.mean())
        sources += at_unit_level(heard * colour) * (1 if is_to_be_found else gain)
        emitted.append(signal * is_on)
        paths_m.append(path_m)
    place = site.room.place(is_far=not is_to_be_found and rng.random() < 0.5)
    match rival:
        case "no source":  # The best that the network can do is to doubt.
            sources = (
                site.babble() if rng.random() < 0.4 else site.from_all_round(rng.choice([0, 4]))
            )
        case _ if is_to_be_found and kind in _STEADY_KINDS:
            rival = "none"
        case "fan":
            fan += site.fan(place, is_even=mix.is_laboratory) * level(rival)
        case "babble":
            noise += site.babble() * level(rival)
        case "distant talk" if count:
            sources += site.distant_talk(rng.integers(1, 3), 1) * level(rival)
        case "slam":
            emitted.append(slam := sounds.claps(site.size, rng))
            sources += site.heard(slam, site.response(place)) * level(rival)
            paths_m.append([place, place])
    if not count and rng.random() < 0.7:  # It may swell, as passing traffic does.
        noise += site.from_all_round(rng.choice([0, 3, 6, 9])) * amplitude(-rng.uniform(-5, 20))
    elif rng.random() < (mix.from_all_round if rival == "none" else 0.1) or is_outdoors:
        noise += site.from_all_round(rng.choice([0, 0, 2, 6])) * level("from all round")
    scene = _recorded(site, [sources, fan, noise], paths_m, emitted, mix.lower_rate)
    return scene._replace(fan_m=place if rival == "fan" else None)


def _drawn(chances: Mapping[str, float], rng: Generator) -> str:
    return str(rng.choice(list(chances), p=list(chances.values())))


def _recorded(
    site: RandomSite, parts: list[np.ndarray], paths_m: list, emitted: list, lower_rate: float
) -> Scene:
    audio = site.recorded(sum(parts) * site.device.channels(site.hertz), lower_rate)
    signals = np.reshape(emitted, (-1, site.size))[:, -len(audio) :]
    return Scene(site, audio, np.reshape(paths_m, (-1, 2, 3)), signals, np.array(parts)[:, 0])


def _signal(kind: str, site: RandomSite, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """And the gain at each frequency."""
    colour = sounds.random_colour(site.hertz, rng, 0.15 if kind == "speech" else 0.5)
    if kind == "speech":
        return sounds.speech(site.voices, site.size, rng), colour
    signal = getattr(sounds, kind)(site.size, rng)
    return signal, colour * sounds.random_band(site.hertz, rng) if kind == "buzz" else colour


def _source(
    site: RandomSite, signal: np.ndarray, is_speech: bool, mix: Mix, rng: Generator
) -> tuple[np.ndarray, list[np.ndarray]]:
    """As it is heard, and its place at the start and at the end."""
    array, is_natural = site.device.array, not mix.is_laboratory
    place = site.room.place(is_far=is_natural and rng.random() < 1 / 3)
    if is_speech and array.aperture_m < 0.25 and rng.random() < mix.walks:
        stops = round(rng.uniform(5, 35) * site.samples / SAMPLE_RATE_HZ / _WALK_STEP_DEG) + 1
        places = angles.rotate(place, rng.choice([-1, 1]) * _WALK_STEP_DEG * np.arange(stops + 1))
        # Past the end of a line, or high above it, the azimuth that it hears turns unevenly.
        if (
            abs(angles.distance(*azimuth_heard(array, places[[0, -1]])) - _WALK_STEP_DEG * stops)
            < 2
        ):
            at = (stops * (1 + (np.arange(site.size) - site.size) / site.samples)).clip(0)
            shares = np.maximum(1 - np.abs(at - np.arange(stops + 1)[:, None]), 0)
            each = map(np.multiply, map(site.response, places), np.fft.rfft(signal * shares))
            return np.sum(list(each), axis=0), [place, places[-1]]
    response = site.response(place, is_talker=is_speech and is_natural and rng.random() < 0.6)
    return site.heard(signal, response), [place, place]


def _in_a_free_field(site: RandomSite, has_a_fan: bool, mix: Mix, rng: Generator) -> Scene:
    """As in an anechoic room, or under water."""

    def heard(signal: np.ndarray, way: np.ndarray, colour: np.ndarray | float = 1) -> np.ndarray:
        return site.heard(signal, site.device.plane_waves(way[None], site.hertz)[:, 0] * colour)

    signal, colour = _signal(kind := _drawn(_IN_A_FREE_FIELD, rng), site, rng)
    colour **= rng.choice([0, 1])
    if kind == "noise":  # In bursts or clicks, which may fill only a band.
        period, time = rng.integers(1000, 5000), np.arange(site.size)
        is_on = time % period < period * rng.uniform(0, 1.2) + 60
        signal = signal * (is_on + rng.choice([0, 0.1]))
        colour *= sounds.random_band(site.hertz, rng) if rng.random() < 0.3 else 1
    if kind != "claps" and rng.random() < 0.3:  # A pause, which shows the floor.
        signal = signal * (np.arange(site.size) < site.size * rng.uniform(0.6, 0.85))
    way, hiss = _any_way(rng), site.hiss() * amplitude(-rng.uniform(5, 60))
    fan = heard(sounds.noise(site.size, rng), _any_way(rng)) if has_a_fan else 0 * hiss
    parts = [heard(signal, way, colour), fan * amplitude(-rng.uniform(10, 25)), hiss]
    return _recorded(site, parts, [[100 * way] * 2], [signal], mix.lower_rate)


def _pings(
    shape: RandomDevice, samples: int, voices: Sequence[np.ndarray], rng: Generator
) -> Scene:
    """Bursts of one tone. They start sharply, so near half the rate their skirts hold aliases."""
    hertz, period_s, way = rng.triangular(1000, 7800, 7800), rng.uniform(0.2, 0.8), _any_way(rng)
    points = shape.array.centred_m / shape.array.aperture_m * SPEED_OF_SOUND_M_S / hertz
    points *= rng.uniform(0.3, 0.7)  # Of a wavelength. A wider array would hear many directions.
    site = RandomSite(RandomDevice(Array.of(points), points, False), True, samples, voices, rng)
    time_s = np.arange(site.size) / SAMPLE_RATE_HZ + points @ way[:, None] / SPEED_OF_SOUND_M_S
    pings = np.sin(2 * np.pi * hertz * time_s) * (time_s % period_s < rng.uniform(0.01, 0.08))
    hiss = site.hiss() * amplitude(-rng.uniform(5, 50))
    parts = [at_unit_level(np.fft.rfft(pings)), 0 * hiss, hiss]
    band_hz = hertz - rng.uniform(300, 1500), hertz + rng.uniform(200, 1000)
    return _recorded(site, parts, [[100 * way] * 2], [pings[0]], 0)._replace(band_hz=band_hz)


def _any_way(rng: Generator) -> np.ndarray:
    return angles.direction(rng.uniform(0, 360), rng.uniform(-1, 1) * rng.choice([0, 30, 70]))


def _of_the_microphones(site: RandomSite, is_outdoors: bool, rng: Generator) -> np.ndarray:
    """Hiss, and now and then wind and hum, against a source at a level of 1."""
    spectra = site.hiss() * amplitude(-rng.triangular(3, 24, 50))
    if is_outdoors and rng.random() < 0.6:
        spectra += site.wind() * amplitude(rng.uniform(-15, 15))
    if rng.random() < 0.05:
        spectra += site.hum() * amplitude(rng.uniform(-10, 22))
    return spectra


def azimuth_heard(array: Array, ways: np.ndarray) -> np.ndarray:
    """Of vectors along the last axis. A line hears only the angle to its own axis."""
    if array.front_deg is None:
        return angles.azimuth_of(ways)
    along = ways @ angles.direction(array.front_deg + 90) / np.linalg.norm(ways, axis=-1)
    return angles.wrap(array.front_deg + np.degrees(np.arcsin(along)))
