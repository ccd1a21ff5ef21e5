"""Short scenes with one source to find, cheap enough to make new ones all through a training."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from vaessl.acoustics import sounds
from vaessl.acoustics.random_devices import RandomDevice
from vaessl.acoustics.random_sites import RandomSite
from vaessl.acoustics.sounds import amplitude
from vaessl.geometry import angles
from vaessl.geometry.array import Array

STEADY_KINDS = ("noise", "buzz")
_KINDS = {"speech": 0.62, "claps": 0.1, "notes": 0.04, "calls": 0.05, "noise": 0.09, "buzz": 0.1}


@dataclass(frozen=True)
class Scene:
    device: RandomDevice
    audio: np.ndarray
    """Shape (samples, microphones)."""
    azimuth_deg: float
    elevation_deg: float


def random_scene(
    voices: Sequence[np.ndarray], samples: int, rng: Generator, talker_beside_a_fan: bool = False
) -> Scene:
    """With what may spoil it: echoes, other sounds, and the recorder."""
    kind, is_outdoors = drawn_kind(rng, is_speech=talker_beside_a_fan)
    site = RandomSite(RandomDevice.drawn(rng), is_outdoors, samples, voices, rng)
    signal, colour = drawn_signal(kind, site, voices, rng)
    if kind == "speech" and rng.random() < 0.15:  # A word or two, and a long pause.
        middle = site.size - samples * rng.uniform(0.2, 0.8)
        signal *= np.abs(np.arange(site.size) - middle) < samples / 5
    spectra = site.heard(signal, site.response(position := site.room.place()) * colour)
    if talker_beside_a_fan or (kind not in STEADY_KINDS and rng.random() < 0.4):
        spectra += site.fan(site.room.place()) * amplitude(-rng.uniform(-2, 14))
    elif rng.random() < 0.06:  # Nobody is there, so the best that the network can do is to doubt.
        spectra *= 0
    if rng.random() < 0.25 or is_outdoors or not spectra.any():
        spectra += site.from_all_round(rng.choice([0, 2, 6])) * amplitude(-rng.uniform(-8, 25))
    audio = site.recorded(spectra + of_the_microphones(site, is_outdoors, rng))
    heard_deg = azimuth_heard(site.device.array, position)
    return Scene(site.device, audio, heard_deg, float(angles.elevation_of(position)))


def drawn_kind(rng: Generator, is_speech: bool) -> tuple[str, bool]:
    """Of a source, and whether it is outdoors."""
    kind = "speech" if is_speech else str(rng.choice(list(_KINDS), p=list(_KINDS.values())))
    return kind, rng.random() < (0.5 if kind in ("calls", "buzz") else 0.06)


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
    spectra = site.hiss() * amplitude(-rng.triangular(3, 20, 45))
    if is_outdoors and rng.random() < 0.6:
        spectra += site.wind() * amplitude(rng.uniform(-15, 15))
    if rng.random() < 0.06:
        spectra += site.hum() * amplitude(rng.uniform(-10, 22))
    return spectra


def azimuth_heard(array: Array, way: np.ndarray) -> float:
    """A line hears only the angle to its own axis."""
    if array.front_deg is None:
        return float(angles.azimuth_of(way))
    along = angles.direction(array.front_deg + 90) @ way / np.linalg.norm(way)
    return float(angles.wrap(array.front_deg + np.degrees(np.arcsin(along))))
