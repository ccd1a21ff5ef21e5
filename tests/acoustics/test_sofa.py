"""Files written by another library, whose responses are plane waves with known delays."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import sofar

from vaessl import load_scenario
from vaessl.acoustics.responses import measured_responses
from vaessl.datasets.plan import DatasetPlan
from vaessl.geometry.array import Array

SQUARE = np.array([[0.04, 0.04, 0], [0.04, -0.04, 0], [-0.04, -0.04, 0], [-0.04, 0.04, 0]])
AZIMUTHS = np.array([-60, -15, 10, 25, 45])
WAYS = np.stack([np.cos(np.radians(AZIMUTHS)), np.sin(np.radians(AZIMUTHS)), 0 * AZIMUTHS], axis=1)


def clicks(delays):
    return np.fft.irfft(np.exp(-2j * np.pi * delays[..., None] * np.fft.rfftfreq(255)), 255)


def delays_at(receivers):
    return 60 - WAYS @ np.transpose(receivers) / 343 * 16_000


def write(receivers, in_delay=False):
    sofa, delays = sofar.Sofa("GeneralFIR"), delays_at(receivers)
    sofa.SourcePosition = np.column_stack([AZIMUTHS % 360, 0 * AZIMUTHS, 0 * AZIMUTHS + 1.5])
    sofa.ReceiverPosition, sofa.Data_SamplingRate = receivers, 16_000
    sofa.Data_IR = clicks(0 * delays + 60 if in_delay else delays)
    sofa.Data_Delay = delays if in_delay else 0 * delays
    sofar.write_sofa("room.sofa", sofa)
    return Path("room.sofa")


def assert_each_sounds_like_its_label(responses, spacing_m):
    for response in responses:
        first, second = np.fft.rfft(response.samples.T, 1600)[:, 100]  # At 1 kHz.
        sine = np.angle(second / first) / (2 * np.pi * 1000) * 343 / spacing_m
        assert sine == pytest.approx(np.sin(np.radians(response.azimuth_deg)), abs=0.01)


@pytest.mark.parametrize(("spacing_m", "in_delay"), [(0.08, True), (0.02, False)])
def test_parts_of_a_sample_count_and_a_file_without_a_view_faces_x(spacing_m, in_delay):
    pair = Array.pair(spacing_m)
    responses = measured_responses(write(np.array(pair.positions_m), in_delay), 2, pair)
    assert [response.azimuth_deg for response in responses] == AZIMUTHS.tolist()
    assert_each_sounds_like_its_label(responses, spacing_m)


@pytest.mark.parametrize("channels", [(1, 2), (2, 3), (4, 1)])
def test_labels_fit_the_chosen_receivers(channels):
    responses = measured_responses(write(SQUARE), channels, Array.pair(0.08))
    assert len(responses) == 5
    assert_each_sounds_like_its_label(responses, 0.08)


def test_a_scenario_takes_its_array_from_the_receivers_or_turns_the_labels_to_its_own(recwarn):
    write(SQUARE)
    Path("s.toml").write_text('[cases.room]\nrole = "train"\nresponses = "room.sofa"')
    plan = DatasetPlan(load_scenario("s.toml"))
    np.testing.assert_allclose(plan.array.positions_m, SQUARE)
    assert plan.grid_deg.tolist() == AZIMUTHS.tolist()
    turned = DatasetPlan(load_scenario("s.toml", array=np.roll(SQUARE, 1, axis=0)))
    assert turned.grid_deg.tolist() == (AZIMUTHS + 90).tolist()
    assert not [w for w in recwarn if w.category.__name__ == "InputWarning"]


def test_each_loudspeaker_of_a_measurement_is_a_source():
    pair = Array.pair(0.08)
    variables = {
        "Data.IR": ("MREN", clicks(delays_at(pair.positions_m).T)[None]),
        "Data.SamplingRate": ("I", [16_000]),
        "SourcePosition": ("IC", np.zeros((1, 3))),
        "EmitterPosition": ("ECI", WAYS[..., None]),
    }
    with netCDF4.Dataset("many.sofa", "w") as file:
        for name, size in {"M": 1, "R": 2, "E": 5, "N": 255, "I": 1, "C": 3}.items():
            file.createDimension(name, size)
        for name, (dimensions, values) in variables.items():
            file.createVariable(name, "f8", tuple(dimensions))[:] = values
    responses = measured_responses(Path("many.sofa"), 2, pair)
    assert [response.azimuth_deg for response in responses] == AZIMUTHS.tolist()
    assert_each_sounds_like_its_label(responses, 0.08)
