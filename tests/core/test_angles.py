import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS

WHOLE = st.integers(-179, 180)


def test_angles_wrap_into_the_half_open_circle():
    assert angles.wrap([-180, 180, 181, 360, 540, -0.1]).tolist() == [180, 180, -179, 0, 180, -0.1]
    assert angles.distance([179, -90], [-179, 90]).tolist() == [2, 180]


@given(WHOLE, st.lists(st.integers(-80, 80), min_size=1, max_size=9))
def test_mean_and_median_follow_a_cluster_across_the_seam(centre, offsets):
    offsets = np.array([*offsets, 3] if len(offsets) % 2 == 0 else offsets)
    degrees = angles.wrap(centre + offsets)
    assert angles.median(degrees, np.ones(len(degrees))) == angles.wrap(centre + np.median(offsets))
    assert angles.distance(angles.mean(degrees), scipy.stats.circmean(degrees, 360)) < 1e-6


@given(st.sets(WHOLE, min_size=2, max_size=8), st.floats(-720, 720))
def test_the_nearest_is_the_least_distant(grid, degrees):
    grid = np.array(sorted(grid), float)
    distances = np.abs(np.angle(np.exp(1j * np.radians(grid - degrees)), deg=True))
    assert distances[angles.nearest(degrees, grid)] == pytest.approx(distances.min(), abs=1e-9)


def test_a_grid_is_unrolled_at_its_widest_gap():
    assert angles.unroll(np.array([-170.0, 150, 180])).tolist() == [190, 150, 180]
    assert angles.unroll(np.array([-90.0, 0, 90, 180])).tolist() == [-90, 0, 90, 180]


@pytest.mark.parametrize(
    ("way", "front"), [((0, 1), 0), ((1, 0), -90), ((0, -1), 180), ((-1, 1), 45)]
)
def test_a_line_faces_right_of_the_way_from_its_first_microphone_to_its_last(way, front):
    line = Array.of(np.outer([0, 0.02, 0.01, 0.05], [*way, 0]))
    assert line.front_deg == front
    assert line.mirrored_to_front(front + 150) == pytest.approx(angles.wrap(front + 30))
    assert len(line.azimuths_deg(5)) == 37


def test_only_the_ps_eye_is_a_line():
    assert {n: a.front_deg for n, a in ARRAYS.items() if a.front_deg is not None} == {"ps-eye": 0}
    assert ARRAYS["respeaker-usb"].azimuths_deg(90).tolist() == [-90, 0, 90, 180]


@given(st.integers(2, 16))
def test_the_pairs_use_every_microphone_and_grow_with_their_number(count):
    pairs = Array.of(np.random.default_rng(0).random((count, 3))).pairs
    assert set(np.ravel(pairs)) == set(range(count))
    assert len(pairs) <= 2 * count


@pytest.mark.parametrize("rounding", [-1e-7, 0, 1e-7])
def test_rounding_does_not_decide_between_equally_sure_windows(rounding):
    assert angles.median(np.array([10.0, 11, 12, 13]), np.array([1, 1, 1, 1 + rounding])) == 11
