"""Short scenes with one source to find, cheap enough to make new ones all through a training."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ, SPEED_OF_SOUND_M_S
from vaessl.methods.pretrained.recipe.scenes import sounds
from vaessl.methods.pretrained.recipe.scenes.devices import RandomDevice
from vaessl.methods.pretrained.recipe.scenes.sites import RandomSite, at_unit_level
from vaessl.methods.pretrained.recipe.scenes.sounds import amplitude

STEADY_KINDS = ("noise", "buzz")
_KINDS = {"speech": 0.72, "claps": 0.07, "notes": 0.03, "calls": 0.04, "noise": 0.06, "buzz": 0.08}
_RIVALS = {"none": 0.27, "fan": 0.36, "babble": 0.28, "distant talk": 0.06, "no source": 0.03}


@dataclass(frozen=True)
class Scene:
    device: RandomDevice
    audio: np.ndarray
    """Shape (samples, microphones)."""
    source_m: np.ndarray
    band_hz: tuple[float, float] | None = None
    """In which a user would listen for it."""


class Task(NamedTuple):
    """A case of the laboratory: a source near a small array, equally loud in all directions."""

    kind: str
    rival: str = "none"
    share_at_a_lower_rate: float = 0.4


FREE_FIELD, HOUSED = Task("any, with no echoes"), Task("speech, on a head or a ball")
FAN_IN_A_FREE_FIELD, PINGS = FREE_FIELD._replace(rival="fan"), Task("bursts of one tone")


def random_scene(
    voices: Sequence[np.ndarray], samples: int, rng: Generator, task: Task | None = None
) -> Scene:
    """With what may spoil it: echoes, other sounds, and the recorder."""
    if task == PINGS:
        return _pings(samples, voices, rng)
    if task in (FREE_FIELD, FAN_IN_A_FREE_FIELD):
        device = RandomDevice.regular(rng) if rng.random() < 0.3 else RandomDevice.small(rng, 0.5)
        site = RandomSite(device, True, samples, voices, rng)
        way, _, source, hiss = in_a_free_field(site, voices, rng)
        if task == FAN_IN_A_FREE_FIELD:
            waves = device.plane_waves(_any_way(rng)[None], site.hertz)[:, 0]
            fan = site.heard(sounds.noise(site.size, rng), waves)
            hiss = hiss + fan * amplitude(-rng.uniform(10, 25))
        return Scene(device, site.recorded(source + hiss), 100 * way)
    if task == HOUSED:
        kind, is_outdoors, device, task = "speech", False, RandomDevice.housed(rng), None
    elif task:
        kind, is_outdoors, device = task.kind, False, RandomDevice.small(rng, 0)
    else:
        (kind, is_outdoors), device = drawn_kind(rng), RandomDevice.drawn(rng)
    site = RandomSite(device, is_outdoors, samples, voices, rng)
    signal, colour = drawn_signal(kind, site, voices, rng)
    if kind == "speech" and rng.random() < 0.15:  # A word or two, and a long pause.
        middle = site.size - samples * rng.uniform(0.2, 0.8)
        signal *= np.abs(np.arange(site.size) - middle) < samples / 5
    position = site.room.place(is_far=not task and rng.random() < 0.3)
    is_talker = kind == "speech" and not task and rng.random() < 0.6
    spectra = site.heard(signal, site.response(position, is_talker) * colour)
    match rival := task.rival if task else rng.choice(list(_RIVALS), p=list(_RIVALS.values())):
        case "no source":  # The best that the network can do is to doubt.
            spectra = (
                site.babble() if rng.random() < 0.4 else site.from_all_round(rng.choice([0, 4]))
            )
        case _ if kind in STEADY_KINDS:
            rival = "none"
        case "fan":
            spectra += site.fan(site.room.place(), is_even=bool(task)) * amplitude(
                -rng.uniform(-2, 14)
            )
        case "babble":
            spectra += site.babble() * amplitude(-rng.uniform(-1, 13))
        case "distant talk":
            spectra += site.distant_talk(rng.integers(1, 3), 1) * amplitude(-rng.uniform(8, 25))
    if rng.random() < (0.35 if rival == "none" else 0.1) or is_outdoors:
        spectra += site.from_all_round(rng.choice([0, 2, 6])) * amplitude(-rng.uniform(-8, 25))
    spectra += of_the_microphones(site, is_outdoors, rng)
    audio = site.recorded(spectra, task.share_at_a_lower_rate if task else 0.2)
    return Scene(site.device, audio, position)


def in_a_free_field(
    site: RandomSite, voices: Sequence[np.ndarray], rng: Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """As in an anechoic room or under water: a source's way, signal and sound, and the hiss."""
    kinds = ["speech", "claps", "noise", "buzz", "notes"]
    signal, colour = drawn_signal(
        kind := rng.choice(kinds, p=[0.15, 0.15, 0.45, 0.15, 0.1]), site, voices, rng
    )
    colour **= rng.choice([0, 1])
    if kind == "noise":  # In bursts or clicks, which may fill only a band.
        period, time = rng.integers(1000, 5000), np.arange(site.size)
        is_on = time % period < period * rng.uniform(0, 1.2) + 60
        signal = signal * (is_on + rng.choice([0, 0.1]))
        colour *= sounds.random_band(site.hertz, rng) if rng.random() < 0.3 else 1
    if kind != "claps" and rng.random() < 0.3:  # A pause, which shows the floor.
        signal = signal * (np.arange(site.size) < site.size * rng.uniform(0.6, 0.85))
    way = _any_way(rng)
    source = site.heard(signal, site.device.plane_waves(way[None], site.hertz)[:, 0] * colour)
    return way, signal, source, site.hiss() * amplitude(-rng.uniform(5, 60))


def _pings(samples: int, voices: Sequence[np.ndarray], rng: Generator) -> Scene:
    """They start sharply, so near half the rate their skirts hold aliases."""
    hertz, period_s, way = rng.triangular(1000, 7800, 7800), rng.uniform(0.2, 0.8), _any_way(rng)
    points = RandomDevice.drawn(rng).array.centred_m
    points = points / Array.of(points).aperture_m * SPEED_OF_SOUND_M_S / hertz
    points *= rng.uniform(0.3, 0.7)  # Of a wavelength. A wider array would hear many directions.
    site = RandomSite(RandomDevice(Array.of(points), points, False), True, samples, voices, rng)
    time_s = np.arange(site.size) / SAMPLE_RATE_HZ + points @ way[:, None] / SPEED_OF_SOUND_M_S
    pings = np.sin(2 * np.pi * hertz * time_s) * (time_s % period_s < rng.uniform(0.01, 0.08))
    spectra = at_unit_level(np.fft.rfft(pings)) + site.hiss() * amplitude(-rng.uniform(5, 50))
    band_hz = hertz - rng.uniform(300, 1500), hertz + rng.uniform(200, 1000)
    return Scene(site.device, site.recorded(spectra, 0), 100 * way, band_hz)


def _any_way(rng: Generator) -> np.ndarray:
    return angles.direction(rng.uniform(0, 360), rng.uniform(-1, 1) * rng.choice([0, 30, 70]))


def drawn_kind(rng: Generator) -> tuple[str, bool]:
    """Of a source, and whether it is outdoors."""
    kind = str(rng.choice(list(_KINDS), p=list(_KINDS.values())))
    return kind, rng.random() < (0.5 if kind in ("calls", "buzz") else 0.05)


def drawn_signal(
    kind: str, site: RandomSite, voices: Sequence[np.ndarray], rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """And the gain at each frequency."""
    if kind == "speech":
        return sounds.speech(voices, site.size, rng), sounds.random_colour(site.hertz, rng, 0.15)
    signal, colour = (
        getattr(sounds, kind)(site.size, rng),
        sounds.random_colour(site.hertz, rng, 0.5),
    )
    return signal, colour * sounds.random_band(site.hertz, rng) if kind == "buzz" else colour


def of_the_microphones(site: RandomSite, is_outdoors: bool, rng: Generator) -> np.ndarray:
    """Hiss, and now and then wind and hum, against a source at a level of 1."""
    spectra = site.hiss() * amplitude(-rng.triangular(3, 24, 50))
    if is_outdoors and rng.random() < 0.6:
        spectra += site.wind() * amplitude(rng.uniform(-15, 15))
    if rng.random() < 0.05:
        spectra += site.hum() * amplitude(rng.uniform(-10, 22))
    return spectra


def azimuth_heard(array: Array, way: np.ndarray) -> float:
    """A line hears only the angle to its own axis."""
    if array.front_deg is None:
        return float(angles.azimuth_of(way))
    along = angles.direction(array.front_deg + 90) @ way / np.linalg.norm(way)
    return float(angles.wrap(array.front_deg + np.degrees(np.arcsin(along))))
