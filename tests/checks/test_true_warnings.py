"""Advice needs repeated evidence, names the true cause, and says when a fault began."""

import json
import warnings

import numpy as np
import pytest
import soundfile
import soxr
from support import from_all_round, heard_by, steady_from
from typer.testing import CliRunner

import vaessl
from vaessl.checks.delays import MeasuredDelays
from vaessl.checks.directions import direction_findings
from vaessl.cli.app import app
from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS
from vaessl.methods.pretrained.recipe.scenes.devices import RandomDevice

NAME = "respeaker-4-hat"
RING, PAIR = ARRAYS[NAME], Array.pair(0.08)
TALK, BURSTS = heard_by(RING, 60, 3), heard_by(PAIR, 0, 2)[:, 0]


def check(audio, *options):
    soundfile.write("take.wav", audio, 16_000, "FLOAT")
    arguments = ["check", "take.wav", *(options or ["--array", NAME])]
    text, found = (CliRunner().invoke(app, arguments + more) for more in ([], ["--json"]))
    found = json.loads(found.stdout)
    assert text.exit_code == bool(found["findings"])
    assert ("No fault found" in text.stdout) == (found["measured"] and not found["findings"])
    return found


def caught(function, audio, **options):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        results = list(function("pretrained", audio, **options))
    return results, " ".join(str(each.message) for each in said)


def test_check_says_whether_it_could_measure():
    swapped_clap = 1e-4 * np.random.default_rng(0).standard_normal((16_000, 4))
    swapped_clap[8000:8300] += TALK[:300, [1, 0, 2, 3]]
    two_motors = steady_from(RING, 50, 3) + steady_from(RING, -50, 3, seed=6)
    for audio in (0.01 * from_all_round(RING, 5), swapped_clap, 0.01 * two_motors):
        assert check(audio)["findings"] == []
    assert [check(audio)["measured"] for audio in (TALK, swapped_clap)] == [True, False]
    assert not check(0.01 * from_all_round(RING, 5))["measured"]


@pytest.mark.parametrize(
    ("kind", "spoiled"),
    [
        ("dead", TALK * [1, 0, 1, 1]),
        ("inverted", TALK * [1, 1, -1, 1]),
        ("order", TALK[:, [1, 0, 2, 3]]),
    ],
)
def test_a_fault_that_begins_is_found_with_its_time(kind, spoiled):
    audio = np.vstack([TALK] * 4 + [spoiled] * 4)
    (finding,) = check(audio)["findings"]
    assert (finding["kind"], finding["end_s"]) == (kind, None)
    assert 12 - 4.1 <= finding["start_s"] <= 12
    (track,), said = caught(vaessl.locate, audio, array=NAME)
    assert said == finding["message"].replace("take.wav", "audio")
    assert track.azimuth_deg == pytest.approx(60, abs=1)
    assert track.window_confidence[track.time_s < 7].min() > 0.9
    assert track.window_confidence[track.time_s > 12].max() < 0.3
    live, said = caught(vaessl.listen, audio, array=NAME)
    assert "from about" in said
    assert max(estimate.confidence for estimate in live if estimate.time_s > 18) < 0.3


def test_short_delays_are_blamed_on_the_scale_only_if_several_places_have_them():
    first, second = (heard_by(RING, deg, 4.1, elevation_deg=60) for deg in (20, 140))
    assert check(np.vstack([first, first]))["findings"] == []
    (finding,) = check(np.vstack([first, second]))["findings"]
    assert "50 % shorter" in finding["problem"]


def test_a_swap_is_not_dated_by_a_talker_who_is_equally_far_from_both_channels():
    between_deg = angles.azimuth_of(RING.centred_m[:2].sum(axis=0))
    takes = [heard_by(RING, between_deg + turn_deg, 8.2) for turn_deg in (0, 90, 250)]
    (finding,) = check(np.vstack(takes)[:, [1, 0, 2, 3]])["findings"]
    assert finding["kind"] == "order"
    assert "from about" not in finding["message"]


def test_a_fault_late_in_a_recording_may_also_end():
    audio = np.vstack([TALK] * 13 + [TALK * [1, 0, 1, 1]] * 4 + [TALK] * 3)
    (finding,) = check(audio)["findings"]
    assert [finding["start_s"], finding["end_s"]] == pytest.approx([39 - 2, 51 + 2], abs=3)


@pytest.mark.parametrize("array", [PAIR, RING], ids=["pair", "ring"])
def test_a_late_channel_is_named(array):
    audio = heard_by(array, 0, 2)
    audio[:, 1] = np.roll(audio[:, 1], 40)
    (track,), said = caught(vaessl.locate, audio, array=array.positions_m)
    assert "channel 2 is late, by about 2.5 ms" in said
    assert track.confidence < 0.25


def test_two_clocks_are_not_taken_for_a_head():
    audio = heard_by(PAIR, 30, 12)
    faster = soxr.resample(audio[:, 1], 16_000 * (1 + 30e-6), 16_000, "VHQ")
    audio[:, 1] = np.resize(faster, len(audio))
    (finding,) = check(audio, "--mic-spacing", "0.08")["findings"]
    assert finding["kind"] == "clock"
    assert float(finding["problem"].split()[-2]) == pytest.approx(30, abs=5)


@pytest.mark.parametrize("azimuth_deg", [-130, 45])
def test_b_format_is_not_taken_for_the_capsules(azimuth_deg):
    capsules = 0.0087 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    _, said = caught(vaessl.locate, heard_by(Array.of(capsules), azimuth_deg), array=capsules)
    assert not said
    x, y, _ = angles.direction(azimuth_deg)
    audio = TALK[:, :1] * [1, y, 0.2, x] + np.random.default_rng(0).normal(0, 1e-3, TALK.shape)
    (track,), said = caught(vaessl.locate, audio, array=capsules)
    assert "B-format" in said
    assert track.confidence < 0.25


def test_delays_that_a_body_bows_are_not_taken_for_swapped_channels_but_a_swapped_take_is():
    line = Array.of(np.outer(along_m := np.linspace(-0.045, 0.045, 4), [0, 1, 0]))

    def kinds(odd_m):
        rows_m = np.vstack([np.outer(np.linspace(-1, 1, 30), along_m), odd_m])
        zeros = np.zeros(len(rows_m))
        others = zeros + np.nan, zeros, zeros > 0, zeros + 10, zeros
        delays = MeasuredDelays(line, np.arange(len(rows_m)).astype(str), rows_m, *others)
        return [each.kind for each in direction_findings(delays, [1, 2, 3, 4])]

    # On a ball of 10 cm, the ends lie 1 cm behind the middle. The first fits another order too.
    bowed_m = np.outer([0.06, 0.15, 0.2, -0.2], along_m) + 0.0055 * np.array([-1, 1, 1, -1])
    assert kinds(bowed_m[:1]) == kinds(bowed_m) == []
    assert kinds(np.vstack([bowed_m, 0.7 * along_m[[0, 2, 1, 3]]])) == ["swapped"]
    # From behind, sound reaches both ends before the middle. The first fits another order.
    behind_m = np.array([0.7 * along_m[[1, 0, 2, 3]], *np.outer([0.02, 0.03], [1, -1, -1, 1])])
    assert kinds(np.vstack([*[bowed_m] * 4, behind_m[:1]])) == ["swapped"]
    assert kinds(np.vstack([*[bowed_m] * 4, behind_m])) == []


@pytest.mark.parametrize(("direct", "is_late"), [(0.85, False), (0, True)])
def test_an_echo_that_only_just_beats_the_direct_sound_is_no_late_channel(direct, is_late):
    first, second = heard_by(PAIR, 20, 4).T
    audio = np.c_[first, direct * second + np.roll(second, 25)]
    assert ("is late" in caught(vaessl.locate, audio, mic_spacing_m=0.08)[1]) == is_late


def on_a_ball(array, azimuth_deg, signal=BURSTS):
    source = np.fft.rfft(signal)
    ball, hertz = RandomDevice(array, array.centred_m, True), np.arange(len(source)) / 2
    audio = np.fft.irfft(source * ball.plane_waves(angles.direction([azimuth_deg]), hertz)[:, 0]).T
    audio += np.random.default_rng(0).normal(0, 0.002, audio.shape)
    return caught(vaessl.locate, audio, array=array.positions_m)[0][0]


@pytest.mark.parametrize("azimuth_deg", [20, 160])
def test_a_small_solid_array_is_as_right_on_a_ball_as_in_free_air(azimuth_deg):
    solid = Array.of(0.08 * angles.direction([30, -60, 140, -150], [40, -20, -35, 30]))
    (free,), _ = caught(vaessl.locate, heard_by(solid, azimuth_deg, 2), array=solid.positions_m)
    found_deg = free.azimuth_deg, on_a_ball(solid, azimuth_deg).azimuth_deg
    assert found_deg == pytest.approx([azimuth_deg] * 2, abs=1)


@pytest.mark.parametrize("azimuth_deg", [55, -125])
def test_hearing_aids_are_as_right_on_a_head_as_in_free_air(azimuth_deg):
    """By Woodworth's formula, the way round the head would make 55° pass for 63°."""
    aids = Array.of(0.085 * angles.direction([85, -85, 95, -95]))
    (free,), _ = caught(vaessl.locate, heard_by(aids, azimuth_deg, 2), array=aids.positions_m)
    found_deg = free.azimuth_deg, on_a_ball(aids, azimuth_deg).azimuth_deg
    assert found_deg == pytest.approx([azimuth_deg] * 2, abs=2)


def test_a_housing_lowers_the_confidence_only_where_it_moves_the_answer():
    """A steady sound gets no allowance for a head."""
    ears, noise = Array.pair(0.175), 0.1 * steady_from(PAIR, 0, 2)[:, 0]
    ahead, aside = on_a_ball(ears, 10), on_a_ball(ears, 65, noise)
    assert abs(ahead.azimuth_deg - 10) < 3 < 15 < abs(aside.azimuth_deg - 65)
    assert aside.confidence < 0.3 < 0.8 < ahead.confidence
    ring = on_a_ball(Array.of(0.09 * angles.direction([0, 90, 180, 270])), 45)
    assert ring.azimuth_deg == pytest.approx(45, abs=1)
    assert ring.confidence > 0.8


def test_a_label_is_blamed_only_for_a_misfit_far_beyond_that_of_its_set():
    def kinds(usual_deg):
        labels_deg, zeros = np.arange(0.0, 360, 30), np.zeros(12)
        heard_deg = labels_deg + np.r_[28, np.resize([usual_deg, -usual_deg], 11)]
        rows_m = angles.direction(heard_deg) @ RING.centred_m.T
        others = labels_deg, zeros, zeros > 0, zeros + 10, zeros
        delays = MeasuredDelays(RING, labels_deg.astype(str), rows_m, *others)
        return [each.kind for each in direction_findings(delays, [1, 2, 3, 4])]

    assert (kinds(1), kinds(7)) == (["mislabelled"], [])
