import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vaessl.core import angles
from vaessl.core.tracks.table import Tracks
from vaessl.core.tracks.truth import Truth, still_rows, truth_of
from vaessl.experiments.scoring import metrics
from vaessl.experiments.scoring.matching import Paired, Pairs, matched, paired, paired_alone
from vaessl.reports.comparison import published
from vaessl.tracking.records import MATCHED

GRID = np.array([-30.0, 0, 10])
NAN = np.nan


def scores_of(*recordings, grid=GRID):
    means = metrics.by_recording(recordings, grid, True)
    means = {name: each for name, each in means.items() if each.counts.any()}
    return metrics.overall(means, Pairs.join([each.windows for each in recordings]))


def test_scores_match_a_hand_computation():
    pairs = Pairs(
        Tracks.of([-30.0, 0, -1, 10], [0.9, 0.3, 0.5, 0.9]), Tracks.of([-30.0, -30, 2, 10])
    )
    expected = {
        "mae_deg": 33 / 4,
        "accuracy_pct": 75,
        "sure_and_wrong_pct": 0,
        "calibration_error": (0.2 + 0.3 + 0.5) / 4,  # By the three bins of the diagram below.
        "within_5_deg_pct": 75,
    }
    assert scores_of(Paired(pairs)) == pytest.approx(expected)
    assert metrics.confusion(pairs, GRID).tolist() == [[0.5, 0.5, 0], [0, 1, 0], [0, 0, 1]]
    assert metrics.error_by_coverage(pairs)[[9, 14, 19]].tolist() == [0, 1, 8.25]
    expected = np.zeros((3, 10))
    expected[:, [3, 5, 9]] = [1, 1, 2], [0.3, 0.5, 1.8], [0, 1, 2]
    np.testing.assert_allclose(metrics.reliability(pairs), expected)


def test_a_file_is_placed_where_its_confident_windows_point_and_a_silent_one_is_missed():
    columns = {"elevation_deg": [70.0, 70, 8, 30], "time_s": [1.0, 2, 3, 11], "duration_s": 1.0}
    found = Tracks.of([-80.0, -70, 11, 25], [0.1, 0.1, 0.9, 0.5], **columns)
    truth = Truth(still_rows([10, 20, 0], [5, np.nan, 0], [0, 10, 20], [5, 15, 25]))
    scores = scores_of(paired(found, truth, 10))
    assert {name: value for name, value in scores.items() if name.startswith("file_")} == (
        pytest.approx({"file_mae_deg": 3, "file_elevation_mae_deg": 3, "file_miss_pct": 100 / 3})
    )


def test_only_a_confident_miss_counts_as_sure_and_wrong():
    pairs = Pairs(Tracks.of([16.0, 16, 14, -90], [0.8, 0.79, 1, 0.1]), Tracks.of(np.zeros(4)))
    assert scores_of(Paired(pairs))["sure_and_wrong_pct"] == 25


def test_reports_and_sources_are_paired_one_to_one():
    # Errors of 1, 4, 5 and 2. Of 6 heard, 2 are missed; of 7 reports, 11 and -3 are false.
    # Those four are reported 10° up. One truth is not known, and a level array hears -14° as 14°.
    there, heard = [[178, 0], [0, 12], [0, 90], [0, NAN]], [[1, 1], [1, 1], [1, 0], [1, 0]]
    true = Tracks.of(there, heard, elevation_deg=[[12, -14], [NAN, 80], [80, 80], [10, 80]])
    found = Tracks.of([[1, -178], [5, NAN], [91, 11], [2, -3]], 1, elevation_deg=10.0)
    pairs = Paired(Pairs(), Pairs(), matched(found, true, 10), matched(found, true, 5))
    # By the spherical law of cosines, from each pair's turn and its true elevation.
    turn, up, found_up = np.radians([1, 4, 2]), np.radians([14, 12, 10]), np.radians(10)
    cosines = np.sin(up) * np.sin(found_up) + np.cos(up) * np.cos(found_up) * np.cos(turn)
    assert scores_of(pairs) == pytest.approx(
        {
            "matched_mae_deg": 3,
            "miss_pct": 100 / 3,
            "false_alarm_pct": 200 / 7,
            "elevation_mae_deg": 2,
            "within_5_deg_pct": 400 / 6,
            "great_circle_mae_deg": np.degrees(np.arccos(cosines)).mean(),
        }
    )


def brute_force(frames, within):
    """Every way to pair each frame is tried. A source is an azimuth, and if it is required."""
    errors, required, reported, true_reports = [], 0, 0, 0
    for reports, sources in frames:
        ways = []
        for chosen in itertools.permutations([*sources, *[None] * len(reports)], len(reports)):
            apart = [
                (min((r - s[0]) % 360, (s[0] - r) % 360), s[1])
                for r, s in zip(reports, chosen, strict=True)
                if s
            ]
            if all(error <= within for error, _ in apart):
                own = [error for error, is_required in apart if is_required]
                ways.append((-len(apart), -len(own), sum(own), own))
        pairs, _, _, own = min(ways)
        errors, true_reports = errors + own, true_reports - pairs
        required, reported = required + sum(s[1] for s in sources), reported + len(reports)
    scores = {
        "miss_pct": 100 * (required - len(errors)) / max(required, 1),
        "false_alarm_pct": 100 * (reported - true_reports) / max(reported, 1),
    }
    return scores | ({"matched_mae_deg": np.mean(errors)} if errors else {})


def by_the_scorer(frames, within, turn=0):
    rows = [(deg + turn, n, t) for t, (own, _) in enumerate(frames) for n, deg in enumerate(own)]
    deg, source, time_s = np.reshape(rows, (-1, 3)).T.astype(float)
    found = Tracks.of(angles.wrap(deg), 1.0, source=source, time_s=time_s, duration_s=1.0)
    table = np.array([own + [(NAN, 0)] * (3 - len(own)) for _, own in frames], float)
    times = np.arange(len(frames), dtype=float)[:, None]
    true = Tracks.of(angles.wrap(table[..., 0] + turn), table[..., 1], time_s=times)
    return scores_of(paired(found, Truth(frames=true), within))


_NEAR_THE_SEAM = st.integers(160, 200)
_FRAME = st.tuples(
    st.lists(_NEAR_THE_SEAM, max_size=3),
    st.lists(st.tuples(_NEAR_THE_SEAM, st.booleans()), max_size=3),
)
_FRAMES = st.lists(_FRAME, min_size=1, max_size=5).filter(lambda all: any(r for r, _ in all))


@settings(max_examples=200)
@given(_FRAMES, st.sampled_from([3, 10, 30]))
def test_matching_equals_a_brute_force_search(frames, within):
    scores = by_the_scorer(frames, within)
    assert {k: scores[k] for k in MATCHED if k in scores} == pytest.approx(
        brute_force(frames, within), abs=1e-5
    )


def ospa_by_its_definition(reports, sources):
    fewer, more = sorted([reports, sources], key=len)
    return min(
        sum(min((a - b) % 360, (b - a) % 360, 30) for a, b in zip(fewer, chosen, strict=True))
        + 30 * (len(more) - len(fewer))
        for chosen in itertools.permutations(more, len(fewer))
    ) / len(more)


_SPREAD = st.lists(st.integers(130, 230), max_size=3)


@settings(max_examples=300)
@given(st.lists(st.tuples(_SPREAD, _SPREAD), min_size=1, max_size=5).filter(lambda f: any(f[0])))
def test_the_error_of_moving_sources_is_the_ospa_of_a_brute_force_search(frames):
    scores = by_the_scorer([(found, [(deg, True) for deg in true]) for found, true in frames], 10)
    expected = np.mean([ospa_by_its_definition(*frame) for frame in frames if any(frame)])
    assert scores["error_deg"] == pytest.approx(expected, abs=1e-5)


def test_a_report_of_a_source_that_only_may_be_reported_counts_neither_way():
    frames = [([4], [(0, True)]), ([91], [(90, False)]), ([2, 95], [(0, True), (90, False)])]
    assert by_the_scorer(frames, 10)["error_deg"] == (4 + 2) / 2
    frames.append(([88, 92], [(90, False)]))  # It excuses only one.
    assert by_the_scorer(frames, 10)["error_deg"] == (4 + 2 + 30) / 3


_ANSWERS = st.lists(st.none() | st.integers(-180, 180), min_size=1, max_size=8)


@settings(max_examples=200)
@given(_ANSWERS, st.integers(-5, 5), st.sampled_from(["windows", "stretches", "frames"]))
def test_leaving_out_a_right_answer_never_improves_the_error(others, right, kind):
    def error_deg(answers):
        time_s = np.arange(len(answers)) + 0.5
        found = Tracks.of(np.array(answers, float), 1.0, time_s=time_s, duration_s=1.0)
        true = still_rows(0 * time_s, NAN, time_s - 0.4, time_s + 0.4)
        if kind == "windows":
            return scores_of(paired_alone(found, Truth(true)))["error_deg"]
        truth = Truth(true) if kind == "stretches" else Truth(frames=true.rows(np.s_[:, None]))
        return scores_of(paired(found, truth, 10))["error_deg"]

    price = 30 if kind == "frames" else 90
    gained = error_deg([*others, None]) - error_deg([*others, right])
    assert gained == pytest.approx((price - abs(right)) / (len(others) + 1), abs=1e-5)


def test_a_confidence_on_the_diagonal_has_no_calibration_error():
    # All but the last two are within 5°, though never nearest to the same direction of the grid.
    pairs = Pairs(Tracks.of([7.0] * 8 + [40] * 2, 0.8), Tracks.of(np.full(10, 3.0)))
    scores = scores_of(Paired(pairs))
    assert (scores["accuracy_pct"], scores["calibration_error"]) == (0, 0)


@settings(max_examples=100)
@given(_FRAMES, st.floats(-360, 360))
def test_no_error_or_rate_changes_when_all_angles_turn(frames, turn):
    plain, turned = (by_the_scorer(frames, 10, each) for each in (0, turn))
    kept = [name for name in (*MATCHED, "error_deg") if name in plain]
    assert [turned[name] for name in kept] == pytest.approx(
        [plain[name] for name in kept], abs=1e-5
    )


@given(
    st.lists(st.tuples(st.integers(-40, 40), st.floats(0.1, 1)), min_size=1, max_size=9),
    st.integers(-360, 360),
)
def test_nor_does_the_error_of_a_still_source(windows, turn):
    def scores(turn):
        deg, confidence = np.transpose(windows)
        found = Tracks.of(
            angles.wrap(deg + turn), confidence, time_s=np.arange(len(deg), dtype=float)
        )
        found = scores_of(paired(found, Truth(still_rows(angles.wrap(turn), NAN, 0, 10)), 10))
        return found["mae_deg"]

    assert scores(turn) == pytest.approx(np.mean([abs(deg) for deg, _ in windows]), abs=1e-5)


def walking(step_s, first_s, last_s, error=0):
    time_s = np.arange(first_s, last_s, step_s)
    return Tracks.of(angles.wrap(150 + 35 * time_s + error), 1.0, time_s=time_s, duration_s=step_s)


@given(st.sampled_from([0.01, 0.1, 0.25]), st.sampled_from([0.02, 0.128, 0.5]), st.integers(-9, 9))
def test_a_known_error_of_a_walker_is_found_whatever_the_steps(true_step, step, error):
    truth = truth_of(walking(true_step, 2, 4), 6)
    scores = scores_of(paired(walking(step, 1.75, 4.3, error), truth, 180))
    assert (scores["matched_mae_deg"], scores["miss_pct"]) == (
        pytest.approx(abs(error), abs=1e-5),
        0,
    )


def test_a_gap_is_silence_in_the_truth_and_in_the_estimate():
    both = Tracks.join([walking(0.1, 0.05, 2), walking(0.1, 6.05, 8)])
    whole = walking(0.1, 0.05, 8)
    # The gap has 40 frames. Five at either end are within half a second of the source.
    assert scores_of(paired(whole, truth_of(both, 8), 20))["false_alarm_pct"] == 100 * 30 / 80
    assert scores_of(paired(both, truth_of(whole, 8), 20))["miss_pct"] == 50


def test_the_ends_of_a_recording_which_no_window_reaches_are_no_misses():
    def still(time_s, step_s):
        return Tracks.of(0 * time_s, 1.0, time_s=time_s, duration_s=step_s)

    truth = truth_of(still(np.arange(0.05, 2, 0.1), 0.1), 2)
    assert (
        scores_of(paired(still(np.arange(0.132, 1.87, 0.128), 0.128), truth, 10))["miss_pct"] == 0
    )


def test_published_figures_are_looked_up_by_case_method_and_j():
    assert published("design", "vae-ssl", 148) == (13.7, 39.5)
    assert published("test2", "cnn", 999) == (0.85, 92.1)
    assert published("validation", "srp-phat", 74) == (21.7, 12.3)
    assert published("design", "vae-ssl", 111) is None
