"""What a simulated device hides from the methods: a housing, wrong positions, late channels."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import sofar
from support import SMALL_SCENARIO

from vaessl import InputError, load_scenario
from vaessl.core.array import Array
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.simulation.clips import render_clips
from vaessl.simulation.housings import housing_of
from vaessl.simulation.responses import measured_rt60_s
from vaessl.simulation.scenarios.schema import SimulatedCase
from vaessl.simulation.simulation import simulated_responses

EARS = Array.pair(0.18)
ROOM = {"room_size_m": (9, 8, 6), "array_centre_m": (4.3, 3.8, 3), "rt60_s": 0.3, "seed": 0}


def responses(azimuth_deg, **keys):
    return simulated_responses(SimulatedCase(**ROOM, azimuths_deg=(azimuth_deg,), **keys), EARS)


def tdoa_us(samples, low_hz=3000):
    first, second = np.fft.rfft(samples.T, 2 * len(samples))
    cross = np.exp(1j * np.angle(first * second.conj()))
    cross[: len(cross) * low_hz // 8000] = 0
    envelope = np.fft.fftshift(np.abs(np.fft.ifft(cross, 2**20)))
    return (envelope.argmax() - 2**19) * 2 * len(samples) / 2**20 / 16e3 * 1e6


@pytest.mark.parametrize("turn_deg", [0, 130])
def test_short_waves_creep_round_a_sphere_as_woodworth_says(turn_deg):
    (response,) = responses(40, housing="sphere", array_turn_deg=turn_deg)
    direct, angle = response.samples[:160], np.radians(40)
    assert tdoa_us(direct) == pytest.approx(1e6 * 0.09 / 343 * (angle + np.sin(angle)), rel=0.07)
    assert direct[:, 1].std() > 2 * direct[:, 0].std()


def test_a_housing_leaves_the_room_as_it_is():
    free, housed = (measured_rt60_s(responses(40, **keys)) for keys in ({}, {"housing": "sphere"}))
    assert housed == pytest.approx(free, rel=0.15)


@pytest.mark.parametrize("ears", [[0, 1], [1, 0]])
def test_a_heads_file_is_heard_whichever_ear_it_names_first(ears):
    head, azimuths = sofar.Sofa("SimpleFreeFieldHRIR"), np.arange(0, 360, 30)
    head.SourcePosition = np.column_stack([azimuths, 0 * azimuths, 1 + 0 * azimuths])
    lags = np.rint(60 + np.outer(np.sin(np.radians(azimuths)), [12, -12])).astype(int)
    head.Data_IR, head.Data_SamplingRate = np.eye(128)[lags[:, ears]], 48_000
    sofar.write_sofa("head.sofa", head)
    (response,) = responses(30, housing=Path("head.sofa").rename(f"{ears[0]}.sofa").absolute())
    assert tdoa_us(response.samples[:160]) == pytest.approx(1e6 * 12 / 48_000, abs=5)


def test_a_misplaced_microphone_and_a_late_channel_change_the_delay_by_as_much():
    def heard_us(**keys):
        case = SimulatedCase(**ROOM, azimuths_deg=(0,), clips=1, snr_db=60, **keys)
        return tdoa_us(next(render_clips(case, simulated_responses(case, EARS), None))[1], 0)

    assert heard_us() == pytest.approx(0, abs=5)
    assert heard_us(channel_delays_s=(1e-4,)) == pytest.approx(100, abs=5)
    for housing in (None, "sphere"):
        moved = heard_us(position_errors_m=((0, 0, 0), (0.0343, 0, 0)), housing=housing)
        assert moved == pytest.approx(100, abs=8)


@pytest.mark.parametrize(
    ("key", "array", "message"),
    [
        ('housing = "cube"', None, 'must be "sphere"'),
        ('housing = "gone.sofa"', None, "not a readable SOFA file"),
        ('housing = "sphere"', [(0, -0.1), (0, 0), (0, 0.1)], "lie on no sphere"),
        ("channel_delays_s = [0, 0, 1e-4]", None, "has 2 microphones"),
        ("channel_delays_s = [0, 62]", None, "channel_delays_s"),
        ("position_errors_m = [[0, 0, 0], [0, 0, 0], [0, 0, 0]]", None, "has 2 microphones"),
    ],
)
def test_a_device_that_cannot_be_is_refused(key, array, message):
    Path("device.toml").write_text(f"{SMALL_SCENARIO}{key}")
    with pytest.raises(InputError, match=message):
        DatasetPlan(load_scenario("device.toml", array=array))


def test_a_head_whose_file_is_replaced_is_read_again(public_data):
    file = Path(shutil.copyfile(public_data / "heads/ku100.sofa", "head.sofa"))
    assert housing_of(file, EARS) is housing_of(file, EARS)
    file.write_text("no longer a head")
    with pytest.raises(InputError, match="not a readable SOFA file"):
        housing_of(file, EARS)
