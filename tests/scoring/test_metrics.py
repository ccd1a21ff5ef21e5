import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from vaessl.geometry.presets import ARRAYS
from vaessl.methods.base import WindowDoas
from vaessl.reports.comparison import Interval
from vaessl.reports.published import published
from vaessl.scoring import metrics

GRID = np.array([-30.0, 0, 10])
TRUTH = np.array([-30.0, -30, 2, 10])
FOUND = WindowDoas(np.array([-30.0, 0, -1, 10]), np.array([0.9, 0.3, 0.5, 0.9]))


def test_scores_match_a_hand_computation():
    expected = {
        "mae_deg": 33 / 4,
        "accuracy_pct": 75,
        "sure_and_wrong_pct": 0,
        "calibration_error": (0.2 + 0.3 + 0.5) / 4,
    }
    assert metrics.score(FOUND, TRUTH, GRID) == pytest.approx(expected)
    assert metrics.confusion(FOUND, TRUTH, GRID).tolist() == [[0.5, 0.5, 0], [0, 1, 0], [0, 0, 1]]
    assert metrics.error_by_coverage(FOUND, TRUTH)[[9, 14, 19]].tolist() == [0, 1, 8.25]


def test_a_file_is_placed_where_its_confident_windows_point():
    found = WindowDoas(*np.array([[-80, -70, 11, 25], [0.1, 0.1, 0.9, 0.5], [70, 70, 8, 30]]))
    truth, files = np.array([[10, 5]] * 3 + [[20, np.nan]]), np.array([0, 0, 0, 1])
    scores = metrics.file_scores(found, truth, files, ARRAYS["respeaker-usb"])
    assert scores == {"file_mae_deg": 3, "file_elevation_mae_deg": 3}


def test_only_a_confident_miss_counts_as_sure_and_wrong():
    found = WindowDoas(np.array([16.0, 16, 14, -90]), np.array([0.8, 0.79, 1, 0.1]))
    assert metrics.score(found, np.zeros(4), GRID)["sure_and_wrong_pct"] == 25


@given(st.lists(st.integers(0, 1000), min_size=2, max_size=8, unique=True))
def test_the_interval_is_students(values):
    expected = scipy.stats.ttest_1samp(values, 0).confidence_interval()
    ours = Interval.of(values)
    assert (ours.mean - ours.half_width, ours.mean + ours.half_width) == pytest.approx(expected)


def test_published_figures_are_looked_up_by_case_method_and_j():
    assert published("design", "vae-ssl", 148) == (13.7, 39.5)
    assert published("test2", "cnn", 999) == (0.85, 92.1)
    assert published("validation", "srp-phat", 74) == (21.7, 12.3)
    assert published("design", "vae-ssl", 111) is None
