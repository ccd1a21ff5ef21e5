"""A talker's directivity, a crowd, and a surface near the array."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

import vaessl
from vaessl.core.array import Array
from vaessl.simulation.scenarios.schema import SimulatedCase
from vaessl.simulation.simulation import simulated_responses
from vaessl.workflows.export import export

PAIR = Array.pair(0.08)
ROOM = {
    "room_size_m": (10, 9, 6),
    "rt60_s": 0.25,
    "azimuths_deg": (0,),
    "range_m": 1.372,
    "seed": 0,
}


def response(**keys):
    case = SimulatedCase(**ROOM | {"array_centre_m": (2.5725, 4.5, 3)} | keys)
    return simulated_responses(case, PAIR)[0].samples[:, 0]


def level_db(samples, at, hertz):
    return 20 * np.log10(np.abs(np.fft.rfft(samples[at - 60 : at + 60], 160))[hertz // 100])


@pytest.mark.parametrize("housing", [None, "sphere"])
@pytest.mark.parametrize(("facing_deg", "backwards"), [(0, 0), (90, 0.5), (180, 1)])
def test_a_talker_is_softer_to_the_back_and_most_of_all_in_the_treble(
    housing, facing_deg, backwards
):
    plain = response(housing=housing)
    talker = response(housing=housing, front_to_back_db=15, facing_deg=facing_deg)
    direct = max(np.abs(plain).argmax(), 60)
    changes_db = [level_db(talker, direct, hz) - level_db(plain, direct, hz) for hz in (300, 5000)]
    assert changes_db == pytest.approx([-5 * backwards, -15 * backwards], abs=0.6)


def test_a_talker_who_faces_away_faces_the_wall_behind_them():
    near_the_far_wall = {"array_centre_m": (6.913, 4.5, 3)}  # Its echo goes 3.43 m further.
    plain = response(**near_the_far_wall)
    away = response(**near_the_far_wall, front_to_back_db=15, facing_deg=180)
    echo = np.abs(plain).argmax() + 160
    assert level_db(away, echo, 5000) == pytest.approx(level_db(plain, echo, 5000), abs=0.5)


@pytest.mark.parametrize(
    ("surface", "elevation_deg", "further_m"),
    [("wall", 0, 0.686), ("table", 30, np.hypot(1.372 * 0.866, 1.372) - 1.372)],
)
def test_a_surface_echoes_as_its_mirror_image_would(surface, elevation_deg, further_m):
    heard = np.abs(response(surface=surface, surface_m=0.343, elevation_deg=elevation_deg))
    direct = heard.argmax()
    assert 5 + heard[direct + 5 :].argmax() == round(further_m / 343 * 16_000)


def test_babble_has_its_level_and_changes_nothing_else():
    Path("speech").mkdir()
    for speaker in range(4):
        voice = np.random.default_rng(speaker).normal(0, 0.1, 48_000)
        soundfile.write(f"speech/{speaker}-a.wav", voice, 16_000)
    Path("s.toml").write_text(
        'mic_spacing_m = 0.08\nspeech = "speech"\n[cases.quiet]\nroom_size_m = [5, 4, 3]\n'
        'rt60_s = 0.15\nazimuths_deg = [20]\nclips = 1\nseed = 1\nsource = "speech"\n'
        '[cases.crowd]\nlike = "quiet"\nseed = 1\nbabble_db = -6\nbabble_talkers = 3\n'
    )
    export(Path("out"), vaessl.load_scenario("s.toml"), lambda *_: None)
    quiet, crowd = (soundfile.read(f"out/{n}/{n}_0001.wav")[0] for n in ("quiet", "crowd"))
    voice = quiet * np.sum(quiet * crowd) / np.sum(quiet**2)
    assert 20 * np.log10((crowd - voice).std() / voice.std()) == pytest.approx(-6, abs=0.3)
    Path("s.toml").write_text(
        Path("s.toml").read_text().replace('source = "speech"', "").replace('speech = "speech"', "")
    )
    with pytest.raises(vaessl.InputError, match='babble_db needs source = "speech"'):
        vaessl.load_scenario("s.toml")
