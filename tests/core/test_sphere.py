import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import eval_legendre, spherical_jn, spherical_yn

from vaessl.core import angles, sphere


@given(ka=st.floats(0.05, 30), cosine=st.floats(-1, 1))
def test_the_pressure_is_an_incident_wave_and_one_that_cancels_its_flow(ka, cosine):
    n = np.arange(int(ka) + 25)

    def hankel(derivative):
        return spherical_jn(n, ka, derivative) - 1j * spherical_yn(n, ka, derivative)

    scattered = -spherical_jn(n, ka, True) / hankel(True) * hankel(False)
    total = np.exp(1j * ka * cosine) + (1j**n * (2 * n + 1) * scattered) @ eval_legendre(n, cosine)
    assert sphere.pressure(np.array([ka]), np.array([cosine])).item() == pytest.approx(total, 1e-3)


def test_long_waves_take_half_as_long_again_as_in_free_air():
    near, far = np.angle(sphere.pressure(np.array([0.05]), np.array([1.0, -1])))[:, 0]
    assert near - far == pytest.approx(3 * 0.05, rel=0.01)


def test_the_centre_is_that_of_the_smallest_sphere_and_a_line_has_none():
    centre_m = np.array([0.3, -0.1, 0.2])
    for elevations in ([0, 0, 0, 0], [10, 50, -20, 30]):
        points_m = centre_m + 0.1 * angles.direction([0, 70, 150, 230], elevations)
        np.testing.assert_allclose(sphere.centre_of(points_m), centre_m, atol=1e-9)
    assert sphere.centre_of(np.outer(range(4), [0, 0.05, 0])) is None
    assert sphere.centre_of(np.outer(range(2), [0, 0.8, 0])) is None
