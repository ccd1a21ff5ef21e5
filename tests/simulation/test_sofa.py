"""Files written by another library, whose responses are plane waves with known delays."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import sofar
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from vaessl import load_scenario
from vaessl.core.array import Array
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.io.sofa import read_sofa
from vaessl.simulation.responses import measured_responses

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


def sources_m(**variables):
    """Of a file with one source. A value is a point, or a point and its `Type`."""
    with netCDF4.Dataset("one.sofa", "w") as file:
        for name, size in {"M": 1, "R": 2, "E": 1, "N": 4, "I": 1, "C": 3}.items():
            file.createDimension(name, size)
        file.createVariable("Data.IR", "f8", tuple("MRN"))[:] = 1
        file.createVariable("Data.SamplingRate", "f8", "I")[:] = 16_000
        for name, point in variables.items():
            variable = file.createVariable(name, "f8", tuple("ECI" if "Emitter" in name else "IC"))
            variable[:] = np.reshape(point[:3], variable.shape)
            if len(point) > 3:
                variable.Type = point[3]
    return read_sofa(Path("one.sofa")).sources_m[0]


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"ListenerView": (1, 0, 0), "ListenerUp": (0, 0, -1)}, (1, -1, 0)),
        ({"ListenerView": (1, 0, 0), "ListenerUp": (0, 1, 0)}, (1, 0, 1)),
        ({"ListenerView": (0, 0, 2), "ListenerUp": (-1, 0, 0)}, (0, 1, -1)),
        ({"ListenerView": (90, 0, 1, "spherical"), "ListenerUp": (0, -90, 1)}, (1, 1, 0)),
        ({"ListenerView": (90, 0, 1, "spherical"), "ListenerUp": (0, 0, 1)}, (1, -1, 0)),
        ({"EmitterPosition": (0, -0.5, 0)}, (1, 0.5, 0)),
        ({"EmitterPosition": (0.5, 0, 0), "SourceView": (0, -1, 0)}, (1, 0.5, 0)),
        ({"EmitterPosition": (0, 0.5, 0), "SourceUp": (0, 0, -1)}, (1, 0.5, 0)),
    ],
    ids=[
        "upside down",
        "on its side",
        "looking up",
        "spherical",
        "mixed",
        "offset",
        "turned",
        "hung",
    ],
)
def test_a_source_is_where_the_listener_has_it(variables, expected):
    assert sources_m(SourcePosition=(1, 1, 0), **variables) == pytest.approx(expected, abs=1e-9)


@given(st.integers(0, 2**31))
def test_turning_the_whole_room_changes_nothing(seed):
    turned = Rotation.random(random_state=seed).apply
    points = {"SourcePosition": (3, 1, 1), "ListenerPosition": (1, 2, 1), "SourceView": (-1, 0, 0)}
    points |= {"ListenerView": (1, 0, 0), "ListenerUp": (0, 0, 1), "SourceUp": (0, 0, 1)}
    found = sources_m(EmitterPosition=(0, 0.5, 0.2), **{k: turned(v) for k, v in points.items()})
    assert found == pytest.approx([2, -1.5, 0.2])
