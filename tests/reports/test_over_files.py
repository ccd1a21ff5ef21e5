"""Intervals over files, against SciPy's bootstrap, and what the report says of them."""

import numpy as np
import pytest
import scipy.stats

from vaessl.reports.bootstrap import difference, interval, read_files
from vaessl.reports.comparison import Comparison, Interval
from vaessl.reports.over_files import OverFiles
from vaessl.scoring.records import RunRecord

RNG = np.random.default_rng(1)
HARDNESS, WINDOWS = RNG.exponential(5, 96), RNG.integers(1, 30, 96)


def table(errors, counts=1, order=slice(None)):
    rows = list(enumerate(zip(errors, np.broadcast_to(counts, len(errors)), strict=True)))[order]
    lines = (f"test,{n},{error},{count}\n" for n, (error, count) in rows)
    return f"case,key,file_mae_deg,file_mae_deg_count\n{''.join(lines)}".encode()


def by_file(*tables):
    return read_files(tables, ["file_mae_deg"])["test", "file_mae_deg"]


def scipys(statistic, *samples):
    options = {"paired": True, "method": "percentile", "vectorized": False, "random_state": 0}
    return [
        statistic(*samples),
        *scipy.stats.bootstrap(samples, statistic, **options).confidence_interval,
    ]


def test_the_interval_is_scipys_with_each_file_weighted_by_its_windows():
    # Two sets of random draws differ by a few per cent. Equal weights would differ by ten.
    expected = scipys(lambda errors, counts: np.average(errors, weights=counts), HARDNESS, WINDOWS)
    assert list(interval(by_file(table(HARDNESS, WINDOWS)))) == pytest.approx(expected, rel=0.04)


def test_a_difference_is_paired_by_file_in_whatever_order_they_come():
    other = HARDNESS + RNG.normal(0.3, 0.5, 96)
    found = difference(by_file(table(other, order=np.s_[::-1])), by_file(table(HARDNESS)))
    assert list(found) == pytest.approx(
        scipys(lambda a, b: np.mean(a - b), other, HARDNESS), abs=0.015
    )


def test_more_seeds_are_no_more_files():
    once, thrice = (interval(by_file(*[table(HARDNESS)] * seeds)) for seeds in (1, 3))
    assert list(thrice) == pytest.approx(list(once))


def test_an_interval_that_would_say_nothing_is_not_shown():
    assert f"{interval(by_file(table([1, 2, 6]))):.1f}" == "3.0"
    assert f"{Interval.of([7.7, 31.7]):.1f}" == "19.7 [7.7, 31.7]"
    assert f"{Interval.of([2, 10, 90]):.0f}" == "34 [2, 90]"


def answer_from(errors):
    tags = {
        "scenario": "s",
        "vaessl.data_key": "k",
        "vaessl.published": "",
        "vaessl.revision": "1",
        "vaessl.roles": '{"test": "test"}',
    }
    runs = [
        RunRecord(
            name,
            name,
            "finished",
            {},
            tags | dict.fromkeys(["method", "variant", "vaessl.cell_key"], name),
            dict.fromkeys(["test/mae_deg", "test/file_mae_deg"], own.mean()),
        )
        for name, own in errors.items()
    ]
    (answer,) = OverFiles(Comparison(runs), lambda run_id: table(errors[run_id])).answers()
    return answer


@pytest.mark.parametrize(("gap", "is_clear"), [(2, True), (0.02, False)])
def test_the_answer_names_the_best_and_says_whether_the_files_show_it(gap, is_clear):
    noise = np.resize([1, -1], 96)
    errors = {"srp-phat": HARDNESS + 1, "pretrained": HARDNESS + 1 + gap + noise}
    answer = answer_from(errors)
    assert f"is that of srp-phat, {HARDNESS.mean() + 1:.2f}°." in answer
    assert f"Next is pretrained, higher by {gap:.2f}° (95 % interval" in answer
    assert ("cannot tell them apart" not in answer) == is_clear


def test_a_lead_that_comes_from_leaving_out_hard_files_is_shown_up():
    answer = answer_from({"srp-phat": np.full(10, 3), "pretrained": np.repeat([1, 40], 10)})
    assert answer.endswith(
        "is that of srp-phat, 3.00°. Next is pretrained, which on the files that both have is "
        "lower by 2.00° (95 % interval 2.00 to 2.00)."
    )
