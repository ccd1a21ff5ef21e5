"""Self-calibration, on sums whose true phases are known."""

import numpy as np
import pyro
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from vaessl.calibration.description import report_of
from vaessl.calibration.expansion import expand
from vaessl.calibration.inference import calibrate
from vaessl.calibration.model import direction_prior, model, spreads_of
from vaessl.calibration.places import Places, segment_sums
from vaessl.calibration.response import ArrayResponse
from vaessl.features.stft import FREQUENCIES_HZ
from vaessl.geometry import angles, sphere
from vaessl.geometry.array import Array

SQUARE = Array.of(0.045 * angles.direction([0, 90, 180, 270]))
BALL = Array.of(0.08 * angles.direction([30, -60, 160, -130], [10, 35, 50, -10]))
EARS = Array.pair(0.16)
WAVENUMBERS = 2 * np.pi * FREQUENCIES_HZ / 343


def in_free_air(points_m, late_s=0):
    late_m = 343 * np.reshape(late_s, (-1, 1))
    return lambda ways: np.exp(1j * WAVENUMBERS * ((ways @ points_m.T)[..., None] - late_m))


def on_a_sphere(points_m):
    radius_m = np.linalg.norm(points_m[0])
    return lambda ways: sphere.pressure(WAVENUMBERS * radius_m, ways @ points_m.T / radius_m)


def rows_of(device, array, azimuth_deg, elevation_deg=0, seed=0):
    spectra = device(angles.direction(azimuth_deg, elevation_deg))
    phase = np.angle(spectra) + np.random.default_rng(seed).normal(0, 0.25, spectra.shape)
    first, second = np.transpose(array.pairs)
    sums = np.exp(1j * (phase[:, second] - phase[:, first])).astype(np.complex64)
    return np.ascontiguousarray(sums).reshape(len(sums), -1).view(np.float32)


def calibrated(device, array, azimuth_deg, elevation_deg=0, labels_deg=(), seed=0):
    rows = rows_of(device, array, azimuth_deg, elevation_deg, seed)
    labelled = rows_of(device, array, labels_deg) if labels_deg else rows[:0]
    places = Places.of(labelled, np.outer(labels_deg, [1, np.nan]), rows, array)
    return (posterior := calibrate(places, array)), report_of(posterior, places, None)


def error_deg(posterior, device, azimuth_deg):
    array = posterior.response.array
    vectors = np.exp(1j * posterior.response.pair_phase(np.outer(array.arc_deg, [1, 0])))
    sums = rows_of(device, array, azimuth_deg, seed=9).view(np.complex64)
    found_deg = array.arc_deg[(sums @ vectors.reshape(len(vectors), -1).conj().T).real.argmax(1)]
    return angles.distance(found_deg, azimuth_deg).mean()


@pytest.mark.parametrize("is_sphere", [False, True])
def test_the_expansion_has_the_gradient_of_pyros_model(is_sphere):
    rng, by_part = np.random.default_rng(0), (0.1, 0.05, 5e-5, 0.2, 0.06)
    true_deg = np.array([[20.0, 10], [-100, 25], [170, -5]])
    rows = rows_of(on_a_sphere(np.array(BALL.positions_m)), BALL, *true_deg.T)
    sums = rows.view(np.complex64).reshape(3, -1, 128) * rng.uniform(0.2, 1, 128)
    places = Places(sums, np.array([[21, np.nan], [np.nan, np.nan], [np.nan, np.nan]])).up_to(8000)
    spreads = spreads_of(start := ArrayResponse.stated(BALL, is_sphere), by_part)
    response = ArrayResponse(BALL, is_sphere, 0.2 * spreads * rng.normal(size=len(spreads)))
    for _ in range(60):  # Only where the directions have settled do they add nothing to it.
        true_deg += (expansion := expand(response, places, true_deg)).shifts_deg[..., 0]

    latents = {"w": torch.tensor(response.values), "u": torch.tensor(true_deg)}
    conditioned = pyro.condition(model, {k: v.requires_grad_() for k, v in latents.items()})
    log_joint = pyro.poutine.trace(conditioned).get_trace(places, start, by_part).log_prob_sum()
    by_value, by_direction = torch.autograd.grad(log_joint, list(latents.values()))
    ours = spreads * expansion.gradient - response.values / spreads
    np.testing.assert_allclose(ours, spreads * by_value.numpy(), atol=0.02 * np.abs(ours).max())
    pull_of_the_label = direction_prior(places, BALL)[1][0, 0] * abs(true_deg[0, 0] - 21)
    assert by_direction.abs().max() < 0.15 * pull_of_the_label


def test_two_late_neighbours_of_a_square_are_named_without_labels():
    device = in_free_air(SQUARE.centred_m, np.array([0, 0, 1, 1]) / 16_000)
    posterior, report = calibrated(device, SQUARE, np.arange(0, 360, 15), np.arange(24) % 4 * 5)
    assert report.sentences[0].startswith("Channels 3 and 4 are about one sample late")
    assert report.sentences[1] == "Sources were heard all round."
    assert error_deg(posterior, device, np.arange(7, 360, 20)) < 0.5
    late_s = posterior.response.in_free_air()[1]
    np.testing.assert_allclose((late_s - late_s[0]) * 16_000, [0, 0, 1, 1], atol=0.1)


@pytest.mark.parametrize(("array", "scale", "size"), [(BALL, 1, 16), (EARS, 1.19, 19)])
def test_a_sphere_and_its_size_are_found_without_labels(array, scale, size):
    device = on_a_sphere(scale * np.array(array.positions_m))
    posterior, report = calibrated(device, array, array.azimuths_deg(10))
    assert report.sentences[0] == f"It behaves like a sphere of {size} cm."
    assert error_deg(posterior, device, np.arange(-63, 70, 9)) < 1


def test_a_line_explains_no_place_by_a_direction_behind_it():
    ears_behind_the_centre = on_a_sphere(0.08 * angles.direction([-105, 105]))
    posterior, _ = calibrated(ears_behind_the_centre, EARS, np.arange(-110, 111, 10))
    assert np.abs(posterior.directions_deg[:, 0]).max() <= 90 + 1e-9


def test_only_labels_can_show_that_the_whole_array_is_turned():
    device, heard_deg = in_free_air(angles.rotate(SQUARE.centred_m, 6)), np.arange(0, 360, 20)
    without, with_three = (
        calibrated(device, SQUARE, heard_deg, 0, x)[0] for x in ((), (0, 120, -120))
    )
    assert not without.response.is_learned
    assert error_deg(with_three, device, heard_deg + 7) < 1


@settings(max_examples=4)
@given(st.lists(st.tuples(st.integers(-80, 80), st.integers(0, 45)), min_size=1, max_size=4))
def test_a_few_seats_leave_a_sound_array_as_stated_and_less_sure_elsewhere(seats):
    azimuth_deg, elevation_deg = np.repeat(seats, 30, axis=0).T
    posterior, report = calibrated(
        in_free_air(SQUARE.centred_m), SQUARE, azimuth_deg, elevation_deg
    )
    assert not posterior.response.is_learned
    assert "Sources were heard only" in report.sentences[-1]
    at_a_seat, behind = report.azimuth_error_deg[
        np.searchsorted(SQUARE.arc_deg, [seats[0][0], 180])
    ]
    assert at_a_seat < 1 < behind


@pytest.mark.parametrize("heard_deg", [[0, 100, 200], range(0, 100, 5)], ids=["seats", "one side"])
def test_too_few_directions_do_not_move_the_microphones(heard_deg):
    bent = in_free_air(SQUARE.centred_m + np.diag([0.005, 0, 0, 0])[:, :3])
    assert "Too few directions" in calibrated(bent, SQUARE, heard_deg)[1].sentences[0]
    assert (
        "from their stated places" in calibrated(bent, SQUARE, range(0, 360, 10))[1].sentences[-3]
    )


def test_segments_end_at_gaps_and_hold_neither_pauses_nor_two_talkers():
    starts = 16 * np.array([*range(8), *range(20, 24), *range(40, 46), *range(60, 66)])
    talkers_deg, weights = [10] * 18 + [10, 100] * 3, np.repeat([1, 2, 0.01, 1], [8, 4, 6, 6])
    rows = rows_of(in_free_air(SQUARE.centred_m), SQUARE, talkers_deg)
    sums = segment_sums(rows * weights[:, None].astype(np.float32), starts, SQUARE)
    np.testing.assert_allclose(np.abs(sums.view(np.complex64)).mean(axis=1), [6, 2, 8], rtol=0.1)
