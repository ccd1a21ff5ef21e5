import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from support import heard_by

from vaessl import locate
from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS
from vaessl.engine.steering.posterior import azimuths_of, mass_near
from vaessl.engine.trackers.tracker import OneSource, Tracker
from vaessl.engine.tuning import Motion

PAIR, RING = Array.pair(0.08), ARRAYS["respeaker-4-hat"]


@given(st.floats(-180, 180), st.floats(0.3, 20))
def test_a_bell_is_placed_at_its_centre_to_a_part_of_a_degree(centre, width):
    bell = scipy.stats.norm.pdf(angles.turn(centre, RING.arc_deg), scale=width)[None]
    bell /= bell.sum()
    found = azimuths_of(bell, RING)
    assert angles.distance(found, centre) < 0.1
    within = 2 * scipy.stats.norm.cdf(5.5 / width) - 1
    assert mass_near(bell, found, RING) == pytest.approx(within, abs=0.02)


@pytest.mark.parametrize("array", [PAIR, RING], ids=str)
def test_the_tracker_equals_the_textbook_product_of_matrices(array):
    """The states are: still, and moving at -1°, 0° and 1° a stride."""
    count, motion = len(array.arc_deg), Motion(0.1, 0.2, 0.6, 1, 0.9, 0.01)
    turns = scipy.stats.norm.pdf(np.subtract.outer(range(3), range(3)), scale=0.9)
    changes = np.block(
        [[0.9, np.full(3, 0.1 / 3)], [np.full((3, 1), 0.2), 0.8 * turns / turns.sum(1)[:, None]]]
    )
    apart = angles.turn(array.arc_deg[:, None], array.arc_deg)
    moves = [np.eye(count), *(np.exp(-(((apart - v) / 0.6) ** 2) / 2) for v in (-1, 0, 1))]
    moves = scipy.linalg.block_diag(*(move / move[90].sum() for move in moves))
    jumps = np.eye(4 * count) + np.kron(np.eye(4), np.full((count, count), 0.01 / count))
    step = np.kron(changes, np.eye(count)) @ moves @ jumps
    # Away from the ends of a line, where the tracker mirrors a source and these matrices lose it.
    seen = np.exp(2 * np.random.default_rng(0).standard_normal((6, count)), dtype=np.float32)
    if array is PAIR:
        seen[:, :20] = seen[:, -20:] = 0
    factors = [step * np.tile(row, 4) for row in seen]
    start, end = np.repeat([1, *[0.1 / 0.2 / 3] * 3], count), np.ones(4 * count)
    before = [*itertools.accumulate(factors, np.matmul, initial=start)][1:]
    after = [*itertools.accumulate(factors[:0:-1], lambda later, f: f @ later, initial=end)][::-1]
    expected = (np.array(before) * after).reshape(6, 4, count).sum(axis=1)

    tracker = Tracker(array, np.ones(count), motion)
    for likelihood in seen:
        tracker.predict()
        tracker.update(likelihood)
    found = np.concatenate([tracker.smooth(keep=4), tracker.smooth(keep=0)])
    np.testing.assert_allclose(found, expected / expected.sum(axis=1, keepdims=True), atol=1e-5)


@pytest.mark.parametrize("method", ["pretrained", "srp-onset"])
def test_a_long_recording_is_followed_across_the_seam_and_through_a_jump(method):
    path = [*np.arange(160.0, 200, 2), *[200] * 120, *[40] * 60]
    audio = np.concatenate([heard_by(RING, deg, 0.256, seed) for seed, deg in enumerate(path)])
    (track,) = locate(method, audio, array="respeaker-4-hat")
    assert len(track.time_s) == (len(audio) - 4224) // 2048 + 1
    # A window that holds two places may be put at either.
    ends_s = track.time_s + np.array([[-0.13], [0.13]])
    errors = angles.distance(track.window_azimuth_deg, np.take(path, (ends_s / 0.256).astype(int)))
    assert errors.min(axis=0).max() < 2.5


def test_a_slam_is_not_outvoted_by_its_echoes():
    peaks = [(-30, 2000)] * 2 + [(180, 8)] * 3
    maps = [nats * (angles.distance(RING.arc_deg, deg) < 2) for deg, nats in peaks]
    (source := OneSource(RING, 32)).add(np.array(maps, np.float32))
    source.finish()
    assert source.take(2).azimuth_deg[:, 0] == pytest.approx([-30, -30], abs=2)
