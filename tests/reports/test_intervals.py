"""The one interval, against SciPy and against simulated comparisons, and what the answer says."""

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from vaessl.reports.answer import answers
from vaessl.reports.comparison import Comparison
from vaessl.reports.formats import to_latex
from vaessl.reports.intervals import Sample, difference, interval
from vaessl.reports.scores import Scores
from vaessl.reports.tables import all_tables, overview_table
from vaessl.tracking.records import RunRecord
from vaessl.tracking.upgrade import filled_in

RNG = np.random.default_rng(1)
HARDNESS, WINDOWS = RNG.exponential(5, 96), RNG.integers(1, 30, 96)


def sample(errors, counts=1, first_seed=0):
    """`errors` has the shape (seeds, files)."""
    seeds, files = np.indices(np.shape(errors)).reshape(2, -1)
    counts = np.broadcast_to(counts, np.shape(errors)).ravel()
    return Sample.of(seeds + first_seed, files, np.ravel(errors), counts)


def students(values):
    low, high = scipy.stats.ttest_1samp(values, 0).confidence_interval()
    return pytest.approx((np.mean(values), (high - low) / 2))


@given(st.lists(st.integers(0, 1000), min_size=5, max_size=9, unique=True))
def test_with_one_source_of_variation_it_is_students(values):
    assert interval(sample([values]))[:2] == students(values)
    assert interval(sample([values] * 3))[:2] == students(values)  # More seeds are no more files.
    assert interval(sample(np.transpose([values] * 6)))[:2] == students(values)


def test_files_weigh_by_their_windows_as_in_scipys_bootstrap():
    def mean(errors, counts):
        return np.average(errors, weights=counts)

    options = {"paired": True, "vectorized": False, "random_state": 0}
    expected = scipy.stats.bootstrap((HARDNESS, WINDOWS), mean, **options).standard_error
    found = interval(sample([HARDNESS], WINDOWS))
    # Equal weights would differ by a tenth.
    assert found[:2] == pytest.approx((mean(HARDNESS, WINDOWS), 1.985 * expected), rel=0.03)


def test_a_difference_is_paired_by_file_in_whatever_order_they_come():
    other = HARDNESS + RNG.normal(0.3, 0.5, 96)
    backwards = Sample.of([0] * 96, np.arange(96)[::-1], other[::-1], [1] * 96)
    assert difference(backwards, sample([HARDNESS]))[:2] == students(other - HARDNESS)


def share_called_different(gap):
    """Files differ in how hard they are, and for which method. So do seeds, and some go badly."""
    rng, called = np.random.default_rng(0), []
    for _ in range(1000):
        files, spread = rng.integers(5, 101), rng.uniform(0.1, 1)
        hardness, counts = rng.exponential(5, files), rng.integers(1, 30, files)
        one, other = (
            hardness
            + rng.exponential(1, files)
            + spread * rng.exponential(1, (3, 1))
            + rng.exponential(1, (3, files))
            for _ in range(2)
        )
        first_seed = 3 * rng.integers(2)  # Half of the comparisons have no seeds in common.
        found = difference(sample(one + gap, counts), sample(other, counts, first_seed))
        called.append(found.excludes_zero)
    return np.mean(called)


def test_equally_good_methods_are_seldom_called_different_and_a_clear_difference_is_found():
    assert share_called_different(0) <= 0.07
    assert share_called_different(5) >= 0.95


def scores_of(errors, by_window=None, labels="5"):
    """Each method's errors have the shape (files,), or (seeds, files). NaN is no answer."""
    tags = {"scenario": "s", "vaessl.data_key": "k", "vaessl.published": "", "vaessl.revision": "1"}
    tags |= {"vaessl.roles": '{"test": "test"}'}
    runs, tables = [], {}
    for name, by_seed in errors.items():
        for seed, own in enumerate(np.atleast_2d(by_seed)):
            columns = {
                "error_deg": np.nan_to_num(own, nan=90),
                "unanswered_pct": 100.0 * np.isnan(own),
                "file_mae_deg": own,
                "mae_deg": own + (by_window or {}).get(name, 0),
            }
            lines = [",".join(["case,file,key", *(f"{c},{c}_count" for c in columns)])]
            for n, row in enumerate(zip(*columns.values(), strict=True)):
                lines.append(",".join([f"test,{n},{n}", *(f"{value},1" for value in row)]))
            tables[run_id := f"{name} {seed}"] = "\n".join(lines).encode()
            params = {"labels": labels, "seed": str(seed)} if np.ndim(by_seed) == 2 else {}
            metrics = {f"test/{metric}": np.nanmean(each) for metric, each in columns.items()}
            names = {"method": name, "variant": name, "vaessl.cell_key": run_id}
            runs.append(
                RunRecord(run_id, name, "finished", params, filled_in(tags | names), metrics)
            )
    return Scores(Comparison(runs), lambda run_id, _: tables[run_id])


def answer_from(errors, **options):
    (answer,) = answers(scores_of(errors, **options))
    return answer


@pytest.mark.parametrize(("gap", "verdict"), [(2, "tell"), (0.02, "cannot tell")])
def test_the_answer_names_the_best_and_says_whether_the_data_show_it(gap, verdict):
    noise = np.resize([1, -1], 96)
    answer = answer_from({"music": HARDNESS + 1 + gap + noise, "srp-phat": HARDNESS + 1})
    assert answer.startswith(f"In test, srp-phat has the lowest error, {HARDNESS.mean() + 1:.2f}°.")
    assert f"The data {verdict} them apart: the difference is {gap:.2f}°" in answer
    assert "seed" not in answer


def test_one_bad_seed_of_three_makes_no_difference_significant():
    errors = {"cnn": HARDNESS + np.c_[[0.1, 0.2, 8]], "vae-ssl": HARDNESS + np.c_[[0, 0, 0]]}
    scores = scores_of(errors)
    mean, half_width = students([0.1, 0.2, 8]).expected
    assert (
        f"cannot tell them apart: the difference is 2.77° (95 % interval {mean - half_width:.2f} "
        in answers(scores)[0]
    )
    (table,) = (each for each in all_tables(scores) if each.title == "Differences in test")
    assert table.texts() == [["cnn", "5", f"+2.77 ± {half_width:.2f}"]]


def test_the_answer_says_when_files_or_seeds_are_too_few_and_when_there_is_a_tie():
    assert "too few to tell them apart: 4," in answer_from({"a": [1] * 4, "b": [9] * 4})
    assert "only one seed of b J=5," in answer_from({"a": HARDNESS, "b": [HARDNESS + 9]})
    assert "a and b share the lowest error" in answer_from({"a": HARDNESS, "b": HARDNESS})
    assert "only one seed of b J=5," in answer_from({"a": HARDNESS, "b": [HARDNESS]})


def test_a_method_that_answers_one_file_of_twelve_comes_last_and_is_never_bold():
    scores = scores_of({"a": [0] + [np.nan] * 11, "steady": np.full(12, 20)})
    assert answers(scores)[0].startswith("In test, steady has the lowest error, 20.00°.")
    assert [row[0] for row in overview_table(scores).texts()] == ["steady", "a"]
    assert overview_table(scores).texts(is_brief=True)[1][2].startswith("82.50/91.7")
    lines = to_latex([overview_table(scores), *all_tables(scores)]).splitlines()
    assert {line.split()[0] for line in lines if r"\textbf" in line} == {"steady"}


def test_both_errors_are_shown_where_files_and_windows_disagree():
    errors = {"srp-phat": np.full(9, 1), "pretrained": np.full(9, 2)}
    scores = scores_of(errors, by_window={"srp-phat": 20})
    assert answers(scores)[0].endswith("order differs: pretrained 2.00°, srp-phat 21.00°.")
    assert overview_table(scores).texts(True)[0] == ["srp-phat", "–", "1.00/0.0/21.00"]
    assert "window" not in answer_from(errors)
