"""What learning without labels does to a population of devices, each in a room of its own."""

import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import soundfile
from numpy.random import Generator

from results.pages import Rows, named
from results.sweeps import Sweeps
from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.io.public_data import data_folder
from vaessl.io.text.spreadsheets import to_csv
from vaessl.methods.pretrained.recipe.scenes.devices import RandomDevice
from vaessl.methods.pretrained.recipe.scenes.scenes import azimuth_heard
from vaessl.methods.pretrained.recipe.scenes.sites import RandomSite
from vaessl.search import Sweep
from vaessl.simulation import sounds
from vaessl.tracking.records import FILE_MAE

KINDS = "in free air", "a head", "on a ball", "a line on a body", "a badly built ring"
METHODS = ["pretrained", "vae-ssl-circular"]
_EACH, _UNLABELLED, _TESTS, _SAMPLES = 6, 36, 16, 3 * SAMPLE_RATE_HZ
_SCENARIO = """format = 4
array = {points}
cases.heard = {{ role = "unlabelled", recordings = "heard" }}
cases.test = {{ role = "test", recordings = "test.csv" }}
"""


def population(sweeps: Sweeps) -> Rows:
    files = sorted((data_folder() / "speech").glob("*.flac"))
    voices = [soundfile.read(file)[0] for file in files]
    yield "devices", *map(named, METHODS), "helped", "left alone", "harmed"
    with tempfile.TemporaryDirectory() as sites:
        scenarios = [write_site(Path(sites), k, n, voices) for k in KINDS for n in range(_EACH)]
        sweeps.runs(
            "population",
            Sweep(name="population", scenario=[*scenarios], methods=METHODS, labels=[0]),
        )
    errors = defaultdict(list)
    for file in scenarios:
        entries = (sweeps("population", on=file.stem).entry(method, "0") for method in METHODS)
        errors[file.stem[:-2]].append([e.mean(f"test/{FILE_MAE}") for e in filter(None, entries)])
    for title, own in (errors | {"all": np.concatenate(list(errors.values())).tolist()}).items():
        shares = (f"{100 * share:.0f} %" for share in shares_of(*np.transpose(own)))
        yield f"{title} ({len(own)})", *(f"{each:.1f}" for each in np.mean(own, axis=0)), *shares


def shares_of(stated_deg: np.ndarray, learned_deg: np.ndarray) -> tuple[float, float, float]:
    """Helped, left alone and harmed. A change counts if it is over a tenth and half a degree."""
    helped, harmed = stated_deg > 1.1 * learned_deg + 0.5, learned_deg > 1.1 * stated_deg + 0.5
    return helped.mean(), np.mean(~(helped | harmed)), harmed.mean()


def write_site(sites: Path, kind: str, number: int, voices: list[np.ndarray]) -> Path:
    """Its number decides the noise, and whether talkers stand anywhere or at four seats."""
    folder, rng = sites / f"{kind} {number}", np.random.default_rng([KINDS.index(kind), number])
    device, split = _device(kind, rng), len(voices) * 3 // 4
    site, array = RandomSite(device, False, _SAMPLES, voices[:split], rng), device.array
    noise = site.hiss() * sounds.amplitude(-30)
    if number % 3:
        rival = site.babble() if number % 3 == 1 else site.fan(site.room.place(is_far=True))
        noise += rival * sounds.amplitude(-rng.uniform(5, 15))

    def record(file: str, place: np.ndarray, response: np.ndarray, own: list[np.ndarray]) -> tuple:
        later = np.exp(2j * np.pi * site.hertz * rng.integers(site.size) / SAMPLE_RATE_HZ)
        heard = site.heard(sounds.speech(own, site.size, rng), response) + noise * later
        audio = site.samples_of(heard * device.channels(site.hertz))
        soundfile.write(folder / file, 0.5 * audio / np.abs(audio).max(), SAMPLE_RATE_HZ)
        return file, round(float(array.mirrored_to_front(azimuth_heard(array, place))), 1)

    def talker(is_a_test: bool) -> tuple[np.ndarray, np.ndarray]:
        place = site.room.place()
        if is_a_test and array.front_deg is not None and abs(angles.azimuth_of(place)) > 75:
            return talker(is_a_test)
        return place, site.response(place, is_talker=True)

    (folder / "heard").mkdir(parents=True, exist_ok=True)
    seats = [talker(False) for _ in range(4 if number >= 2 * _EACH // 3 else _UNLABELLED)]
    for index in range(_UNLABELLED):
        record(f"heard/{index}.wav", *seats[index % len(seats)], voices[:split])
    rows = [record(f"{index}.wav", *talker(True), voices[split:]) for index in range(_TESTS)]
    (folder / "test.csv").write_bytes(to_csv([("file", "azimuth_deg"), *rows]))
    points = np.round(array.positions_m, 4).tolist()
    (scenario := folder / f"{folder.name}.toml").write_text(_SCENARIO.format(points=points))
    return scenario


def _device(kind: str, rng: Generator) -> RandomDevice:
    """As it is stated, and as it is."""
    count = rng.integers(4, 7)
    ring = rng.uniform(0.03, 0.08) * angles.direction(np.arange(count) * 360 / count)
    if kind == "in free air":
        line = np.outer(np.linspace(-1, 1, rng.choice([2, 4])), [0, rng.uniform(0.03, 0.15), 0])
        return RandomDevice(Array.of(points := ring if rng.random() < 0.5 else line), points, False)
    if kind == "a head":
        ears = rng.uniform(0.08, 0.1) * angles.direction(rng.uniform(90, 100) * np.array([-1, 1]))
        return RandomDevice(Array.pair(0.175), ears, True)
    if kind == "on a ball":
        places_deg = rng.normal([[0, 90, 180, 270], [35, -35, 35, -35]], 10)
        points = rng.uniform(0.04, 0.1) * angles.direction(*places_deg)
        return RandomDevice(Array.of(points), points, True)
    if kind == "a line on a body":
        ways = angles.direction(rng.uniform(15, 40) * np.linspace(-1, 1, count))
        points = rng.uniform(0.07, 0.12) * ways
        return RandomDevice(Array.of(points * [0, 1, 0]), points, True)
    late_s = rng.choice([0, 0, 1], (count, 1)) / SAMPLE_RATE_HZ
    built = ring + rng.normal(0, 0.002, ring.shape) * [1, 1, 0]
    return RandomDevice(Array.of(ring), built, False, late_s, rng.uniform(50, 200, (count, 1)))
