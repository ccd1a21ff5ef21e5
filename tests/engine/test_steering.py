"""No source falls between two beams, whatever the array."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import heard_by

import vaessl
from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.engine.steering.grid import layers_of
from vaessl.engine.steering.steering import DelaySteering, VectorSteering

TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 8**0.5


@pytest.mark.filterwarnings("ignore::vaessl.InputWarning")
@settings(max_examples=25)
@given(st.integers(0, 2**32), st.booleans())
def test_a_plane_wave_from_anywhere_is_found_by_any_array(seed, is_flat):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(rng.integers(4, 7), 3)) * [1, 1, not is_flat]
    spreads = np.linalg.svd(points - points.mean(axis=0))[1]
    assume(spreads[1 if is_flat else 2] > spreads[0] / 4)
    array = Array.of(
        points * np.exp(rng.uniform(*np.log([0.06, 1.9]))) / Array.of(points).aperture_m
    )
    way_deg = rng.uniform(-180, 180), rng.uniform(20 if is_flat else -80, 80)
    audio = heard_by(array, way_deg[0], elevation_deg=way_deg[1])
    (track,) = vaessl.locate("pretrained", audio, array=array.positions_m)
    found = angles.direction(track.azimuth_deg, track.elevation_deg)
    assert angles.between(found, angles.direction(*way_deg)) < 4


@pytest.mark.parametrize("elevation_deg", [-20, -50, -80])
def test_steep_clicks_under_water_are_found(elevation_deg):
    # At 32 kHz, these are the delays of a tetrahedron of 50 cm at 1500 m/s.
    audio = heard_by(Array.of(TETRAHEDRON * 343 / 1500), 70, 2, elevation_deg=elevation_deg, hiss=0)
    audio = audio * (np.arange(len(audio)) % 6000 < 200)[:, None]
    audio += np.random.default_rng(0).normal(0, 1e-3, audio.shape)
    options = {"array": TETRAHEDRON / 2, "sample_rate_hz": 32_000, "band_hz": (5000, 16_000)}
    (track,) = vaessl.locate("pretrained", audio, speed_of_sound_m_s=1500, **options)
    assert (track.azimuth_deg, track.elevation_deg) == pytest.approx((70, elevation_deg), abs=3)


def test_a_solid_array_that_is_far_too_large_is_named_and_doubted():
    audio = heard_by(Array.of(TETRAHEDRON / 8), 70, 3, elevation_deg=-20)
    with pytest.warns(vaessl.InputWarning, match="75 % shorter.*or give the speed of sound"):
        (track,) = vaessl.locate("pretrained", audio, array=TETRAHEDRON / 2)
    assert track.confidence < 0.5


def test_looking_up_delays_gives_the_map_of_the_vectors():
    array, rng = Array.of(0.3 * TETRAHEDRON), np.random.default_rng(0)
    late = np.outer(rng.normal(0, 1e-4, 6), 2 * np.pi * 62.5 * np.arange(1, 129)).astype("f4")
    given = array, array.arc_deg[::6], layers_of(array, False), lambda _: np.tile(late, (60, 1, 1))
    vectors, delays = VectorSteering(*given), DelaySteering(*given)
    sums = 0.1 * vectors.vectors[[7, 1234]]
    expected = vectors(sums)
    np.testing.assert_allclose(delays(sums), expected, atol=0.02 * expected.max())
