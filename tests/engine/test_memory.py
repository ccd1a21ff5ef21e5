import itertools

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from support import heard_by

from vaessl import locate
from vaessl.engine import tracker as smoothing
from vaessl.geometry import angles
from vaessl.geometry.array import Array
from vaessl.geometry.presets import ARRAYS
from vaessl.methods.steered.posterior import azimuths_of, mass_near

PAIR, RING = Array.pair(0.08), ARRAYS["respeaker-4-hat"]


@given(st.floats(-180, 180), st.floats(0.3, 20))
def test_a_bell_is_placed_at_its_centre_to_a_part_of_a_degree(centre, width):
    bell = scipy.stats.norm.pdf(angles.turn(centre, RING.arc_deg), scale=width)[None]
    found = azimuths_of(bell, RING)
    assert angles.distance(found, centre) < 0.1
    within = 2 * scipy.stats.norm.cdf(5.5 / width) - 1
    assert mass_near(bell, found, RING) == pytest.approx(within, abs=0.02)


def test_smoothing_equals_the_textbook_product_of_matrices():
    evidence = 3 * np.random.default_rng(0).standard_normal((6, 181)).astype(np.float32)
    drift = scipy.stats.norm.pdf(np.subtract.outer(range(181), range(181)), scale=2.5)
    drift += np.diag(1 - drift.sum(axis=1))
    step = np.block([[0.998 * np.eye(181), 0.002 * drift], [0.02 * np.eye(181), 0.98 * drift]])
    step = step @ (np.eye(362) + np.kron(np.eye(2), np.full((181, 181), 1e-4 / 181)))
    assert step.sum(axis=1) == pytest.approx(1, abs=1e-3)
    seen = np.tile(np.exp(evidence - evidence.max(axis=1, keepdims=True)) + 1e-4, 2)
    factors = [step * row for row in seen]
    before = list(itertools.accumulate(factors, np.matmul, initial=np.repeat([1, 0.1], 181)))[1:]
    after = [np.linalg.multi_dot([*factors[t + 1 :], np.eye(362), np.ones(362)]) for t in range(6)]
    expected = (np.array(before) * after).reshape(6, 2, 181).sum(axis=1)
    (found,) = smoothing.smoothed([evidence[:2], evidence[2:]], PAIR, smoothing.LAG)
    found, expected = (p / p.sum(axis=1, keepdims=True) for p in (found, expected))
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("method", ["pretrained", "srp-onset"])
def test_a_long_recording_is_followed_across_the_seam_and_through_a_jump(method):
    path = [*np.arange(160.0, 200, 2), *[200] * 120, *[40] * 60]
    audio = np.concatenate([heard_by(RING, deg, 0.256, seed) for seed, deg in enumerate(path)])
    (track,) = locate(method, audio, array="respeaker-4-hat")
    assert len(track.time_s) == (len(audio) - 4224) // 2048 + 1
    errors = angles.distance(
        track.window_azimuth_deg, np.take(path, (track.time_s / 0.256).astype(int))
    )
    assert np.sort(errors)[-3] < 2.5
