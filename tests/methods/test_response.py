"""Self-calibration, on sums whose true phases and levels are known."""

import numpy as np
import pyro
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from vaessl.core import angles, sphere
from vaessl.core.array import Array
from vaessl.engine.spectra.spectra import unit_rows
from vaessl.engine.spectra.stft import FREQUENCIES_HZ
from vaessl.engine.steering.steering import steering_of
from vaessl.methods.circular.calibration.calibrate import calibrate, is_beyond_chance
from vaessl.methods.circular.calibration.description import report_of
from vaessl.methods.circular.calibration.expansion import expand
from vaessl.methods.circular.calibration.fitting import nats_of
from vaessl.methods.circular.calibration.model import Prior, direction_prior, model
from vaessl.methods.circular.calibration.places import LEVEL_BANDS, Places, segments_of
from vaessl.methods.circular.calibration.posterior import Posterior
from vaessl.methods.circular.calibration.remainder import remainder_of, with_remainder
from vaessl.methods.circular.calibration.response import ArrayResponse, Part
from vaessl.methods.circular.direct import with_stated_ends

SQUARE = Array.of(0.045 * angles.direction([0, 90, 180, 270]))
BALL = Array.of(0.08 * angles.direction([30, -60, 160, -130], [10, 35, 50, -10]))
EARS = Array.pair(0.16)
LINE = Array.of(np.outer([-1.5, -0.5, 0.5, 1.5], [0, 0.03, 0]))
WAVENUMBERS = 2 * np.pi * FREQUENCIES_HZ / 343
KEPT = "The audio shows no departure"


def in_free_air(points_m, late_s=0):
    late_m = 343 * np.reshape(late_s, (-1, 1))
    return lambda ways: np.exp(1j * WAVENUMBERS * ((ways @ points_m.T)[..., None] - late_m))


def on_a_sphere(points_m):
    radius_m = np.linalg.norm(points_m[0])
    return lambda ways: sphere.pressure(WAVENUMBERS * radius_m, ways @ points_m.T / radius_m)


def before_a_wall(points_m, distance_m):
    """It stands towards −x, and each microphone has its mirror image behind it."""
    images_m = points_m * [-1, 1, 1] - [2 * distance_m, 0, 0]
    return lambda ways: in_free_air(points_m)(ways) + 0.8 * in_free_air(images_m)(ways)


def places_of(device, array, azimuth_deg, elevation_deg=0, labelled=False, seed=0):
    spectra, rng = device(angles.direction(azimuth_deg, elevation_deg)), np.random.default_rng(seed)
    phase, count = np.angle(spectra) + rng.normal(0, 0.25, spectra.shape), len(spectra)
    first, second = np.transpose(array.pairs)
    sums = np.exp(1j * (phase[:, second] - phase[:, first])).astype(np.complex64, order="C")
    levels = np.log(np.abs(spectra)).reshape(count, array.microphones, LEVEL_BANDS, -1).mean(axis=3)
    levels += rng.normal(0, 0.1, levels.shape)
    levels -= levels.mean(axis=1, keepdims=True)
    labels_deg = np.outer(azimuth_deg, [1 if labelled else np.nan, np.nan])
    windows = np.full(count, 100 if labelled else 1)
    return Places(sums, levels, np.ones((count, LEVEL_BANDS)), windows, labels_deg, np.ones(count))


def calibrated(device, array, azimuth_deg, elevation_deg=0, labels_deg=()):
    places = [places_of(device, array, azimuth_deg, elevation_deg)]
    places += [places_of(device, array, labels_deg, labelled=True, seed=1)] if labels_deg else []
    return (found := calibrate(Places.join(places), array)), report_of(found)


def error_deg(response, device, azimuth_deg):
    array = response.array
    vectors = np.exp(1j * response.pair_phase(np.outer(array.arc_deg, [1, 0])))
    sums = places_of(device, array, azimuth_deg, seed=9).sums
    found_deg = array.arc_deg[np.tensordot(sums, vectors.conj(), ([1, 2], [1, 2])).real.argmax(1)]
    return angles.distance(found_deg, azimuth_deg).mean()


@pytest.mark.parametrize("is_sphere", [False, True])
def test_the_expansion_has_the_gradient_of_pyros_model(is_sphere):
    rng, prior = np.random.default_rng(0), Prior((0.1, 0.05, 5e-5, 0.2, 0.06, 5))
    true_deg = np.array([[20.0, 10], [-100, 25], [170, -5]])
    places = places_of(on_a_sphere(np.array(BALL.positions_m)), BALL, *true_deg.T)
    places.label_deg[0, 0] = 21
    places = places._replace(sums=places.sums * rng.uniform(0.2, 1, 128)).up_to(8000)
    spreads = prior.spreads(start := ArrayResponse.stated(BALL, is_sphere))
    response = ArrayResponse(BALL, is_sphere, 0.2 * spreads * rng.normal(size=len(spreads)))
    for _ in range(60):  # Only where the directions have settled do they add nothing to it.
        true_deg += (expansion := expand(response, places, true_deg)).shifts_deg[..., 0]

    latents = {"w": torch.tensor(response.values), "u": torch.tensor(true_deg)}
    conditioned = pyro.condition(model, {k: v.requires_grad_() for k, v in latents.items()})
    log_joint = pyro.poutine.trace(conditioned).get_trace(places, start, prior).log_prob_sum()
    by_value, by_direction = torch.autograd.grad(log_joint, list(latents.values()))
    ours = spreads * expansion.gradient - response.values / spreads
    np.testing.assert_allclose(ours, spreads * by_value.numpy(), atol=0.02 * np.abs(ours).max())
    pull_of_the_label = direction_prior(places, start)[1][0, 0] * abs(true_deg[0, 0] - 21)
    assert by_direction.abs().max() < 0.15 * pull_of_the_label


def test_two_late_neighbours_of_a_square_are_named_without_labels():
    device = in_free_air(SQUARE.centred_m, np.array([0, 0, 1, 1]) / 16_000)
    found, report = calibrated(device, SQUARE, np.arange(0, 360, 15), np.arange(24) % 4 * 5)
    assert report.sentences[0].startswith("Channels 3 and 4 are about one sample late")
    assert report.sentences[1] == "Sources were heard all round."
    assert error_deg(found.response, device, np.arange(7, 360, 20)) < 0.5
    late_s = found.response.in_free_air()[1]
    np.testing.assert_allclose((late_s - late_s[0]) * 16_000, [0, 0, 1, 1], atol=0.1)


def test_small_errors_of_position_are_believed_of_an_array_that_has_a_late_channel():
    built_m = SQUARE.centred_m + 7.5e-4 * np.array([[1, 1, 0], [0, 0, 0], [-1, 1, 0], [1, 0, 0]])
    heard_deg = np.arange(0, 360, 15), np.arange(24) % 4 * 5
    in_time, late = (
        calibrated(in_free_air(built_m, np.array([0, 0, n, n]) / 16_000), SQUARE, *heard_deg)[0]
        for n in (0, 1)
    )
    assert in_time.posterior.chance_of(Part.POSITIONS) < 0.1
    assert late.posterior.chance_of(Part.POSITIONS) > 0.9


def test_four_seats_show_one_late_channel():
    device = in_free_air(SQUARE.centred_m, np.array([0, 1, 0, 0]) / 16_000)
    found, report = calibrated(device, SQUARE, [10, 60, 130, 250], [5, 25, 10, 15])
    assert report.sentences[0].startswith("Channel 2 is about one sample late")
    assert error_deg(found.response, device, np.arange(7, 360, 20)) < 1


@pytest.mark.parametrize(("array", "scale", "size"), [(BALL, 1, 16), (EARS, 1.2, 19)])
def test_a_sphere_and_its_size_are_found_without_labels(array, scale, size):
    device = on_a_sphere(scale * np.array(array.positions_m))
    found, report = calibrated(device, array, array.azimuths_deg(10))
    assert report.sentences[0] == f"It behaves like a sphere of {size} cm."
    assert error_deg(found.response, device, np.arange(-63, 70, 9)) < 1


def test_a_head_is_doubted_until_labels_bear_it_out_and_a_ball_is_not():
    def doubt_deg(array, labels_deg=()):
        device, heard_deg = on_a_sphere(np.array(array.positions_m)), array.azimuths_deg(20)
        return np.median(calibrated(device, array, heard_deg, 0, labels_deg)[1].azimuth_error_deg)

    assert doubt_deg(EARS) >= 3 > max(doubt_deg(EARS, (-45, 0, 45)), doubt_deg(BALL))


@pytest.mark.parametrize("fan_deg", [170, -60])
def test_a_fan_does_not_pass_for_a_late_channel_of_hearing_aids(fan_deg):
    aids = Array.of(0.09 * angles.direction([85, -85, 95, -95]))
    device = on_a_sphere(aids.centred_m)
    places, fan = (places_of(device, aids, each) for each in (np.arange(-20, 131, 8), [fan_deg]))
    found = calibrate(places._replace(sums=places.sums + 0.6 * fan.sums), aids)
    assert not found.response.values[found.response.parts == Part.DELAYS].any()
    _, coverage, *_, advice = report_of(found).sentences
    assert coverage.startswith("Sources were heard only")
    assert advice.startswith("Of a head, only the size and shape are learned")
    assert error_deg(found.response, device, np.arange(7, 360, 20)) < 1


@pytest.mark.parametrize(("labels_deg", "size"), [((), 16), ((-45, 0, 45), 17)])
def test_only_labels_tell_a_slightly_larger_head_from_its_shape(labels_deg, size):
    device = on_a_sphere(1.06 * EARS.centred_m)
    _, report = calibrated(device, EARS, EARS.azimuths_deg(10), 0, labels_deg)
    assert report.sentences[0] == f"It behaves like a sphere of {size} cm."


def test_a_housing_must_show_its_shadow():
    phases_alone = lambda ways: np.sign(on_a_sphere(EARS.centred_m)(ways))  # noqa: E731
    places = places_of(phases_alone, EARS, np.arange(-80, 81, 20)).up_to(8000)
    assert not any(fit.response.is_sphere for fit in Posterior.of(places, EARS).fits)


def test_a_line_on_a_body_is_learned_from_sound_in_front_and_behind():
    along_m = LINE.centred_m[:, 1]
    device = on_a_sphere(np.column_stack([np.sqrt(0.09**2 - along_m**2), along_m, 0 * along_m]))
    found, report = calibrated(device, LINE, np.arange(5, 360, 20), 10)
    assert report.sentences[0].startswith("It behaves like a line on the front of a sphere")
    assert found.response.radius_m == pytest.approx(0.09, rel=0.15)
    test_deg, stated = np.arange(-70, 71, 10), ArrayResponse.stated(LINE)
    assert error_deg(found.response, device, test_deg) < error_deg(stated, device, test_deg) / 2


def test_only_labels_may_put_a_pair_on_the_front_of_a_body():
    device = on_a_sphere(0.12 * angles.direction(np.degrees(np.arcsin(0.08 / 0.12)) * np.r_[-1, 1]))
    for labelled in (False, True):
        places = places_of(device, EARS, [-60, -20, 30, 70], labelled=labelled).up_to(8000)
        assert any(fit.response.span_deg for fit in Posterior.of(places, EARS).fits) == labelled


def test_a_line_explains_no_place_by_a_direction_behind_it():
    ears_behind_the_centre = on_a_sphere(0.08 * angles.direction([-105, 105]))
    places = places_of(ears_behind_the_centre, EARS, np.arange(-110, 111, 10)).up_to(8000)
    fits = [fit for fit in Posterior.of(places, EARS).fits if not fit.response.span_deg]
    assert max(np.abs(fit.directions_deg[:, 0]).max() for fit in fits) <= 90 + 1e-9


def test_a_wall_is_named_and_is_not_learned():
    found, report = calibrated(
        before_a_wall(SQUARE.centred_m, 0.08), SQUARE, range(-80, 81, 10), 15
    )
    assert not found.response.is_learned
    assert report.sentences[0].startswith(KEPT)
    assert (
        "A surface stands about 8 cm from the array's centre, towards 180°" in report.sentences[2]
    )


def test_talkers_above_a_line_do_not_shrink_it():
    heard_deg = np.arange(-90, 91, 15)
    found, _ = calibrated(in_free_air(LINE.centred_m), LINE, heard_deg, 25 + heard_deg % 4 * 5)
    assert not found.response.is_learned


def test_only_labels_can_show_that_the_whole_array_is_turned():
    device, heard_deg = in_free_air(angles.rotate(SQUARE.centred_m, 6)), np.arange(0, 360, 20)
    (without, _), (with_three, report) = (
        calibrated(device, SQUARE, heard_deg, 0, x) for x in ((), (0, 120, -120))
    )
    assert not without.response.is_learned
    assert error_deg(with_three.response, device, heard_deg + 7) < 1
    assert report.sentences[0] == "The whole array is turned 6° anticlockwise."
    assert with_three.errors_deg == pytest.approx([0] * 3, abs=1)
    assert with_three.stated_errors_deg == pytest.approx([6] * 3, abs=1)


def test_a_pair_is_taken_to_be_late_only_by_labels_or_by_many_places():
    pair = Array.pair(0.08)
    late, test_deg = in_free_air(pair.centred_m, [0, 1 / 16_000]), np.arange(-50, 51, 10)
    seats, all_round, labelled = (
        calibrated(late, pair, heard_deg, 0, labels_deg)[0].response
        for heard_deg, labels_deg in (
            ([-80, -50, 0, 20], ()),
            (np.arange(-90, 91, 6), ()),
            ([-80, -50, 0, 20], (-45, 0, 45)),
        )
    )
    assert not seats.coefficients[:, 0].any()
    assert max(error_deg(each, late, test_deg) for each in (all_round, labelled)) < 3


def test_one_wrong_label_teaches_nothing_since_no_other_bears_it_out():
    places = places_of(in_free_air(SQUARE.centred_m), SQUARE, [0, 120, -120], labelled=True)
    places.label_deg[0, 0] = 12
    assert not calibrate(places, SQUARE).response.is_learned


def test_one_wrong_label_hardly_turns_a_device_that_is_learned():
    device, heard_deg = on_a_sphere(np.array(BALL.positions_m)), np.arange(0, 360, 20)
    labelled = places_of(device, BALL, [0, 120, -120], labelled=True)
    labelled.label_deg[0, 0] = 12
    found = calibrate(Places.join([places_of(device, BALL, heard_deg, seed=1), labelled]), BALL)
    assert error_deg(found.response, device, heard_deg + 7) < 1.5


def test_unlabelled_places_bear_out_a_remainder_between_labels_that_lie_far_apart():
    def rippled(ways):
        ripples = np.sin(np.outer([1, -1, 0.5, 0], WAVENUMBERS / 6))
        return in_free_air(SQUARE.centred_m)(ways) * np.exp(0.4j * ways[:, :1, None] * ripples)

    devices, heard_deg = (rippled, in_free_air(SQUARE.centred_m)), np.arange(5, 360, 15)
    found = [calibrated(each, SQUARE, heard_deg, 0, (0, 120, -120))[0] for each in devices]
    assert [each.interpolated is not None for each in found] == [True, False]


def test_labels_that_contradict_the_model_lower_its_confidence():
    places = places_of(in_free_air(SQUARE.centred_m), SQUARE, [0, 120, -120], labelled=True)
    assert calibrate(places, SQUARE).azimuth_error_deg().max() < 1
    places.label_deg[:2, 0] += [12, -12]
    assert calibrate(places, SQUARE).azimuth_error_deg().min() > 5
    assert calibrate(places._replace(windows=np.ones(3)), SQUARE).azimuth_error_deg().max() < 3


def warped(ways):
    azimuth_deg = angles.azimuth_of(ways)
    seems_deg = azimuth_deg + 6 * np.sin(np.radians(6 * azimuth_deg))
    return in_free_air(SQUARE.centred_m)(angles.direction(seems_deg))


def test_dense_labels_teach_a_warp_that_the_fitted_response_cannot_hold():
    found = calibrate(places_of(warped, SQUARE, np.arange(0, 360, 10), labelled=True), SQUARE)
    between_deg, fitted = np.arange(5, 360, 10), found._replace(interpolated=None).response
    assert error_deg(found.response, warped, between_deg) < 1.2
    assert error_deg(fitted, warped, between_deg) > 2.5


def test_labels_that_are_only_set_by_eye_are_seldom_interpolated():
    def is_interpolated(seed):
        places = places_of(in_free_air(SQUARE.centred_m), SQUARE, np.arange(0, 360, 30), 0, True)
        places.label_deg[:, 0] += np.random.default_rng(seed).normal(0, 3, 12)
        return is_beyond_chance(with_remainder(ArrayResponse.stated(SQUARE), places.up_to(8000))[1])

    assert sum(map(is_interpolated, range(40))) <= 8


def test_the_gain_at_a_held_out_label_is_that_of_a_fit_without_it():
    places = places_of(warped, SQUARE, np.arange(0, 80, 10), labelled=True).up_to(8000)
    stated, third = ArrayResponse.stated(SQUARE), places.only(np.array([2]))
    without, _ = remainder_of(stated, places.only(np.delete(np.arange(8), 2)), 0.3)
    nats = [nats_of(each, third, np.array([[20.0, 0]])) for each in (without, stated)]
    assert remainder_of(stated, places, 0.3)[1][2] == pytest.approx(nats[0] - nats[1], rel=1e-3)


def test_a_fit_that_rests_on_one_place_is_not_used_and_lowers_the_confidence():
    late = in_free_air(SQUARE.centred_m, np.array([0, 1, 0, 0]) / 16_000)
    found, report = calibrated(late, SQUARE, [10])
    assert not found.response.is_learned
    assert "too few places were heard to check it" in report.sentences[0]
    assert report.sentences[-1].startswith("It would help to record speech or claps in the")
    assert report.azimuth_error_deg.min() == report.azimuth_error_deg.max() > 3


@pytest.mark.parametrize(
    ("gains", "counts"),
    [([30, -1, -2, 1], False), ([30, -4, 2, 1], False), ([9, 9], False), ([3, -1, 2, 1], True)],
)
def test_a_gain_counts_if_its_mean_exceeds_its_standard_error(gains, counts):
    """By hand, the means are 7, 7.25, 9 and 1.25, and the errors 7.7, 7.7, 0 and 0.85."""
    assert is_beyond_chance(np.array(gains)) == counts


def test_an_array_counts_as_checked_once_three_places_bear_it_out():
    sound, late = (in_free_air(SQUARE.centred_m, [0, n / 16_000, 0, 0]) for n in (0, 1))
    heard = (sound, [10]), (sound, [10, 130, 250]), (late, [10]), (late, [10, 60, 130, 250])
    checked = [calibrated(device, SQUARE, heard_deg)[0].is_checked for device, heard_deg in heard]
    assert checked == [False, True, False, True]


@settings(max_examples=4)
@given(st.lists(st.tuples(st.integers(-80, 80), st.integers(0, 45)), min_size=1, max_size=4))
def test_a_few_seats_leave_a_sound_array_as_stated(seats):
    found, report = calibrated(in_free_air(SQUARE.centred_m), SQUARE, *np.transpose(seats))
    assert not found.response.is_learned
    assert "Sources were heard only" in report.sentences[1]
    assert report.azimuth_error_deg[np.searchsorted(SQUARE.arc_deg, seats[0][0])] < 1


@pytest.mark.parametrize("heard_deg", [[0, 100, 200], range(0, 100, 5)], ids=["seats", "one side"])
def test_few_directions_do_a_bent_array_no_harm_and_many_mend_it(heard_deg):
    bent = in_free_air(SQUARE.centred_m + np.diag([0.005, 0, 0, 0])[:, :3])
    everywhere_deg = np.arange(0, 360, 10)
    stated_deg = error_deg(ArrayResponse.stated(SQUARE), bent, everywhere_deg)
    found, _ = calibrated(bent, SQUARE, heard_deg)
    assert error_deg(found.response, bent, everywhere_deg) < stated_deg + 0.5
    if len(heard_deg) == 3:
        assert (
            "from their stated places" in calibrated(bent, SQUARE, everywhere_deg)[1].sentences[0]
        )


def test_the_ends_of_a_shrunk_line_do_not_change_sides():
    """The harmonics repeat after 1.6 ms, so a delay near one end has an alias near the other."""
    pair = Array.pair(0.29)
    shrunk = ArrayResponse.stated(pair)
    shrunk.values[0] = -0.07
    harmonics = np.isin(FREQUENCIES_HZ, [625, 1250, 1875, 2500]).repeat(2)
    rows = 50 * unit_rows(ArrayResponse.stated(pair).pair_phase(np.array([[85.0, 0]]))) * harmonics
    alone = steering_of(pair, shrunk.departure)
    assert pair.arc_deg[alone(rows).argmax()] < 0
    maps = with_stated_ends(alone, shrunk)(rows)
    assert maps[0, -1] == pytest.approx(maps.max(), rel=1e-3)


def test_segments_end_at_gaps_and_hold_neither_pauses_nor_two_talkers():
    starts = 16 * np.array([*range(8), *range(20, 24), *range(40, 46), *range(60, 66)])
    talkers_deg, weights = [10] * 18 + [10, 100] * 3, np.repeat([1, 2, 0.01, 1], [8, 4, 6, 6])
    windows = places_of(in_free_air(SQUARE.centred_m), SQUARE, talkers_deg)
    sums = segments_of(windows.weighted(weights.astype(np.float32)), starts, SQUARE).sums
    np.testing.assert_allclose(np.abs(sums).mean(axis=(1, 2)), [6, 2, 8], rtol=0.1)
